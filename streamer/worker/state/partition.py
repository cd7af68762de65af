"""One partition's shop, with its position in the inputs, the journal and the snapshots."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
from msgspec import Raw

from streamer.core.base.catalog import Catalog
from streamer.core.base.msgpack_arrays import encode, encode_in_pieces
from streamer.core.events.columns import Events
from streamer.core.events.stored import StoredEvents
from streamer.core.events.types import Event
from streamer.core.join.price_facts import PriceFacts
from streamer.core.join.result import Result
from streamer.core.shop import Shop
from streamer.core.snapshot import load_snapshot, take_snapshot
from streamer.core.state.stored_rows import Piece, changes, take_piece
from streamer.pricing.bandit import POLICY_VERSION
from streamer.pricing.base.arena import Arena
from streamer.pricing.hierarchy.shared_evidence import SharedEvidence
from streamer.worker.state.framing import Damaged, Framed, cut, join
from streamer.worker.state.in_force import InForce
from streamer.worker.state.regret_cache import RegretCache
from streamer.worker.state.schema import (
    STORED_PIECE,
    Entry,
    Increment,
    Inputs,
    Offsets,
    Snapshot,
    SnapshotRef,
    pack_catalog,
    unpack_catalog,
)

ENTRY_WEIGHT = 3  # an entry takes about as long to restore as this many events
EVIDENCE_WEIGHT, ROWS_PER_EVENT = 200, 5  # likewise for evidence: so many, and one for so many rows
RESTORE_BATCH = 20_000


class Partition:
    def __init__(self, number: int, of: int, shop: Shop, packed_catalog: bytes | None = None) -> None:
        self.number = number
        self.of = of
        self.shop = shop
        self.group = ""
        self.offsets: Offsets = {}
        self.inputs = self._journalled_inputs = Inputs()
        self.last_read: dict[str, tuple[int, int]] = {}
        self.recent_decisions = b""
        self.sequence = 0  # of the last journal entry
        self.policy_version = POLICY_VERSION  # of the worker that wrote it
        self.journal_offset = 0  # the next entry is at or after this
        self.snapshot_refs: list[SnapshotRef] = []  # of the snapshots that are kept, oldest first
        self.unsaved = 0  # work since the last snapshot, in events
        self.journal_bytes = 0  # that this worker has written for its events
        self.estimates = RegretCache()
        self.estimates.read_history(shop.bandit)
        self._poolings = shop.hierarchy.poolings
        self.in_force = self._journalled = InForce(shop.registry.controls.controls)
        self._catalog = packed_catalog or pack_catalog(shop.catalog)
        self._catalog_is_journalled = packed_catalog is not None
        self._received: SharedEvidence | None = None  # and not yet journalled

    @classmethod
    def from_snapshot(cls, number: int, of: int, snapshot: Snapshot, pieces: Iterable[Framed] = ()) -> Self:
        """`pieces` are those of its increments, in order."""
        packed = bytes(snapshot.catalog)
        partition = cls(number, of, Shop(unpack_catalog(packed)), packed)
        load_snapshot(partition.shop, snapshot.state, _opened(snapshot, pieces))
        partition.group, partition.offsets = snapshot.group, snapshot.offsets
        partition.sequence, partition.journal_offset = snapshot.sequence, snapshot.journal_offset
        partition.policy_version = snapshot.state.bandit["policy_version"]
        partition.snapshot_refs, partition.last_read = snapshot.earlier, snapshot.last_read
        partition.inputs = partition._journalled_inputs = snapshot.inputs
        partition.recent_decisions = snapshot.recent_decisions
        partition.in_force = InForce(snapshot.state.controls, snapshot.progress, snapshot.catalog_rows)
        partition._journalled = partition.in_force
        partition.estimates.unpack(snapshot.estimates, partition.shop.bandit)
        return partition

    @property
    def saved_at(self) -> float:
        return self.snapshot_refs[-1].time if self.snapshot_refs else 0.0

    @property
    def is_of_another_release(self) -> bool:
        """What is learned from such a journal depends on the snapshot that reading began at.

        The audit begins at the last one, which is known only once that release has let go of the partition.
        """
        return self.policy_version != POLICY_VERSION

    def configure(self, catalog: Catalog) -> bool:
        """Return whether the settings changed. If so, the next entry records them."""
        if catalog != self.shop.catalog:
            self._adopt(catalog, pack_catalog(catalog))
            self._catalog_is_journalled = False
        return not self._catalog_is_journalled

    def control(self, in_force: InForce) -> bool:
        """Return whether this is news. If so, the next entry records it. Call it after `configure`."""
        if in_force.controls != self.in_force.controls:
            self.estimates.touch(self.shop.registry.control(in_force.controls))
            self.unsaved += len(self.shop.rows) // ROWS_PER_EVENT
        self.in_force = in_force
        return in_force != self._journalled

    def receive(self, others: SharedEvidence) -> int:
        """Take the other partitions' evidence. Returns the bytes that the next entry needs to record it."""
        if others == self.shop.hierarchy.others_evidence:
            return 0
        self._pool_with(others)
        self._received = others
        return len(encode(others))

    def journal(self, events: Iterable[Event], result: Result, now: float) -> Iterator[bytes]:
        """The entry, in parts, for events that the shop has just taken. Move `offsets` past them first.

        The parts are compressed as they are drawn, which any thread may do.
        """
        self.outdate_estimates(result)
        self.sequence, self.policy_version = self.sequence + 1, POLICY_VERSION
        events = Events.of(events)
        self.unsaved += len(events) + ENTRY_WEIGHT
        columns = StoredEvents.of(events) if events else None
        chosen = result.chosen.astype("<f8").tobytes()
        entry = Entry(self.sequence, now, POLICY_VERSION, self.offsets, columns, chosen, group=self.group)
        if not self._catalog_is_journalled:
            entry.catalog, self._catalog_is_journalled = Raw(self._catalog), True
        entry.inputs, self._journalled_inputs = self.inputs.since(self._journalled_inputs), self.inputs
        entry.evidence, self._received = self._received, None
        if self.in_force is not self._journalled:
            entry.record(self._journalled, self.in_force)
            self._journalled = self.in_force
        return self._counted(cut(encode_in_pieces(entry), self.of, self.sequence))

    def follow(self, entries: Iterable[Entry]) -> None:
        """Take journal entries as facts."""
        pending: list[Entry] = []
        size = 0
        for entry in entries:
            is_upgrade = bool(pending) and pending[-1].policy_version != entry.policy_version
            if entry.starts_batch or is_upgrade or size > RESTORE_BATCH:
                self._follow(pending)
                pending, size = [], 0
            if entry.catalog:
                self._adopt(unpack_catalog(bytes(entry.catalog)), bytes(entry.catalog))
                self._catalog_is_journalled = True
            self.control(self.in_force.updated(entry.controls, entry.progress, entry.catalog_rows))
            self._journalled = self.in_force
            if entry.inputs:
                self.inputs = self._journalled_inputs = self.inputs.updated(entry.inputs)
            if entry.evidence is not None:
                self._pool_with(entry.evidence)
            pending.append(entry)
            size += len(entry.events) + ENTRY_WEIGHT
        self._follow(pending)

    def snapshot(
        self,
        now: float,
        sealed: bool = False,
        increments: Sequence[Increment] = (),
        arena: Arena | None = None,
    ) -> Iterator[bytes]:
        """The state as of this call, in parts. Without `increments` it stands alone."""
        remembered = take_piece(self.shop.store, changes(self.shop.store) if increments else None)
        snapshot = Snapshot(
            sequence=self.sequence,
            time=now,
            group=self.group,
            offsets=self.offsets,
            journal_offset=self.journal_offset,
            earlier=self.snapshot_refs,
            catalog=Raw(self._catalog),
            state=take_snapshot(self.shop, remembered=remembered, arena=arena),
            estimates=self.estimates.pack(len(self.shop.rows)),
            last_read=self.last_read,
            recent_decisions=self.recent_decisions,
            progress=self.in_force.progress,
            catalog_rows=self.in_force.catalog_rows,
            inputs=self.inputs,
            increments=list(increments),
        )
        self.unsaved = 0
        return cut(encode_in_pieces(snapshot), self.of, self.sequence, sealed)

    def outdate_estimates(self, result: Result) -> None:
        """A pooling gives every product a new prior, and so changes the estimates of idle ones too."""
        self.estimates.touch(result.touched)
        if self._poolings != self.shop.hierarchy.poolings:
            self._poolings = self.shop.hierarchy.poolings
            self.estimates.touch_all(len(self.shop.rows))

    def _counted(self, parts: Iterable[bytes]) -> Iterator[bytes]:
        for part in parts:
            self.journal_bytes += len(part)
            yield part

    def _adopt(self, catalog: Catalog, packed: bytes) -> None:
        self.shop.configure(catalog)
        self.estimates.touch_all(len(self.shop.rows))
        self.estimates.read_history(self.shop.bandit)
        self._catalog = packed

    def _pool_with(self, others: SharedEvidence) -> None:
        self.shop.hierarchy.receive(self.shop.bandit, others)
        self.estimates.touch_all(len(self.shop.rows))
        self.unsaved += EVIDENCE_WEIGHT + len(self.shop.rows) // ROWS_PER_EVENT

    def _follow(self, entries: list[Entry]) -> None:
        if entries:
            result = apply_entries(self.shop, entries)
            self.outdate_estimates(result)
            self.sequence, self.offsets = entries[-1].sequence, entries[-1].offsets
            self.group, self.policy_version = entries[-1].group, entries[-1].policy_version
            self.unsaved += sum(len(entry.events) + ENTRY_WEIGHT for entry in entries)


def _opened(snapshot: Snapshot, found: Iterable[Framed]) -> Iterator[Piece]:
    """Others may lie among its pieces, such as those of a snapshot that was never finished."""
    left = iter(found)
    for digest in (digest for increment in snapshot.increments for digest in increment.digests):
        piece = next((framed for framed in left if framed.is_piece and framed.sequence == digest), None)
        if piece is None:
            raise Damaged("A piece of the snapshot is missing.")
        yield join(piece.parts, STORED_PIECE)


def apply_entries(shop: Shop, entries: Sequence[Entry], *, decisions: bool = False) -> Result:
    """Run one or more journal entries of one policy version again, with their prices as facts."""
    facts = PriceFacts(np.concatenate([entry.prices for entry in entries]), protected=entries[0].protected)
    return shop.apply_all([(entry.events, entry.now) for entry in entries], facts, decisions=decisions)
