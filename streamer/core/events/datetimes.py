"""Between datetimes and seconds since the epoch, many at a time.

`datetime`'s own methods take a quarter of a microsecond each. msgspec goes to and from MessagePack's
timestamps several times faster, and those are plain numbers. The results are the same to the last bit.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import repeat

import msgspec
import numpy as np

from streamer import compiled
from streamer.compiled import BYTES
from streamer.pricing.base.bandit_io import Floats

FEW = 100  # which are quicker one by one

_MICRO = 1_000_000
_MOST_EXACT = 2**53 // _MICRO - 1  # seconds, up to which a double holds their count of microseconds
_ARRAY32, _TIMESTAMP32, _TIMESTAMP64 = b"\xdd", 0xD6, 0xD7
_TIMESTAMP96 = np.dtype([("heading", "S3"), ("nanoseconds", ">u4"), ("seconds", ">i8")])


def seconds_of(moments: Sequence[datetime]) -> Floats:
    """As `datetime.timestamp`, of moments that have a time zone."""
    seconds = np.empty(len(moments))
    if len(moments) > FEW and compiled.is_loaded(__name__):
        heading = 3 if len(moments) < 1 << 16 else 5
        with suppress(OverflowError):  # in UTC, a moment may be past the year 9999 or before the first
            if _read_timestamps(msgspec.msgpack.encode(moments), heading, seconds):
                return seconds
    return np.fromiter(map(datetime.timestamp, moments), float, len(moments))


def datetimes_of(seconds: Floats) -> list[datetime]:
    """As `datetime.fromtimestamp`, in UTC."""
    if len(seconds) <= FEW:
        return list(map(datetime.fromtimestamp, seconds.tolist(), repeat(UTC)))
    fraction, whole = np.modf(seconds)
    carried, microseconds = np.divmod(np.rint(fraction * _MICRO).astype(np.int64), _MICRO)
    stamps = np.empty(len(seconds), _TIMESTAMP96)
    stamps["heading"], stamps["nanoseconds"], stamps["seconds"] = (
        b"\xc7\x0c\xff",
        1000 * microseconds,
        whole + carried,
    )
    moments: list[datetime] = msgspec.msgpack.decode(_ARRAY32 + len(stamps).to_bytes(4) + stamps.tobytes())
    return moments


@compiled.function(f"({BYTES}, int64, float64[::1])")
def _read_timestamps(data: bytes, at: int, into: Floats) -> bool:
    """Gives up at a time before 1970, or centuries ahead."""
    for index in range(len(into)):
        if data[at] == _TIMESTAMP32:
            seconds, nanoseconds, at = _big_endian(data, at + 2), 0, at + 6
        elif data[at] == _TIMESTAMP64:  # 30 bits of nanoseconds, and 34 of seconds
            high = _big_endian(data, at + 2)
            seconds, nanoseconds, at = (high & 3) << 32 | _big_endian(data, at + 6), high >> 2, at + 10
        else:
            return False
        if seconds > _MOST_EXACT:
            return False
        into[index] = (seconds * _MICRO + nanoseconds // 1000) / _MICRO
    return True


@compiled.helper
def _big_endian(data: bytes, at: int) -> int:
    return data[at] << 24 | data[at + 1] << 16 | data[at + 2] << 8 | data[at + 3]
