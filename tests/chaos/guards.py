"""Takes one of Streamer's guards away, to show that the checks would notice. The product has no such switch.

As a program: python -m tests.chaos.guards GUARD run --config FILE
"""

import sys
import uuid
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from streamer.cli.main import main
from streamer.core.events.changes import resolve
from streamer.core.join import corrections
from streamer.core.repricing import PriceReview
from streamer.core.sales import Sales
from streamer.log import assignor
from streamer.log.kafka_python import member
from streamer.log.kafka_python.writer import KafkaPythonWriter
from streamer.log.port import Bounds, Interrupted, TopicPartition
from streamer.replay.audit.journal_walk import JournalWalk
from streamer.worker.control import delivery
from streamer.worker.pipeline import transaction
from streamer.worker.pipeline.transaction import Transaction
from streamer.worker.runtime import assignment
from streamer.worker.runtime.group_session import GroupSession
from streamer.worker.runtime.standby import Standby
from streamer.worker.sharing.exchange import EvidenceExchange
from streamer.worker.state import replica
from streamer.worker.state.in_force import InForce
from streamer.worker.state.partition import Partition
from streamer.worker.state.restore import StateReader


def _journal():
    """Restore from the latest snapshot alone."""
    yield patch.object(StateReader, "catch_up", lambda *_: None)
    yield from _following()


def _fencing():
    """Commit under an id that no successor takes over, and with no generation for the broker to check."""
    commit = KafkaPythonWriter.commit
    yield patch.object(member, "transactional_ids", lambda *_: [uuid.uuid4().hex])
    yield patch.object(
        KafkaPythonWriter,
        "commit",
        lambda self, messages, offsets, seat: commit(
            self, messages, offsets, seat._replace(generation=-1, member="")
        ),
    )


def _forgetting():
    """Keep the memory after a commit that failed."""
    commit = GroupSession._commit

    def hopeful(self, *arguments):
        try:
            commit(self, *arguments)
        except Interrupted:
            kept.update(self.partitions)
            raise

    kept, take = {}, assignment.AssignmentHandler.take
    yield patch.object(GroupSession, "_commit", hopeful)
    yield patch.object(
        assignment.AssignmentHandler,
        "take",
        lambda self, numbers, held: (
            take(self, numbers, held) | {number: kept.pop(number) for number in numbers if number in kept}
        ),
    )


def _patience():
    """Restore without waiting for the last owner's open transaction."""
    yield patch.object(assignment, "StateReader", lambda log, topics, **_: StateReader(log, topics))


def _forwarding():
    """Drop a record that came to the wrong worker."""
    yield patch.object(Transaction, "_forward", lambda *_: None)


def _repeats():
    """Book a sale however often it comes."""
    yield patch.object(Sales, "_replaces_earlier", lambda *_: True)
    yield patch.object(Sales, "_replace", lambda *_: True)


def _tail():
    """Take a standby over as it stands, without the rest of the journal."""
    release, catch_up, released = Standby.release, StateReader.catch_up, []

    def noted(self, numbers):
        partitions = release(self, numbers)
        released.extend(partitions.values())
        return partitions

    yield patch.object(Standby, "release", noted)
    yield patch.object(
        StateReader,
        "catch_up",
        lambda self, each: released.remove(each) if each in released else catch_up(self, each),
    )


def _resnapshot():
    """Keep a standby although the journal that it needs has been trimmed."""
    yield patch.object(Standby, "_discard", lambda *_: None)


def _following():
    """Let a standby move through the journal without applying it."""

    yield patch.object(replica, "_apply", lambda *_: None)


def _noting():
    """Leave a standby with the list of snapshots that it was restored with."""
    yield patch.object(replica, "_note", lambda *_: None)


def _heirs():
    """Give no partition a standby."""
    yield patch.object(assignor, "_standbys", lambda _, owners, __: dict.fromkeys(owners, ()))


def _row_images():
    """Take a changed or deleted order without knowing what it held before."""
    yield patch.object(transaction, "resolve", lambda change, _: resolve(change, None))


def _versions():
    """Let a forwarded line replace a newer version that overtook it."""
    yield patch.object(corrections, "is_older", lambda *_: False)


def _lines():
    """Forward only the first of an order's lines that belong to another worker's partition."""
    yield patch.object(transaction, "together", lambda origins: origins[0])


def _voids():
    """Book a void as any other refund."""
    yield patch.object(corrections.Corrections, "_voided", lambda *_: None)


def _cost_corrections():
    """Leave sales at the cost that they were booked at."""
    yield patch.object(corrections.Corrections, "correct_cost", lambda *_: None)


def _commands():
    """Begin each assignment with no command in force, and price before the control topic is read."""
    yield patch.object(delivery, "furthest", lambda _: InForce())
    yield patch.object(delivery.CommandDelivery, "catch_up", lambda _: None)


def _repricing():
    """Leave a shelf price that a command forbids until its next cost event."""
    yield patch.object(PriceReview, "events", lambda *_: [])


def _current_prices():
    """Write the prices topic only when partitions are assigned."""
    yield patch.object(transaction, "price_records", lambda *_: {})


def _sharing():
    """Pass over other workers' evidence."""
    yield patch.object(EvidenceExchange, "_hear", lambda *_: None)


def _evidence():
    """Price with other partitions' evidence, and leave it out of the journal."""
    yield patch.object(Partition, "receive", lambda self, others: self._pool_with(others) or 0)


def _idleness():
    """Take an empty fetch, as under a quota, for an idle partition without asking the broker."""
    add_ticks = GroupSession._add_ticks

    def trusting(self, transaction):
        read = {tp: Bounds(0, offset, offset) for tp, offset in self._source.positions.items()}
        with patch.object(self, "_log", SimpleNamespace(bounds=lambda tps: {tp: read[tp] for tp in tps})):
            add_ticks(self, transaction)

    yield patch.object(GroupSession, "_add_ticks", trusting)


def _upgrade():
    """Audit on through an upgrade, and not from the state that the last release handed over."""
    yield patch.object(JournalWalk, "_as_of", lambda *_, **__: None)


def _ordering():
    """Publish a batch's decisions last first."""
    publish = Transaction._publish

    def backwards(self, number, result):
        publish(self, number, result)
        place = TopicPartition(self._layout.topics.decisions, number)
        self._columns[place] = list(self._columns[place])[::-1]

    yield patch.object(Transaction, "_publish", backwards)


GUARDS = {
    guard.__name__[1:]: guard
    for guard in (
        _journal,
        _fencing,
        _forgetting,
        _patience,
        _forwarding,
        _repeats,
        _tail,
        _resnapshot,
        _following,
        _noting,
        _heirs,
        _row_images,
        _versions,
        _lines,
        _voids,
        _cost_corrections,
        _commands,
        _repricing,
        _current_prices,
        _sharing,
        _evidence,
        _idleness,
        _upgrade,
        _ordering,
    )
}


@contextmanager
def without(guard):
    with ExitStack() as stack:
        for change in GUARDS[guard]():
            stack.enter_context(change)
        yield


if __name__ == "__main__":
    with without(sys.argv.pop(1)):
        main()
