"""Writes a large store of decisions and receipts a little at a time, and each time only what has changed.

A snapshot then holds only the last few changes itself, and lists the increments that go before it. Those are
written while pricing goes on, in pieces that are each a message of the snapshots topic.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from xxhash import xxh3_64_intdigest

from streamer.core.base.msgpack_arrays import encode
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.stored_rows import Serials, changes, take_piece
from streamer.pricing.base.bandit_io import Ints
from streamer.worker.state.framing import PIECE, cut
from streamer.worker.state.schema import Increment

LEAST_ROWS = 50_000  # decisions and receipts, below which a snapshot holds them all itself
PIECE_ROWS = 50_000
# Times the whole state, that a snapshot, its increments and the older snapshots among them may take. The next
# one adds the whole state at most, so that the two that are kept stay under three times.
MOST_SPACE = 1.95


@dataclass
class _Written:
    """`windows` and `receipts` are the stretches of serial numbers of which it holds every row."""

    windows: list[range]
    receipts: list[range]
    digests: list[int] = field(default_factory=list)
    start: int = 0
    stop: int = 0
    rows: int = 0
    size: int = 0  # in bytes, like the next
    snapshot_size: int = 0


class Increments:
    """One partition's, since this worker took it over. The first holds the whole store."""

    def __init__(self, store: DecisionStore) -> None:
        self._store = store
        self._rings = store.ring, store.receipts.ring
        self._written: list[_Written] = []
        self._ends = 0, 0  # of the serial numbers that have been written

    @staticmethod
    def suit(store: DecisionStore) -> bool:
        return len(store) + len(store.receipts) >= LEAST_ROWS

    @property
    def store_size(self) -> int:
        """In bytes, as estimated from what has been written."""
        return self._size_of(sum(ring.count for ring in self._rings))

    def next_parts(self) -> Iterator[bytes]:
        """The next increment. Its pieces are taken as they are drawn. Call `written` after the last."""
        fresh = [range(end, ring.end) for end, ring in zip(self._ends, self._rings, strict=True)]
        new, self._ends = _Written(fresh[:1], fresh[1:]), (fresh[0].stop, fresh[1].stop)
        changed = changes(self._store, clear=True)
        new.windows, new.receipts = self._remembered(new)
        self._retire(new, sum(map(len, changed)))
        self._written.append(new)
        windows, receipts = _union(changed.windows, new.windows), _union(changed.receipts, new.receipts)
        count = (len(windows) + len(receipts)) // PIECE_ROWS + 1
        # A receipt takes less room in the same piece as its window.
        for serials in map(Serials, np.array_split(windows, count), np.array_split(receipts, count)):
            message = encode(take_piece(self._store, serials))
            new.digests.append(xxh3_64_intdigest(message))
            new.rows += sum(map(len, serials))
            yield from cut([memoryview(message)], PIECE, new.digests[-1])

    def written(self, offsets: range, size: int) -> list[Increment]:
        """Returns all that the snapshot needs."""
        last = self._written[-1]
        last.start, last.stop, last.size = offsets.start, offsets.stop, size
        return [Increment(each.start, each.stop, each.digests) for each in self._written]

    def note_snapshot(self, size: int) -> None:
        self._written[-1].snapshot_size = size

    def _retire(self, new: _Written, changed: int) -> None:
        """Kafka deletes only from a topic's start, so the oldest leave their rows to the new one."""
        if not (written := self._written):
            return
        snapshot_size, rows = written[-1].snapshot_size, changed
        room = MOST_SPACE * (self.store_size + snapshot_size) - snapshot_size
        while written:
            windows, receipts = self._remembered(written[0])
            held = sum(each.size + each.snapshot_size for each in written)
            if (windows or receipts) and held + self._size_of(rows) <= room:
                break
            rows += sum(map(len, windows + receipts))
            new.windows, new.receipts = _from(0, new.windows + windows), _from(0, new.receipts + receipts)
            del written[0]

    def _size_of(self, rows: int) -> int:
        size, written = sum(each.size for each in self._written), sum(each.rows for each in self._written)
        return size * rows // max(written, 1)

    def _remembered(self, written: _Written) -> tuple[list[range], list[range]]:
        windows, receipts = (ring.first for ring in self._rings)
        return _from(windows, written.windows), _from(receipts, written.receipts)


def _from(first: int, stretches: list[range]) -> list[range]:
    """What they hold from this serial number on, with neighbours joined."""
    left: list[range] = []
    for each in sorted(stretches, key=lambda stretch: stretch.start):
        start = left.pop().start if left and left[-1].stop == each.start else max(each.start, first)
        if start < each.stop:
            left.append(range(start, each.stop))
    return left


def _union(serials: Ints, stretches: list[range]) -> Ints:
    for each in stretches:
        before, after = serials.searchsorted([each.start, each.stop])
        serials = np.concatenate([serials[:before], np.arange(each.start, each.stop), serials[after:]])
    return serials
