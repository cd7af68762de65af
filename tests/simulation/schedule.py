"""One seeded run: real workers, interleaved call by call, under traffic and faults, and then judged."""

import json
from collections import Counter
from contextlib import ExitStack
from functools import partial
from random import Random
from unittest.mock import patch

from streamer.log.partitioner import partition_for
from streamer.log.port import Interrupted, TopicPartition
from streamer.pricing import bandit
from streamer.pricing.base import arena
from streamer.pricing.hierarchy import hierarchy
from streamer.settings.load import parse
from streamer.worker.clocks import Clocks
from streamer.worker.runtime import bandit_merge, snapshot_schedule, standby
from streamer.worker.runtime.regret_refresh import RegretRefresher
from streamer.worker.state import framing, increments
from streamer.worker.state.topics import create_missing
from tests.chaos.traffic import Traffic
from tests.simulation.actors import Onlooker, ReleaseActor, SteppedLog, WorkerActor
from tests.simulation.amendments import LAYOUTS, AmendedTraffic
from tests.simulation.manager import Manager
from tests.simulation.pooling_cache import PoolingCache
from tests.simulation.release import released
from tests.simulation.verdict import LAST_PRODUCT, judge, lagging_standbys

START = 1_700_000_000.0
WINDOW = 5.0
TURNS = (120, 150, 150, 200, 200, 500)
MOST_WORKERS = 3
POLICIES = (*["curve"] * 3, "thompson", "ucb-like", "markup:1.5", "fixed:9.5")  # only `curve` shares evidence
FAULTS = ("crash", "error", "cut-off", "freeze", "zombie", "stop")
# Most calls are polls. These are rarer, and the moments at which a fault can do the most harm.
DELICATE = ("seek", "commit:begin", "commit:written", "commit:checked", "commit:done", "trim", "committed")


def _time_out(member):
    """A worker may have lost only a side topic's connection, and goes on with this member."""
    member.evict()
    member._dead = False


class Schedule:
    def __init__(self, seed):
        self._seed = seed
        self._random = random = Random(seed)
        self.now = START
        self.turn = 0
        self.trace = []  # turn, what happened, and before which call
        self.partitions = random.choice((1, 2, 2, 3, 4))
        self.log = SteppedLog(poll_records=random.choice((2, 8, 4096)))
        self._turns = random.choice(TURNS)
        # Until this turn, the workers that start are the last release's. It knows only flat events.
        self._upgrade_at = random.randrange(40, self._turns - 40) * (
            random.random() < 0.15 and bool(released())
        )
        layout = "arrays" if self._upgrade_at else random.choice(LAYOUTS)
        plain = Traffic(random, self.partitions, products=random.choice((3, 4)))
        self.traffic = AmendedTraffic(random, plain, self.partitions, layout)
        self._document = self.traffic.settings(WINDOW) | {
            "state": {
                "snapshot_interval": random.choice((2, 10, 600)),
                "keep_journal": random.choice((1, 20)),
            }
        }
        self.workers = []
        self._onlookers = []
        self.standbys = []
        self._has_standbys = random.random() < 0.7
        self._standby_pace = random.choice((1, 0.03, 0))  # its chance of a turn, once it is restored
        self._is_mixed = random.random() < 0.25  # some workers have only the range assignor
        self._timers = []  # what the broker will do by itself, and at which turn
        self._read_to = Counter()
        self.last_evidence = {}  # the evidence topic by key, before the last cost event
        self._change_settings()
        self._is_upgraded = not self._upgrade_at
        if self._is_upgraded:
            create_missing(self.log, self.settings.topics, self.partitions)
        else:
            released().create_missing(self.log, self._release_settings().topics, self.partitions)
        self.manager = Manager(random, self.log, self.settings.topics, list(self.traffic.feedback))

    def run(self):
        """The problems found. An exception from a worker is one too, and is left to rise."""
        with ExitStack() as stack:
            stack.callback(self._end)
            # Small parts, so that a small state makes snapshots and journal entries of several.
            part_size = self._random.choice((1500, 4000, 850_000))
            for module in (framing, released().parts) if self._upgrade_at else (framing,):
                stack.enter_context(patch.object(module, "PART_SIZE", part_size))
            stack.enter_context(patch.object(snapshot_schedule, "PARTS_AT_A_TIME", 3))
            stack.enter_context(patch.object(increments, "LEAST_ROWS", (0, 30, 1000)[self._seed % 3]))
            stack.enter_context(patch.object(increments, "PIECE_ROWS", 40))
            stack.enter_context(patch.object(increments, "MOST_SPACE", (1.5, 20)[self._seed % 2]))
            stack.enter_context(patch.object(bandit, "ARENA_SAMPLE", 1 if self._seed % 5 == 0 else 256))
            stack.enter_context(patch.object(arena, "TOUCHED_AT_A_TIME", 4000))
            stack.enter_context(patch.object(standby, "ACCEPTABLE_LAG", self._random.choice((0, 4, 1000))))
            stack.enter_context(patch.object(bandit_merge, "ROWS_AT_A_TIME", self._random.choice((0, 5000))))
            # A schedule has few outcomes, and partitions must pool them to have evidence to share.
            stack.enter_context(patch.object(hierarchy, "FEWEST_OUTCOMES", 2))
            stack.enter_context(patch.object(hierarchy, "Pooling", PoolingCache()))
            if self._random.random() < 0.95:  # regret estimates are slow, and feed nothing back
                stack.enter_context(patch.object(RegretRefresher, "refresh", lambda *_: None))
                if self._upgrade_at:
                    stack.enter_context(patch.object(released().Pace, "estimate", lambda *_: None))
            self._storm()
            self._calm()
            return judge(self)

    def _storm(self):
        random = self._random
        self._produce(6)
        # Without a quiet start, few standbys would be warm before the faults end.
        if self._has_standbys and self._is_upgraded and random.random() < 0.5:
            self._start_worker()
            self._start_worker()
            self._come_to_rest()
        danger = random.choice((0.015, 0.03, 0.05))
        for turn in range(self._turns):
            self.turn = turn
            self.now += 1 / 64
            self._run_timers(self.turn)
            roll = random.random()
            if not self.workers or (roll < 0.02 and len(self.workers) < MOST_WORKERS):
                self._start_worker()
            elif roll < 0.07:
                self._produce(random.randrange(1, 9))
            elif roll < 0.085:
                self.now += random.choice((1, WINDOW, 30))
            elif roll < 0.088:
                self._onlookers.append(Onlooker(self.settings, self.log))
            elif roll < 0.125:
                self._command()
            elif roll < 0.135:
                self._throttle(random.choice(self.workers * 2 + self.standbys))
            elif roll < 0.2 and not self._is_upgraded and self.turn >= self._upgrade_at:
                self._upgrade()
            self._run_standbys(danger)
            awake = [each for each in self.workers + self._onlookers if each.frozen_until <= self.turn]
            if awake:
                actor = random.choice(awake)
                if random.random() < danger * (2 if actor.step in DELICATE else 0.5):
                    self._strike(actor, random.choice(FAULTS) if actor in self.workers else "freeze")
                else:
                    self._advance(actor)

    def _command(self):
        if self._is_upgraded:
            self.trace.append((self.turn, "command", ""))
            self.manager.command(self.now)

    def _throttle(self, actor):
        """A quota bites when traffic comes, and then time passes."""
        self.trace.append((self.turn, "throttle", actor.step))
        actor.throttled_until = self.turn + self._random.choice((10, 30))
        self._produce(1)
        self.now += self._random.choice((0, 1, WINDOW))

    def _hold_back(self, actor):
        """A produce quota delays the reply while the transaction is open, at times until it times out."""
        actor.frozen_until = self.turn + self._random.randrange(4)
        if self._random.random() < 0.1:
            self.trace.append((self.turn, "throttle-timeout", actor.step))
            self.log.expire()

    def _upgrade(self):
        """Replace one worker of the release. With none left, make the topics that it did not have."""
        if old := self._release_workers():
            actor = self._random.choice(old)
            if not actor.worker.stopping.is_set():
                self._strike(actor, self._random.choice(("stop", "stop", "crash")))
                self._start_worker()
        else:
            self.trace.append((self.turn, "upgraded", ""))
            create_missing(self.log, self.settings.topics, self.partitions)
            self.traffic.upgraded()
            self._is_upgraded = True

    def _release_workers(self):
        return [actor for actor in self.workers if isinstance(actor, ReleaseActor)]

    def _run_standbys(self, danger):
        """A slow or frozen one lags, at times until the journal that it needs has been trimmed."""
        random = self._random
        for actor in [each for each in self.standbys if each.frozen_until <= self.turn]:
            if actor.only_follows and random.random() >= self._standby_pace:
                continue
            roll = random.random()
            if roll < danger / 2 and actor.standby.lag():
                self.trace.append((self.turn, "standby-lag", actor.step))
                actor.frozen_until = self.turn + random.choice((5, 20, 60, 200))
            elif roll < danger and actor.step not in ("start", "idle"):
                self.trace.append((self.turn, "standby-error", actor.step))
                self._advance(actor, Interrupted("injected"))
            else:
                for _ in range(random.randrange(6)):
                    if not actor.dead:
                        self._advance(actor)

    def _strike(self, actor, fault):
        self.trace.append((self.turn, fault, actor.step))
        later, member = self.turn + self._random.randrange(1, 60), actor.member
        if fault in ("crash", "cut-off"):  # the broker is not told, and finds out by its timeouts
            if member:
                member.kill()
                self._timers.append((later, partial(_time_out, member)))
            self._timers.append((later + 100, self.log.expire))
        if fault == "crash":
            actor.kill()
            self.workers.remove(actor)
        elif fault in ("error", "cut-off"):
            self._advance(actor, Interrupted("injected"))
        elif fault == "stop":
            actor.worker.stopping.set()
        elif fault == "freeze":
            actor.frozen_until = later
        else:
            actor.frozen_until = later + 100
            if member:
                member.evict()
            if len(self.workers) < MOST_WORKERS:
                self._start_worker()

    def _calm(self):
        """The faults end. The workers must finish by themselves, and then time closes every window."""
        self._send(self.traffic.rest())
        self._run_timers(float("inf"))
        self.turn = float("inf")  # past every throttle
        for actor in self._release_workers():
            actor.worker.stopping.set()
            while not actor.dead:
                self._advance(actor)
        if not self._is_upgraded:
            self._upgrade()
        self._come_to_rest()
        for _ in range(2):  # a rebalance that was still to come loses the first silence
            self.now += self.now - START + 10 * WINDOW  # a partition's clock may be behind by the whole run
            self._come_to_rest()
        self._price_once_more()
        for _ in range(2000):
            self.now += 1  # past any pause after a failure
            if not any(lagging_standbys(self)):
                break
            for actor in list(self.standbys):
                self._advance(actor)

    def _price_once_more(self):
        """A partition takes in the others' evidence only before a batch. This one teaches nothing."""
        topic = self.settings.topics.evidence
        numbers = range(self.log.partitions([topic])[topic])
        self.last_evidence = {each.key: each.value for n in numbers for each in self.log.history(topic, n)}
        event = {"id": "last", "product": LAST_PRODUCT, "cost": 5, "time": self.now}
        self._send(
            [("costs", partition_for(LAST_PRODUCT, self.partitions), None, json.dumps(event).encode())]
        )
        self._come_to_rest()

    def _come_to_rest(self):
        quiet, size = 0, None
        for _ in range(5000):
            if not self.workers:
                self._start_worker()
            standbys = [each for each in self.standbys if self._standby_pace == 1 or not each.only_follows]
            for actor in self.workers + self._onlookers + standbys:
                self._advance(actor)
            serving = all(each.worker.session and each.step in ("poll", "bounds") for each in self.workers)
            quiet, size = quiet + 1 if serving and size == self.log.size() else 0, self.log.size()
            if quiet >= 8 and self._all_is_read():
                return
        raise AssertionError("the workers never came to rest")

    def _all_is_read(self):
        inputs = self.settings.topics.inputs
        held = [each for actor in self.workers for each in actor.worker.session.partitions.values()]
        offsets = {
            TopicPartition(topic, each.number): each.offsets.get(topic) for each in held for topic in inputs
        }
        ends = self.log.bounds([TopicPartition(topic, n) for topic in inputs for n in range(self.partitions)])
        return offsets == {place: bounds.end for place, bounds in ends.items()}

    def _advance(self, actor, error=None):
        actor.is_throttled = self.turn < actor.throttled_until and self._random.random() < 0.8
        actor.turn(error)
        if actor.is_throttled and actor.step == "commit:written":
            self._hold_back(actor)
        if actor.dead:
            next(each for each in (self.workers, self._onlookers, self.standbys) if actor in each).remove(
                actor
            )

    def _start_worker(self):
        if self._random.random() < 0.25:
            self._change_settings()
        clocks = Clocks(lambda: self.now, lambda: self.now)
        if self.turn < self._upgrade_at:
            self.trace.append((self.turn, "start-release", ""))
            self.workers.append(ReleaseActor(self._release_settings(), self.log, clocks))
            return
        self.trace.append((self.turn, "start", ""))
        actor = WorkerActor(self.settings, self.log, clocks, self.standbys)
        actor.sticky = not self._is_mixed or self._random.random() < 0.5
        self.workers.append(actor)

    def _change_settings(self):
        """For workers started from now on, as in a rolling restart."""
        self._document["seed"] = self._random.randrange(3)
        self._document["defaults"]["policy"] = self._random.choice(POLICIES)
        self._document["state"]["standby"] = self._has_standbys and self._random.random() < 0.9
        self.settings = parse(self._document)

    def _release_settings(self):
        state = {name: value for name, value in self._document["state"].items() if name != "standby"}
        known = {name: self._document[name] for name in ("defaults", "products", "seed")}
        return released().parse(known | {"state": state})

    def _produce(self, count):
        for number in range(self.partitions):
            for record in self.log.history(self.settings.topics.decisions, number, self._read_to[number]):
                self.traffic.saw(json.loads(record.value))
                self._read_to[number] = record.offset + 1
        sent = []
        for _ in range(count):
            self.now += 1 / 64
            sent.append(self.traffic.next(self.now))
            if self._is_upgraded and self._random.random() < 0.3:
                what, records = self.traffic.amendment(self.now)
                self.trace += [(self.turn, what, "")] * bool(records)
                sent += records
        self.now += 1 / 64
        self._send(sent)

    def _send(self, sent):
        messages = {}
        for topic, partition, key, value in sent:
            place = TopicPartition(getattr(self.settings.topics, topic), partition)
            messages.setdefault(place, []).append((key, value, int(self.now * 1000), ()))
        self.log.writer("producer").commit(messages)

    def _run_timers(self, turn):
        due = [action for at, action in self._timers if at <= turn]
        self._timers = [(at, action) for at, action in self._timers if at > turn]
        for action in due:
            action()

    def _end(self):
        for actor in self.workers + self._onlookers + self.standbys:
            actor.kill()
