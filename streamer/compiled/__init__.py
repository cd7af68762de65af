"""Loops that cannot be vectorised, written once in Python and run either interpreted or compiled by numba.

Loading numba takes about a second, and compiling for the first time much longer. So a process interprets this
code until it has done enough work to be worth that, or calls `load`. Both ways must give the same results:
use signed integers that do not overflow, and no function whose rounding differs between them. Numba
mistakes `:=` in a condition.

`function` is for a loop over NumPy arrays and numbers. `records` is for state with fields and methods.
"""

from streamer.compiled.buffers import BYTEARRAY, BYTES, copy_bytes
from streamer.compiled.entry_points import function, helper, is_loaded, load, method, note_work

__all__ = [
    "BYTEARRAY",
    "BYTES",
    "copy_bytes",
    "function",
    "helper",
    "is_loaded",
    "load",
    "method",
    "note_work",
]
