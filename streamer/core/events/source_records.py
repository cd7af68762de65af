"""Records of one partition as columns, of which a `SourceRecord` is made only when it is needed."""

from collections.abc import Iterator, Sequence
from itertools import repeat

from msgspec import Struct

from streamer.core.events.types import SourceRecord


class SourceRecords(Struct, frozen=True, eq=False, gc=False):
    topic: str
    partition: int
    offsets: Sequence[int]
    timestamps: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    headers: Sequence[list[tuple[str, bytes | None]]]

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator[SourceRecord]:
        columns = self.offsets, self.timestamps, self.keys, self.values, self.headers
        return map(SourceRecord, repeat(self.topic), repeat(self.partition), *columns)

    def __getitem__(self, at: int) -> SourceRecord:
        fields = self.offsets[at], self.timestamps[at], self.keys[at], self.values[at], self.headers[at]
        return SourceRecord(self.topic, self.partition, *fields)

    def part(self, rows: slice) -> "SourceRecords":
        columns = self.offsets[rows], self.timestamps[rows], self.keys[rows], self.values[rows]
        return SourceRecords(self.topic, self.partition, *columns, self.headers[rows])
