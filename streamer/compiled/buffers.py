"""Copying between buffers. Numba compiles a slice assignment slowly, and to a loop over single bytes."""

BYTES, BYTEARRAY = "Bytes(uint8, 1, 'C', readonly=True)", "ByteArray(uint8, 1, 'C')"  # as numba names them


def copy_bytes(source: bytes, start: int, count: int, into: bytearray, at: int) -> None:
    if min(start, count, at) < 0 or count > len(source) - start or count > len(into) - at:
        raise IndexError("the bytes to copy are out of range")
    move(source, start, count, into, at)


def move(source: bytes, start: int, count: int, into: bytearray, at: int) -> None:
    """Compiled code has `memcpy` in its place."""
    into[at : at + count] = source[start : start + count]
