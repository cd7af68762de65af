"""One partition's summary, and the record in which other workers get it."""

from collections.abc import Collection
from heapq import nlargest
from math import prod
from typing import Annotated, Self

import msgspec
import zstandard
from msgspec import Meta, Struct

from streamer.core.state import holdout
from streamer.core.state.books import NANO
from streamer.core.state.holdout import StoredSums
from streamer.pricing.regret import estimates
from streamer.worker.monitoring.summary.lines import Line
from streamer.worker.state.partition import Partition

MOST_LINES = 30_000
MOST_BYTES = 800_000  # compressed, so that a record fits Kafka's default limit
MOST_UNPACKED_BYTES = 16_000_000

_AMOUNTS = prod(estimates.SHAPE)
Amounts = Annotated[list[float], Meta(min_length=_AMOUNTS, max_length=_AMOUNTS)]  # as in `regret.estimates`


class Summary(Struct):
    """Its figures add up over partitions, and are of all products even if some have no line."""

    of: int  # the deployment's number of partitions
    products: int
    profit: float  # since going live
    history_profit: float
    live: Amounts
    history: Amounts
    holdout: StoredSums
    lines: Collection[Line]

    @classmethod
    def of_partition(cls, partition: Partition, lines: Collection[Line]) -> Self:
        shop, cache = partition.shop, partition.estimates
        return cls(
            of=partition.of,
            products=len(shop.products),
            profit=(shop.nano_profit - shop.nano_history_profit) / NANO,
            history_profit=shop.nano_history_profit / NANO,
            live=cache.live.ravel().tolist(),
            history=cache.history.ravel().tolist(),
            holdout=StoredSums.of(shop.holdout.sums),
            lines=lines,
        )


_decode = msgspec.msgpack.Decoder(Summary).decode


def pack(summary: Summary) -> bytes:
    """With as many lines as fit: first those that need attention, then those with the most at stake."""
    lines, most = list(summary.lines), MOST_LINES
    while True:
        if len(lines) > most:
            lines = nlargest(most, lines, key=lambda line: (bool(line.causes), abs(line.profit)))
        plain = msgspec.msgpack.encode(msgspec.structs.replace(summary, lines=lines))
        packed = zstandard.ZstdCompressor(1, write_checksum=True).compress(plain)
        excess = max(len(packed) / MOST_BYTES, len(plain) / MOST_UNPACKED_BYTES)
        if excess <= 1 or not lines:
            return packed
        most = int(0.9 * len(lines) / excess)


def unpack(value: bytes | None, of: int) -> Summary | None:
    """None if it is unreadable, or from a time when `of`, the number of partitions, was another."""
    try:
        if not value or not 0 < zstandard.frame_content_size(value) <= MOST_UNPACKED_BYTES:
            return None
        summary = _decode(zstandard.decompress(value))
        sums = summary.holdout.sums()
    except (zstandard.ZstdError, ValueError):
        return None
    cells = range(prod(holdout.SHAPE))
    return summary if summary.of == of and all(cell in cells for cell in sums.profit | sums.size) else None
