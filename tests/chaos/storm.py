"""Real workers on real brokers, under steady traffic, through one fault after another."""

import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from random import Random

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from tests.chaos.checker import check, check_prices, consumer
from tests.chaos.deployment import STREAMER, Deployment
from tests.chaos.feed import Feed
from tests.chaos.release import NEWER_STATE
from tests.chaos.retail_traffic import RetailTraffic, Stage
from tests.chaos.sharing import restored, unshared
from tests.chaos.throttling import QUOTAS, Throttler
from tests.worker.rig import until

CLIENTS = ("kafka-python", "confluent-kafka")
WORKER = (sys.executable, "-m", "tests.chaos.worker")
WORKERS, PARTITIONS, PRODUCTS = 3, 6, 30
RATE = 100  # records a second
SESSION, TRANSACTION, WINDOW = 3, 5, 1  # seconds
PATIENCE = 120  # seconds without a decision, after which the run has failed
QUOTA = 4000  # bytes a second on each broker, a fraction of what the workers need
BROKER_PROPERTIES = {"quota.window.num": 3}  # a quota is averaged over three seconds, and not eleven
LEADER_MOVED = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
)
MIX = ("kill", "kill", "freeze", "freeze", "freeze", "leave", "throttle", "broker-kill", "broker-restart")


class Storm:
    def __init__(
        self, folder, brokers, seed, client="mixed", without=None, tell=lambda line: None, release=None
    ):
        """With `release`, a command, the first workers are of that release, and an "upgrade" replaces one.

        The upgrade changes no topic or setting. After it, a "reconfigure" turns the new features on.
        """
        self._random = Random(seed)
        self._brokers = brokers
        self._clients = CLIENTS if client == "mixed" else (client,)
        self._programs = (
            [(sys.executable, "-m", "tests.chaos.guards", without)]
            if without
            else [WORKER, WORKER, (*WORKER, "--lagging")]
        )
        self._release = release
        self._tell = tell
        self._traffic = RetailTraffic(
            Random(seed), PARTITIONS, PRODUCTS, Stage.FLAT if release else Stage.ORDERS
        )
        document = self._traffic.settings(WINDOW) | {
            "kafka": {"session_timeout": SESSION, "transaction_timeout": TRANSACTION},
            "state": {"snapshot_interval": 5},
        }
        self._deployment = Deployment(folder, ",".join(broker.bootstrap for broker in brokers), document)
        self._workers = []  # that should be running
        self._old = []  # those of them that run the release
        self._freezes = {}  # by worker, the thaw to come
        self._outage = self._throttling = None
        self.faults = Counter()
        self.warm_takeovers = 0

    def mixed(self, count):
        """Faults at random, each chosen when its turn comes. One broker is down at a time."""
        for _ in range(count):
            if self._old:
                yield "upgrade"
            elif self._traffic.stage is Stage.FLAT:
                yield "reconfigure"
            elif len(self._workers) < WORKERS and (len(self._workers) == 1 or self._random.random() < 0.8):
                yield "join"
            else:
                last = {"broker": self._outage, "throttle": self._throttling}
                lasting = tuple(kind for kind, fault in last.items() if fault and not fault.done())
                yield self._random.choice([each for each in MIX if not each.startswith(lasting)])

    def run(self, faults, workers=WORKERS):
        """The problems found, and what was counted."""
        with self._deployment as deployment:
            self._create_topics(self._release or STREAMER)
            self._throttler = Throttler(deployment, len(self._brokers))
            if self._release:
                self._old = [deployment.start(program=self._release) for _ in range(workers)]
                self._workers = list(self._old)
            while len(self._workers) < workers:
                self._join()
            until(lambda: all(worker.partitions() for worker in self._workers), PATIENCE)
            with Feed(deployment, self._traffic, RATE) as feed, ThreadPoolExecutor(8) as self._pool:
                for fault in faults:
                    self._see_progress(feed)
                    time.sleep(self._random.uniform(0, 2))  # so that a fault can fall anywhere in the loop
                    getattr(self, f"_{fault.replace('-', '_')}")()
                    self.faults[fault] += 1
                    self._tell(f"{self.faults.total():>4} {fault:<15} {feed.decisions:>7,} decisions")
                self._see_progress(feed)
            for lasting in filter(None, (self._outage, self._throttling)):
                lasting.result()
            self._see_the_end()
            has_every_topic = self._traffic.stage is Stage.ORDERS
            stale = check_prices(deployment.bootstrap, deployment.prefix) if has_every_topic else []
            for worker in self._workers:
                self._stop(worker)
            problems, counted = check(deployment.config, bool(self._release), has_every_topic)
            problems += stale + self._throttler.problems()
            problems += unshared(restored(deployment)) if has_every_topic else ()
            if self._throttler.waits:
                self._tell(f"The longest wait under each quota, in seconds: {self._throttler.waits}")
            warm = sum(
                len(line.get("warm", ())) for each in deployment.workers for line in each.logged("Pricing")
            )
            self._tell(f"{warm} partitions were taken over from a standby.")
            self.warm_takeovers = warm
            self._tell(f"The longest pause in pricing was {feed.longest_pause:.0f} s.")
            return problems, counted

    def _create_topics(self, program):
        created = self._deployment.command(
            "topics", "create", "--partitions", str(PARTITIONS), program=program
        )
        assert created.returncode == 0, created.stderr

    def _join(self):
        """Of every four workers, a mixed fleet has one on its second client, and so ranges for a while."""
        count = len(self._deployment.workers)
        client = self._clients[-1] if count % 4 == 1 else self._clients[0]
        program = self._programs[count % len(self._programs)]
        self._workers.append(self._deployment.start(client=client, program=program, standby=True))

    def _upgrade(self):
        """As a rolling restart: the next is replaced once the last one prices."""
        if self._old:
            worker = self._old.pop()
            self._workers.remove(worker)
            assert worker.stop() == 0 or NEWER_STATE in worker.output(), worker.output()[-2000:]
        self._join()
        until(self._workers[-1].partitions, PATIENCE)

    def _reconfigure(self):
        """All stop first. A worker that reads sales flat makes a dead letter of a line that is forwarded."""
        self._create_topics(STREAMER)
        self._traffic.stage = Stage.BOTH
        time.sleep(1)  # for the last flat sale to reach the broker
        self._see_read("sales")
        self._see_read("forwarded")
        self._deployment.configure(self._traffic.settings(WINDOW))
        stopped, self._workers = self._workers, []
        for worker in stopped:
            self._stop(worker)
        self._traffic.stage = Stage.ORDERS
        for _ in stopped:
            self._join()

    def _kill(self):
        worker = self._victim()
        worker.kill()
        self._workers.remove(worker)

    def _leave(self):
        worker = self._victim()
        self._stop(worker)
        self._workers.remove(worker)

    def _freeze(self):
        """For less than the session timeout, or for long enough to wake as a zombie."""
        worker, seconds = self._victim(), self._random.choice((0.5, 1.5, 1.5, 2, 3)) * SESSION
        worker.freeze()
        self._freezes[worker] = self._pool.submit(lambda: (time.sleep(seconds), worker.thaw()))

    def _throttle(self):
        """Writes and reads take turns. Other faults go on meanwhile."""
        quota, seconds = QUOTAS[self.faults["throttle"] % 2], self._random.uniform(2, 3) * TRANSACTION
        self._throttling = self._pool.submit(self._throttler.throttle, quota, QUOTA, seconds)

    def _broker_kill(self):
        broker = self._random.choice(self._brokers)
        broker.kill()
        self._outage = self._pool.submit(self._bring_back, broker)

    def _broker_restart(self):
        broker = self._random.choice(self._brokers)
        self._outage = self._pool.submit(lambda: (broker.stop(), self._bring_back(broker)))

    def _bring_back(self, broker):
        broker.start()
        with closing(consumer(self._deployment.bootstrap, f"{self._deployment.prefix}.costs")) as client:

            def in_step():
                topics = client.list_topics(timeout=60).topics.values()
                return all(
                    len(p.isrs) == len(p.replicas) for each in topics for p in each.partitions.values()
                )

            until(in_step, PATIENCE)

    def _victim(self):
        """Any worker that is awake and past Python's own start."""

        def candidates():
            awake = [
                each for each in self._workers if each not in self._freezes or self._freezes[each].done()
            ]
            return [each for each in self._running(awake) if each.logged("Started")]

        return self._random.choice(until(candidates, PATIENCE))

    def _stop(self, worker):
        until(lambda: worker.logged("Started"), PATIENCE)
        assert worker.stop() == 0, f"a worker did not stop cleanly:\n{worker.output()[-2000:]}"

    def _running(self, workers):
        for worker in workers:
            status = worker.process.poll()
            may_exit = worker in self._old and status == 1 and NEWER_STATE in worker.output()
            assert status is None or may_exit, f"a worker exited by itself:\n{worker.output()[-2000:]}"
        return workers

    def _see_progress(self, feed):
        before, deadline = feed.decisions, time.monotonic() + PATIENCE
        while self._running(self._workers) and feed.decisions == before:
            if time.monotonic() > deadline:
                stacks = "\n".join(worker.abort() for worker in self._workers)
                raise AssertionError(f"No decision for {PATIENCE} s. The workers were here:\n{stacks}")
            time.sleep(0.05)

    def _see_read(self, name):
        """Wait until the workers have committed all that is in this input topic now."""
        deployment = self._deployment
        places = [TopicPartition(f"{deployment.prefix}.{name}", n) for n in range(PARTITIONS)]
        with closing(consumer(deployment.bootstrap, places[0].topic, deployment.group)) as client:
            client.unassign()
            ends = _ends(client, places)
            until(
                lambda: all(at.offset >= ends[at.partition] for at in client.committed(places, 60)), PATIENCE
            )

    def _see_the_end(self):
        """Wait until every input is read, and the journal has been still for longer than any window."""
        deployment = self._deployment
        inputs, journal = (
            [TopicPartition(f"{deployment.prefix}.{name}", n) for name in names for n in range(PARTITIONS)]
            for names in (("costs", "sales", "forwarded"), ("journal",))
        )
        first_seen = {}
        with closing(consumer(deployment.bootstrap, journal[0].topic, deployment.group)) as client:
            client.unassign()

            def at_rest():
                self._running(self._workers)
                if tuple(place.offset for place in client.committed(inputs, 60)) != _ends(client, inputs):
                    return False
                still_since = first_seen.setdefault(_ends(client, journal), time.monotonic())
                return time.monotonic() - still_since > 3 * WINDOW

            until(at_rest, PATIENCE)


def _ends(client, places):
    """The end offsets. Leaders go on moving for minutes after a broker is back."""

    def ask():
        try:
            return tuple(client.get_watermark_offsets(place, 60)[1] for place in places)
        except KafkaException as error:
            if error.args[0].code() not in LEADER_MOVED:
                raise
            client.list_topics(timeout=60)  # to learn where to
            return None

    return until(ask, PATIENCE)
