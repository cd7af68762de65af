"""How long pricing pauses when a broker goes: python -m benchmarks.broker_failover [--client NAME]

Two workers share four partitions on three Apache Kafka brokers, under steady traffic. Each broker in turn
goes, and stays away until pricing has resumed, so every leader and coordinator is lost once. The pause is the
time from the signal until a read_committed reader has seen, in every partition, a decision on a cost event
sent after the cluster had named new leaders. Beside it stands the time that the cluster took for that, which
no client can beat. It is set by broker.session.timeout.ms: 4 s here, or Kafka's 9 s with --kafka-defaults.

The traffic is sent and read with Streamer's default client, and its own recovery is part of the figure.
"""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from kafka.admin import KafkaAdminClient

from streamer.lab.broker import Broker, Cluster
from streamer.log.connect import connect
from streamer.log.connection import Connection
from streamer.log.partitioner import partition_for
from streamer.log.port import Interrupted, TopicPartition
from tests.chaos.deployment import Deployment

PARTITIONS, PRODUCTS = 4, 1000
TARGET = 10
KAFKA_DEFAULTS = {"broker.session.timeout.ms": 9000, "broker.heartbeat.interval.ms": 2000}
FAULTS = {"stop": Broker.stop, "kill": Broker.kill, "freeze": Broker.freeze}  # a frozen one never hangs up


class Trade:
    """Up to 400 cost events a second, for as long as `until` waits."""

    def __init__(self, log, prefix):
        self._costs = f"{prefix}.costs"
        self._writer, self._reader = log.writer("trade"), log.reader()
        self._reader.seek({TopicPartition(f"{prefix}.decisions", number): 0 for number in range(PARTITIONS)})
        self._ids = count()
        self._latest = dict.fromkeys(range(PARTITIONS), -1)

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            self._send(40)
            next_turn = time.monotonic() + 0.1
            while (left := next_turn - time.monotonic()) > 0:
                with suppress(Interrupted):  # the reader goes on when it is polled again
                    for tp, records in self._reader.poll(left).items():
                        self._latest[tp.partition] = json.loads(records.values[-1])["id"]

    def until_priced(self, events=0):
        first = next(self._ids) + events
        self.until(lambda: min(self._latest.values()) > first)

    def close(self):
        self._writer.close()
        self._reader.close()

    def _send(self, events):
        messages = {}
        for _ in range(events):
            id = next(self._ids)
            product = f"p{id % PRODUCTS}"
            value = json.dumps({"id": id, "product": product, "cost": 5}).encode()
            tp = TopicPartition(self._costs, partition_for(product, PARTITIONS))
            messages.setdefault(tp, []).append((product.encode(), value, int(time.time() * 1000), ()))
        self._writer.commit(messages)


def wait_for(condition, broker):
    """The time at which the condition held for every partition, as this broker knows them."""
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        # A new client each time, since it knows no other broker to ask.
        admin = AdminClient({"bootstrap.servers": broker.bootstrap, "log_level": 0})
        with suppress(KafkaException):
            topics = admin.list_topics(timeout=0.5).topics.values()
            if all(condition(partition) for topic in topics for partition in topic.partitions.values()):
                return time.monotonic()
        time.sleep(0.2)
    raise AssertionError("waited in vain")


def fail_over(cluster, node, fault, trade, pool):
    """Seconds until there were new leaders, and until pricing resumed."""
    broker, witness = cluster.brokers[node], cluster.brokers[node - 1]
    started = time.monotonic()
    going = pool.submit(fault, broker)
    elected = pool.submit(wait_for, lambda partition: partition.leader not in (node, -1), witness)
    trade.until(elected.done)
    trade.until_priced()
    times = elected.result() - started, time.monotonic() - started

    def bring_back():
        going.result()
        broker.thaw()
        broker.start()
        wait_for(lambda partition: len(partition.isrs) == len(partition.replicas), witness)
        with KafkaAdminClient(bootstrap_servers=witness.bootstrap) as admin:
            admin.elect_leaders(0, raise_errors=False)

    back = pool.submit(bring_back)
    trade.until(back.done)
    back.result()
    trade.until_priced(500)
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--client", choices=("kafka-python", "confluent-kafka"), default="kafka-python")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--kafka-defaults", action="store_true", help="for the brokers' session timeout")
    parser.add_argument("--logs", type=Path, help="keep the workers' logs in this folder")
    options = parser.parse_args()
    document, worst = {"defaults": {"prices": [8, 10, 12]}}, 0
    with (
        tempfile.TemporaryDirectory() as scratch,
        Cluster(properties=KAFKA_DEFAULTS if options.kafka_defaults else None) as cluster,
        Deployment(options.logs or Path(scratch), cluster.bootstrap, document) as shop,
        closing(connect(Connection(bootstrap_servers=cluster.bootstrap, transaction_timeout=60))) as log,
        ThreadPoolExecutor(2) as pool,
    ):
        shop.command("topics", "create", "--partitions", str(PARTITIONS)).check_returncode()
        workers = [shop.start(client=options.client) for _ in range(2)]
        with closing(Trade(log, shop.prefix)) as trade:
            trade.until(lambda: all(len(worker.partitions()) == PARTITIONS // 2 for worker in workers))
            trade.until_priced(PRODUCTS)
            for name in options.faults:
                for node in range(len(cluster.brokers)):
                    print(f"{time.strftime('%X')} {name:<6} broker {node}: ", end="", flush=True)
                    elected, priced = fail_over(cluster, node, FAULTS[name], trade, pool)
                    print(f"new leaders after {elected:4.1f} s, pricing after {priced:4.1f} s", flush=True)
                    worst = max(worst, priced)
    print(f"worst {worst:.1f} s, target {TARGET} s: {'missed' if worst > TARGET else 'met'}")
    return worst > TARGET


if __name__ == "__main__":
    sys.exit(main())
