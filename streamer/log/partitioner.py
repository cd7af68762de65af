"""Which partition a product lives on."""

import numpy as np
from numpy.typing import NDArray

from streamer import compiled
from streamer.compiled import BYTES
from streamer.log.columns import Fields, Ints

_SEED, _FACTOR, _BITS = 0x9747B28C, 0x5BD1E995, 0xFFFFFFFF


def partition_for(product: str, partitions: int) -> int:
    """Where Java's producer puts a record with this key."""
    key = product.encode()
    return _partition(key, 0, len(key), partitions)


def partitions_for(products: NDArray[np.bytes_], partitions: int) -> Ints:
    """As `partition_for` each."""
    keys, numbers = Fields.of_texts(products), np.empty(len(products), np.int64)
    _fill(keys.data, keys.starts, keys.sizes, partitions, numbers)
    return numbers


@compiled.function(f"({BYTES}, int64[::1], int64[::1], int64, int64[::1])")
def _fill(keys: bytes, starts: Ints, sizes: Ints, partitions: int, numbers: Ints) -> None:
    for index in range(len(numbers)):
        numbers[index] = _partition(keys, int(starts[index]), int(sizes[index]), partitions)


@compiled.helper
def _partition(data: bytes, start: int, size: int, partitions: int) -> int:
    """By MurmurHash2, with Kafka's seed. No product of these overflows 63 bits."""
    state, tail = _SEED ^ size, start + size // 4 * 4
    for at in range(start, tail, 4):
        word = _little_endian(data, at, at + 4) * _FACTOR & _BITS
        state = (state * _FACTOR ^ (word ^ word >> 24) * _FACTOR) & _BITS
    if size % 4:
        state = (state ^ _little_endian(data, tail, start + size)) * _FACTOR & _BITS
    state = (state ^ state >> 13) * _FACTOR & _BITS
    return ((state ^ state >> 15) & 0x7FFFFFFF) % partitions


@compiled.helper
def _little_endian(data: bytes, start: int, stop: int) -> int:
    number = 0
    for at in range(start, stop):
        number |= data[at] << 8 * (at - start)
    return number
