"""Judges a deployment from outside, and imports nothing from Streamer.

It reads the topics with librdkafka, and asks the `streamer` command for the books and the audit.
"""

import json
import subprocess
import sys
import time
import tomllib
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from tests.chaos.amendments import at_final_costs, final_sales
from tests.chaos.obedience import disobeyed, stale_prices
from tests.chaos.recount import Record, as_cost_events, recount


def check(config, upgraded=False, commanded=True):
    """The problems found, and what was counted. The audit cannot recompute an earlier release's decisions."""
    settings = tomllib.loads(config.read_text())
    kafka = settings["kafka"]
    topics = {
        name: _read(kafka["bootstrap_servers"], f"{kafka['topic_prefix']}.{name}")
        for name in (
            "costs",
            "sales",
            "decisions",
            "dead-letters",
            *["control"] * commanded,
        )
    }
    problems = []
    state = _ask(config, problems, "state", "show")
    audit = _ask(config, problems, "replay", "verify")
    feedback = {name: terms["feedback"] for name, terms in settings["products"].items()}
    decisions, books = topics["decisions"], state.get("products", {})
    costs, answers, corrected = at_final_costs(topics["costs"], decisions)
    repriced, sales = as_cost_events(decisions), final_sales(topics["sales"])
    problems += recount(repriced + costs, sales, answers, topics["dead-letters"], books, feedback)
    if commanded:
        problems += disobeyed(topics["control"], decisions, feedback)
    earlier = audit.get("unverifiable_causes", {}).get("other_version", 0) if upgraded else 0
    if upgraded and not 0 < earlier < len(decisions):
        problems.append(f"the upgrade: {earlier} of {len(decisions)} decisions were made before it")
    if audit.get("mismatches") != 0 or audit.get("decisions", 0) + earlier != len(decisions):
        problems.append(f"the audit of {len(decisions)} decisions is not clean: {str(audit)[:500]}")
    counted = {name: len(records) for name, records in topics.items()}
    counted |= {"corrected costs": len(corrected), "repriced": len(repriced)}
    counted["deleted orders"] = sum(b"__deleted" in (each.value or b"") for each in topics["sales"])
    if problems:  # the brokers' data will not outlast the run
        with config.with_name("records.txt").open("w") as file:
            file.writelines(f"{tuple(record)}\n" for records in topics.values() for record in records)
    return problems, counted | {"profit": state.get("profit")}


def check_prices(bootstrap, prefix):
    """Call it while the workers still run, since each rebalance writes all current prices again."""
    return list(stale_prices(*(_read(bootstrap, f"{prefix}.{name}") for name in ("prices", "decisions"))))


def consumer(bootstrap, topic, group="checker"):
    """Reads what is committed, from the beginning. It neither joins the group nor commits to it."""
    reader = Consumer(
        {
            "bootstrap.servers": bootstrap,
            "group.id": group,
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 50,
            "log_level": 0,
        }
    )
    numbers = reader.list_topics(topic, 60).topics[topic].partitions
    reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in numbers])
    return reader


def _read(bootstrap, topic):
    records, deadline = [], time.monotonic() + 120
    with closing(consumer(bootstrap, topic)) as reader:
        unfinished = {each.partition for each in reader.assignment()}
        assert unfinished, f"{topic} has no partitions"
        while unfinished:
            assert time.monotonic() < deadline, f"{topic} could not be read to its end"
            for each in reader.consume(10_000, 0.1):
                if not each.error():
                    position = topic, each.partition(), each.offset()
                    contents = each.key(), each.value(), dict(each.headers() or ())
                    records.append(Record(*position, *contents, each.timestamp()[1] / 1000))
                elif each.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(each.partition())
    return records


def _ask(config, problems, *command):
    arguments = [sys.executable, "-m", "streamer", *command, "--json", "--config", config]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=600, check=False)
    if done.returncode:
        problems.append(f"`streamer {' '.join(command)}` failed: {done.stderr[-500:]}")
    return json.loads(done.stdout or "{}")
