"""The records inside a batch, once decompressed, to and from columns. The loops over bytes are compiled.

A record is its length, a byte of unused flags, its time and offset as deltas from the batch's first, its key,
its value and its headers. Numbers are zigzag varints. A field is its length, or -1 for null, and its bytes.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamer import compiled
from streamer.compiled import BYTEARRAY, BYTES, copy_bytes
from streamer.log.columns import NULL, Fields, Ints
from streamer.log.port import Headers

MOST_OVERHEAD = 32  # the bytes of a record besides its key, its value and its headers

# The rows of a table with a column for each record. Each of the last three is a start, with a size below it.
TIME, OFFSET, KEY, VALUE, HEADERS, TABLE_ROWS = 0, 1, 2, 4, 6, 8


@compiled.function(f"({BYTES}, int64, int64[:, ::1])")
def read_body(data: bytes, last_delta: int, table: Ints) -> int:
    """Fills the table with each record's deltas and the places of its fields. Returns the count of headers.

    Raises ValueError if the records are damaged, and IndexError if they end too soon.
    """
    is_dense = table.shape[1] == last_delta + 1
    at, previous, header_count = 0, -1, 0
    for index in range(table.shape[1]):
        _, at = _number(data, at)
        table[TIME, index], at = _number(data, at + 1)
        delta, at = _number(data, at)
        if not (is_dense or previous < delta <= last_delta):
            raise ValueError("its offsets are out of order")
        table[OFFSET, index] = previous = index if is_dense else delta
        table[KEY + 1, index], table[KEY, index], at = _field(data, at)
        table[VALUE + 1, index], table[VALUE, index], at = _field(data, at)
        start = at
        count, at = _number(data, at)
        if count < 0:
            raise ValueError("a count of headers is negative")
        for _ in range(count):
            at = _field(data, _field(data, at)[2])[2]
        header_count += count
        table[HEADERS, index], table[HEADERS + 1, index] = start, at - start if count else NULL
    if at != len(data):
        raise ValueError("its records do not add up to its length")
    return header_count


@compiled.helper
def _number(data: bytes, at: int) -> tuple[int, int]:
    """The number that starts here, and where it ends. Its sign is kept apart, so that nothing overflows."""
    if at >= len(data):
        raise IndexError
    byte = data[at]
    sign, magnitude, shift = byte & 1, (byte & 127) >> 1, 6
    while byte > 127:
        at += 1
        if at >= len(data):
            raise IndexError
        byte = data[at]
        if shift == 62 and byte > 1:
            raise ValueError("a number is longer than 64 bits")
        magnitude |= (byte & 127) << shift
        shift += 7
    return magnitude ^ -sign, at + 1


@compiled.helper
def _field(data: bytes, at: int) -> tuple[int, int, int]:
    """Its length, and where its bytes start and end."""
    length, start = _number(data, at)
    if length > len(data) - start:
        raise IndexError
    return length, start, start + length if length > 0 else start


def unpack_headers(packed: bytes | None) -> Headers:
    if not packed:
        return ()
    count, at = _number(packed, 0)
    found = []
    for _ in range(count):
        _, start, at = _field(packed, at)
        name = packed[start:at].decode(errors="replace")
        length, start, at = _field(packed, at)
        found.append((name, None if length < 0 else packed[start:at]))
    return found


def pack_body(
    keys: Fields, values: Fields, time_deltas: Ints, headers: Sequence[Headers], room: int
) -> tuple[bytearray, int]:
    """As many of the first records as are sure to fit, but at least one, and how many that is.

    `headers` has each record's, or a single one for all.
    """
    table = np.zeros((TABLE_ROWS, len(values)), np.int64)
    table[TIME] = time_deltas
    packed = Fields.of(list(map(_pack_headers, headers if any(headers) else headers[:1])))
    for row, fields in ((KEY, keys), (VALUE, values), (HEADERS, packed)):
        table[row], table[row + 1] = fields.starts, fields.sizes
    ends = (table[KEY + 1 :: 2].sum(axis=0) + MOST_OVERHEAD).cumsum()
    count = max(1, int(ends.searchsorted(room, "right")))
    body = bytearray(int(ends[count - 1]))
    del body[_write(keys.data, values.data, packed.data, table, count, body) :]
    return body, count


@compiled.function(f"({BYTES}, {BYTES}, {BYTES}, int64[:, ::1], int64, {BYTEARRAY})")
def _write(keys: bytes, values: bytes, headers: bytes, table: Ints, count: int, into: bytearray) -> int:
    """Returns the size of the records."""
    at = 0
    for index in range(count):
        time, key, value = int(table[TIME, index]), int(table[KEY + 1, index]), int(table[VALUE + 1, index])
        key_size, value_size, headers_size = max(key, 0), max(value, 0), int(table[HEADERS + 1, index])
        numbers = _size_of(time) + _size_of(index) + _size_of(key) + _size_of(value)
        at = _put_number(1 + numbers + key_size + value_size + headers_size, into, at)
        at = _put_number(index, into, _put_number(time, into, at + 1))
        at = _put_number(key, into, at)
        copy_bytes(keys, int(table[KEY, index]), key_size, into, at)
        at = _put_number(value, into, at + key_size)
        copy_bytes(values, int(table[VALUE, index]), value_size, into, at)
        copy_bytes(headers, int(table[HEADERS, index]), headers_size, into, at + value_size)
        at += value_size + headers_size
    return at


@compiled.helper
def _size_of(number: int) -> int:
    rest, size = (number ^ number >> 63) >> 6, 1
    while rest:
        rest, size = rest >> 7, size + 1
    return size


@compiled.helper
def _put_number(number: int, into: bytearray, at: int) -> int:
    magnitude = number ^ number >> 63
    byte, rest = (magnitude & 63) << 1 | number >> 63 & 1, magnitude >> 6
    while rest:
        into[at] = byte | 128
        byte, rest, at = rest & 127, rest >> 7, at + 1
    into[at] = byte
    return at + 1


def _pack_headers(headers: Headers) -> bytes:
    parts = [_varint(len(headers))]
    for name, value in headers:
        for field in (name.encode(), value):
            parts += _varint(-1 if field is None else len(field)), field or b""
    return b"".join(parts)


@lru_cache(1024)
def _varint(number: int) -> bytes:
    into = bytearray(10)
    return bytes(into[: _put_number(number, into, 0)])
