"""A worker's time in the group, from joining to the first doubt. All its memory goes when it ends."""

import logging
from collections.abc import Callable, Collection, Sequence

from streamer.log.port import Assignment, Interrupted, Log, Records, Refused, TopicPartition
from streamer.settings.model import Settings
from streamer.worker.clocks import Clocks
from streamer.worker.control.delivery import CommandDelivery
from streamer.worker.control.topic import ControlTopic
from streamer.worker.pipeline.codec import Codec
from streamer.worker.pipeline.observer import Observer
from streamer.worker.pipeline.source import EventSource, Taken
from streamer.worker.pipeline.transaction import Layout, Transaction, input_offsets
from streamer.worker.runtime.assignment import AssignmentHandler
from streamer.worker.runtime.bandit_merge import BanditMerge
from streamer.worker.runtime.batch_sizing import BatchSizer
from streamer.worker.runtime.claim import claim
from streamer.worker.runtime.handover import Handover
from streamer.worker.runtime.idle_watermark import SHORTEST_IDLE, IdleWatermark
from streamer.worker.runtime.input_identity import check_topic_ids, id_suffixes, note_epochs
from streamer.worker.runtime.price_publishing import PricePublisher
from streamer.worker.runtime.registry_outage import RegistryOutage
from streamer.worker.runtime.regret_refresh import RegretRefresher
from streamer.worker.runtime.snapshot_schedule import SnapshotSchedule
from streamer.worker.runtime.standby import Standby
from streamer.worker.sharing.exchange import EvidenceExchange
from streamer.worker.sharing.topic import EvidenceTopic
from streamer.worker.state.in_force import RecordMark
from streamer.worker.state.partition import Partition
from streamer.worker.state.topics import partition_counts

BROKER_CHECK_EVERY = 10.0
CLOSE_SECONDS = 1.0
RESTORING_POLL = 0.05  # so that the end of a restore is soon noticed

_log = logging.getLogger(__name__)


class GroupSession:
    def __init__(
        self,
        settings: Settings,
        log: Log,
        observers: Sequence[Observer],
        clocks: Clocks,
        accept_data_loss: bool,
        waiting: Callable[[bool], None],
        open_evidence_topic: Callable[[Collection[int], int], EvidenceTopic],
        open_control_topic: Callable[[RecordMark | None], ControlTopic],
        open_standby: Callable[[], Standby],
        prices: PricePublisher,
        codec: Codec,
    ) -> None:
        self._settings = settings
        self._topics = settings.topics
        self._log = log
        self._observers = observers
        self._clocks = clocks
        self._open_evidence_topic = open_evidence_topic
        self._open_control_topic = open_control_topic
        self._prices = prices
        self._codec = codec
        self._counts = partition_counts(log, settings.topics)
        layout = Layout.of(settings.topics, self._counts)._replace(encode_decisions=codec.encode_decisions)
        self._layout = prices.find_topic(log, layout)
        self._outage = RegistryOutage(clocks.monotonic)
        self._assignment_handler = AssignmentHandler(
            settings, log, self._layout.partitioner.partitions, accept_data_loss, waiting
        )
        self._batch = BatchSizer(settings.consumer.commit_interval, clocks.monotonic)
        self._merge = BanditMerge((), clocks.monotonic)
        self._regret = RegretRefresher(clocks.monotonic)
        self._exchange = EvidenceExchange({}, 0, None, clocks)
        self._commands = CommandDelivery(settings, {}, 0, open_control_topic)
        self._context_names: set[str] = set()
        self._assignment: Assignment | None = None  # None unless partitions are in service under it
        self._assigned_at = 0.0
        self.partitions: dict[int, Partition] = {}
        # The partitions that had unread records at the last check of the broker, and where.
        self._unread: dict[TopicPartition, int] = {}
        self._stuck = self._more_to_take = False
        self._must_reprice = False  # whether the last takeover called for decisions
        self._next_tick = self._next_broker_check = 0.0
        self._member = log.join(settings.consumer.group, settings.topics.inputs)
        self._snapshots = SnapshotSchedule(settings, log, self._member)
        self._standby = open_standby()
        self._handover = Handover(settings, log, self._layout.partitioner.partitions, self._standby, waiting)
        self._source: EventSource
        self._idle_watermark: IdleWatermark

    def step(self, timeout: float) -> None:
        """Read, and commit whatever is ready."""
        busy = self._more_to_take or self._snapshots.busy or self._prices.busy
        hurry = busy or self._regret.has_work(self.partitions)
        timeout = min(timeout, RESTORING_POLL) if self._handover.restoring else timeout
        fetched = self._member.poll(0 if hurry and self._assignment else timeout)
        try:
            self._process(fetched)
        except Refused as error:
            if self._layout.price_partitioner is None:
                raise
            # If the refusal was for another topic, it comes again and stops the worker.
            self._prices.give_up(error)
            raise Interrupted(str(error)) from error

    def _process(self, fetched: dict[TopicPartition, Records]) -> None:
        if not self._settle_assignment():
            return
        self._source.add(fetched)
        has_commands = self._commands.is_due(self._clocks.wall())
        if self._outage.attempt(lambda: self._decode(has_commands)) and has_commands:
            self._take_commands()
        taken = self._source.take(self._batch.size, self._batch.worth_waiting_for())
        self._more_to_take = bool(taken and taken.events) and not self._source.caught_up
        if taken is None:
            return
        transaction = Transaction(self._layout, self.partitions, self._clocks.wall())
        transaction.route(taken)
        note_epochs(self._member, self.partitions, taken.last_records)
        if not taken.events or self._source.caught_up:
            self._add_ticks(transaction)
        self._exchange.deliver({number for number, events in transaction.events.items() if events})
        transaction.price()
        self._batch.priced(len(taken.events))
        self._regret.priced(len(taken.events))
        self._commit(transaction, taken)

        self._exchange.publish(len(taken.events))
        self._snapshots.advance(self.partitions.values(), self._clocks.wall())
        self._prices.advance(self._layout, self._member, self._clocks.wall())
        if not self._snapshots.holds_a_copy:  # a merge makes one too
            self._merge.advance()
        self._regret.refresh(self.partitions)
        self._check_broker()
        self._batch.begin()
        lag = self._lag()
        for observer in self._observers:
            observer.settled(self.partitions, lag)
            observer.shared(self._exchange.status)
            observer.controlled(self._commands.status, self._layout.price_partitioner is not None)
            if (taken.offsets or not any(lag.values())) and not (self._stuck or self._outage.is_on):
                observer.progressed()

    def save(self) -> None:
        """A snapshot shortens the next owner's restore, but would only keep a standby waiting."""
        if self._assignment is not None and not self._handover.leaves_a_standby():
            unsaved = [partition for partition in self.partitions.values() if partition.unsaved]
            self._snapshots.save(unsaved, self._clocks.wall())

    def close(self) -> None:
        self._member.close()
        self._standby.close(CLOSE_SECONDS)
        for observer in self._observers:
            observer.followed({})
        self._commands.close(CLOSE_SECONDS)
        self._exchange.close(CLOSE_SECONDS)

    def _decode(self, has_commands: bool) -> None:
        """Nothing that may call for a decision is taken before decisions can be written."""
        if has_commands or any(tp.topic != self._topics.sales for tp in self._source.undecoded):
            self._codec.register_decisions()
        self._source.decode(sparingly=self._codec.registry is None)

    def _lag(self) -> dict[TopicPartition, int]:
        positions = self._source.positions
        if not (self._outage.is_on and positions):
            return {tp: self._source.lag(tp) for tp in positions}
        # The waiting partitions are paused, so no fetch tells how they grow.
        return {
            tp: max(0, bounds.stable - positions[tp]) for tp, bounds in self._log.bounds(positions).items()
        }

    def _take_commands(self) -> None:
        """In a transaction of their own, with the decisions that they call for."""
        transaction = Transaction(self._layout, self.partitions, self._clocks.wall())
        transaction.add(self._commands.deliver(transaction.now))
        if transaction.events:
            transaction.price()
            transaction.commit(self._member)
            for observer in self._observers:
                observer.committed(transaction, (), self._clocks.wall())
        if self._commands.context_names != self._context_names:
            self._open_source()  # what was read ahead has been decoded without the new names

    def _open_source(self) -> None:
        positions = input_offsets(self._topics, self.partitions.values())
        self._context_names = names = self._commands.context_names
        suffixes = id_suffixes(self._topics.costs, self.partitions.values())
        self._source = EventSource(
            self._member, self._codec, positions, context_names=names, id_suffixes=suffixes
        )
        if self._codec.registry is None:  # which could keep a transaction open while it fails to answer
            self._member.while_committing(self._source.decode_ahead)

    def _commit(self, transaction: Transaction, taken: Taken) -> None:
        if not transaction.events:
            return
        transaction.commit(self._member)
        for number, events in transaction.events.items():
            if events:
                self._idle_watermark.note_events(number, self._clocks.monotonic())
        for observer in self._observers:
            observer.committed(transaction, taken.cost_timestamps, self._clocks.wall())

    def _add_ticks(self, transaction: Transaction) -> None:
        moment = self._clocks.monotonic()
        if moment < self._next_tick or not self._source.caught_up:
            return
        self._next_tick = moment + SHORTEST_IDLE
        ticks = self._idle_watermark.ticks(moment, transaction.now)
        ticks = {number: tick for number, tick in ticks.items() if not transaction.events.get(number)}
        if ticks:
            # An empty poll does not mean an idle partition until the broker confirms it,
            # open transactions included.
            positions = self._source.positions
            ends = self._log.bounds([tp for tp in positions if tp.partition in ticks])
            unread = {tp.partition for tp, bounds in ends.items() if positions[tp] < bounds.end}
            transaction.add({number: [ticks[number]] for number in ticks.keys() - unread})

    def _check_broker(self) -> None:
        """Now and then, ask the broker what polling would not reveal."""
        if self._clocks.monotonic() < self._next_broker_check:
            return
        self._next_broker_check = self._clocks.monotonic() + BROKER_CHECK_EVERY
        if self._log.partitions(self._topics.required) != self._counts:
            raise Interrupted("A topic was deleted, or its partitions changed.")
        check_topic_ids(self._log, self._topics.inputs, self.partitions.values())
        if (layout := self._prices.find_topic(self._log, self._layout)) is not self._layout:
            self._layout = layout
            self._prices.republish(self.partitions.values())
        positions = {tp: self._member.position(tp) for tp in self._source.positions}
        unread = {
            tp: positions[tp]
            for tp, bounds in (self._log.bounds(positions) if positions else {}).items()
            if self._source.positions[tp] == positions[tp] < bounds.stable
        }
        self._stuck, self._unread = bool(unread.items() & self._unread.items()), unread

    def _start_sharing(self) -> None:
        of = self._layout.partitioner.partitions
        topic = (
            self._open_evidence_topic(list(self.partitions), of) if 0 < len(self.partitions) < of else None
        )
        self._exchange = EvidenceExchange(self.partitions, of, topic, self._clocks)

    def _settle_assignment(self) -> bool:
        """Returns whether the partitions in service are unchanged, so that what was fetched may be used."""
        if (assignment := self._member.assignment()) != self._handover.assignment:
            self._suspend()
            self._assigned_at = self._clocks.monotonic()
            self.partitions = self._handover.begin(assignment, self.partitions)
        is_due = self._handover.is_due(in_service=self._assignment is not None)
        if assignment and is_due:
            self._suspend()
            if not self._must_reprice or self._outage.attempt(self._codec.register_decisions):
                self._reassign(assignment)
        for observer in self._observers:
            observer.followed(self._standby.lag())
        return self._assignment is not None and not is_due

    def _suspend(self) -> None:
        self._assignment = None
        self._snapshots.abandon()
        self._merge = BanditMerge((), self._clocks.monotonic)
        self._commands.close()
        self._exchange.close()
        self._exchange = EvidenceExchange({}, 0, None, self._clocks)
        for observer in self._observers:
            observer.assigned(None)

    def _reassign(self, assignment: Assignment) -> None:
        held, numbers = self.partitions, assignment.partitions - self._handover.restoring
        replicas = self._standby.release(numbers - held.keys())
        self.partitions = self._assignment_handler.take(numbers, held | replicas)
        self._merge = BanditMerge([each.shop for each in self.partitions.values()], self._clocks.monotonic)

        of = self._layout.partitioner.partitions
        self._commands = CommandDelivery(self._settings, self.partitions, of, self._open_control_topic)
        self._commands.catch_up()

        # A new group, settings, commands and offsets are journalled before any input is priced under them.
        group = self._settings.consumer.group
        new = [each for each in self.partitions.values() if not each.snapshot_refs or each.group != group]
        claim(self._log, self._topics, group, new, self._clocks.wall())
        moved = [each for each in self.partitions.values() if self._assignment_handler.find_offsets(each)]
        # Only now, since a broker may have kept us waiting, and a replaced price stands from this time.
        transaction = Transaction(self._layout, self.partitions, self._clocks.wall())
        for partition in (*new, *moved):
            partition.group = group
            transaction.add({partition.number: ()})
        transaction.add(self._commands.deliver(transaction.now))
        self._must_reprice = any(transaction.events.values())
        if self._must_reprice and not self._outage.attempt(self._codec.register_decisions):
            self.partitions = {}  # they hold changes that were not committed
            return
        if transaction.events:
            transaction.price()
            transaction.commit(self._member)
        self._snapshots.save(new, self._clocks.wall())

        self._open_source()
        self._prices.republish(self.partitions.values())
        self._idle_watermark = IdleWatermark(self.partitions, self._clocks.monotonic())
        self._start_sharing()
        self._assignment, self._unread, self._stuck = assignment, {}, False
        seconds = self._clocks.monotonic() - self._assigned_at
        restored = sorted(number for number, each in self.partitions.items() if each is not held.get(number))
        facts = {"partitions": sorted(self.partitions), "restored": restored, "seconds": round(seconds, 2)}
        others = {"warm": self._handover.warm.intersection(restored), "restoring": self._handover.restoring}
        _log.info("Pricing", extra=facts | {name: sorted(each) for name, each in others.items() if each})
        for observer in self._observers:
            observer.joined(of)
            observer.restored(len(restored), seconds)
            observer.assigned(self.partitions)
            if any(transaction.events.values()):
                observer.committed(transaction, (), self._clocks.wall())
            observer.progressed()
