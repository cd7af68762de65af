"""How long pricing pauses when a worker goes: python -m benchmarks.takeover [--standby] [--products N]

Two workers share four partitions on Apache Kafka, under steady traffic. One goes, and the figure is the time
from its signal until a read_committed reader has seen, in every partition, a decision on a cost event sent
after the other had taken over. When a worker comes, the figure is the longest that the partitions which stay
go without a decision.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from urllib.request import urlopen

from confluent_kafka import Producer

from streamer.lab.broker import Broker
from streamer.log.partitioner import partition_for
from tests.chaos.checker import consumer
from tests.chaos.deployment import Deployment
from tests.chaos.doomed import program

PARTITIONS, PRODUCTS = 4, 1000
SESSION = 10  # the default
TARGETS = {"clean stop": 3, "kill": SESSION + 5, "kill, transaction open": SESSION + 5}
STANDBY_TARGETS = {"clean stop": 1, "kill": SESSION + 1, "kill, transaction open": SESSION + 1}


class Trade:
    """About 400 cost events a second, for as long as `until` waits."""

    def __init__(self, deployment, reader):
        self._topic = f"{deployment.prefix}.costs"
        self._reader = reader
        self._producer = Producer({"bootstrap.servers": deployment.bootstrap, "linger.ms": 0, "log_level": 0})
        self._ids = count()
        self._latest = dict.fromkeys(range(PARTITIONS), -1)
        self._seen_at = {}
        self.longest_pauses = {}  # by partition

    def until(self, condition):
        deadline = time.monotonic() + 600
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            for _ in range(8):
                id = next(self._ids)
                product = f"p{id % PRODUCTS}"
                value = json.dumps({"id": id, "product": product, "cost": 5})
                self._producer.produce(
                    self._topic, value, product, partition=partition_for(product, PARTITIONS)
                )
            self._producer.poll(0)
            for message in self._reader.consume(10_000, 0.02):
                if not message.error():
                    self._latest[message.partition()] = json.loads(message.value())["id"]
                    self._note_pause(message.partition())

    def until_priced(self, events=0):
        first = next(self._ids) + events
        self.until(lambda: min(self._latest.values()) > first)

    def stock(self, products, rounds):
        """So many decisions for each product, each with a sale."""
        sales = f"{self._topic.rpartition('.')[0]}.sales"
        homes = {f"p{number}": partition_for(f"p{number}", PARTITIONS) for number in range(products)}
        for _ in range(rounds):
            for product, home in homes.items():
                id = next(self._ids)
                cost = {"id": id, "product": product, "cost": 5}
                sale = {"id": f"s{id}", "decision": id, "product": product, "units": id % 2}
                for topic, event in ((self._topic, cost), (sales, sale)):
                    self._producer.produce(topic, json.dumps(event), product, partition=home)
                if id % 20_000 == 0:
                    self._producer.flush()
            self.until_priced()

    def _note_pause(self, partition):
        now = time.monotonic()
        pause, self._seen_at[partition] = now - self._seen_at.get(partition, now), now
        self.longest_pauses[partition] = max(pause, self.longest_pauses.get(partition, 0))


def followed(worker):
    """How many partitions it stands by for, restored."""
    with urlopen(f"http://127.0.0.1:{worker.logged('Started')[0]['metrics_port']}/metrics") as page:
        return page.read().count(b"streamer_standby_lag_records{")


def take_over(deployment, trade, survivor, how, options, trigger):
    """The pause of the partitions that stay when a worker comes, and the time to take over when it goes."""
    trade.longest_pauses.clear()
    if how == "kill, transaction open":
        doomed = program("SIGKILL", "commit", f"{deployment.prefix}.decisions", trigger)
        leaving = deployment.start(program=doomed, standby=options.standby)
    else:
        leaving = deployment.start(client=options.client, standby=options.standby)
    trade.until(lambda: len(leaving.partitions()) == len(survivor.partitions()) == PARTITIONS // 2)
    trade.until_priced(500)
    pause = max(trade.longest_pauses[number] for number in survivor.partitions())
    while options.standby and followed(survivor) + followed(leaving) < PARTITIONS:
        trade.until_priced(200)
    trade.until_priced(500)
    started = time.monotonic()
    {"clean stop": leaving.process.terminate, "kill": leaving.process.kill}.get(how, trigger.touch)()
    trade.until(lambda: len(survivor.partitions()) == PARTITIONS)
    trade.until_priced()
    seconds = time.monotonic() - started
    trade.until(lambda: leaving.process.poll() is not None)
    return pause, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--client", choices=("kafka-python", "confluent-kafka"), default="kafka-python")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--standby", action="store_true")
    parser.add_argument("--products", type=int, default=PRODUCTS)
    parser.add_argument("--rounds", type=int, default=1, help="decisions for each product, made beforehand")
    options = parser.parse_args()
    document = {
        "kafka": {"session_timeout": SESSION},
        "metrics": {"listen": "127.0.0.1:0"},
        "defaults": {"prices": [8, 10, 12]},
    }
    missed, pauses = False, []
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker() as broker,
        Deployment(Path(folder), broker.bootstrap, document) as deployment,
    ):
        deployment.command("topics", "create", "--partitions", str(PARTITIONS)).check_returncode()
        survivor = deployment.start(client=options.client, standby=options.standby)
        with closing(consumer(broker.bootstrap, f"{deployment.prefix}.decisions")) as reader:
            trade, trigger = Trade(deployment, reader), Path(folder, "trigger")
            trade.stock(options.products, options.rounds)
            for how, target in (STANDBY_TARGETS if options.standby else TARGETS).items():
                runs = [
                    take_over(deployment, trade, survivor, how, options, trigger) for _ in range(options.runs)
                ]
                pauses += [pause for pause, _ in runs]
                times = [seconds for _, seconds in runs]
                missed |= max(times) > target
                print(
                    f"{how:<24} median {statistics.median(times):5.2f} s, worst {max(times):5.2f} s, "
                    f"target {target} s: {'missed' if max(times) > target else 'met'}. "
                    f"Load average {os.getloadavg()[0]:.1f}. "
                    f"From the last assignment to pricing: {survivor.logged('Pricing')[-1]['seconds']} s",
                    flush=True,
                )
    print(f"{'a worker comes':<24} median {statistics.median(pauses):5.2f} s, worst {max(pauses):5.2f} s")
    return missed


if __name__ == "__main__":
    sys.exit(main())
