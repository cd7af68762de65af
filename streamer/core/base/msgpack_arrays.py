"""MessagePack with arrays in it, each as an extension that holds NumPy's file format."""

import io
import os
import struct
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

_NPY = 1  # the extension's type
_HEADER_AT = 10  # in NumPy's format, after the magic, the version and the header's length
_LARGE = 1 << 19  # bytes
_EXT32 = struct.Struct(">BIb")  # 0xC9, the length and the type


def encode(value: object) -> bytes:
    return b"".join(encode_in_pieces(value))


def encode_in_pieces(value: object) -> list[memoryview]:
    """A message that shares its arrays' memory. Copying them would double a snapshot's size and time."""
    arrays: list[NDArray[Any]] = []
    stand_in = b""

    def set_aside(unknown: object) -> object:
        nonlocal stand_in
        if isinstance(unknown, np.generic):
            return unknown.item()
        if not isinstance(unknown, np.ndarray) or unknown.dtype.hasobject:
            raise NotImplementedError(type(unknown))
        arrays.append(np.require(unknown, requirements="C"))
        stand_in = stand_in or os.urandom(16)  # which no user's text can contain
        return msgspec.Raw(stand_in)

    rest = msgspec.msgpack.encode(value, enc_hook=set_aside)
    pieces, start = [], 0
    for array in arrays:
        header = _write_header(array.dtype, array.shape)
        opening = _EXT32.pack(0xC9, len(header) + array.nbytes, _NPY) + header
        stop = rest.index(stand_in, start)
        pieces += [memoryview(rest)[start:stop], memoryview(opening), array.reshape(-1).view(np.uint8).data]
        start = stop + len(stand_in)
    return [*pieces, memoryview(rest)[start:]]


@lru_cache(1024)
def _write_header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def unpack_array(code: int, data: memoryview) -> object:
    """A MessagePack `ext_hook`. A large array is a view of the message: copy what is to be kept."""
    if code != _NPY:
        raise NotImplementedError(f"extension type {code}")
    start = _HEADER_AT + int.from_bytes(data[_HEADER_AT - 2 : _HEADER_AT], "little")
    shape, in_fortran_order, dtype = _read_header(bytes(data[:start]))
    array = np.frombuffer(data[start:], dtype).reshape(shape, order="F" if in_fortran_order else "C")
    return array if array.nbytes >= _LARGE else array.copy()


@lru_cache(1024)  # NumPy parses it as Python, which takes far longer than reading a small array
def _read_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    file = io.BytesIO(header)
    if npy.read_magic(file) != (1, 0):
        raise ValueError("an array is not in version 1.0 of NumPy's format")
    return npy.read_array_header_1_0(file)
