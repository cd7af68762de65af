"""Gives the heap's free memory back to the system, where the C library is glibc."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_memory() -> None:
    """By itself, glibc keeps what is free below a block in use, and what another thread has freed."""
    if _trim:
        _trim(0)
