"""Where a replay's decisions go: a file, or a topic that nothing live can be reading."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import msgspec

from streamer.core.join.decisions import json_lines
from streamer.core.join.result import Result
from streamer.errors import InputError
from streamer.log.columns import Fields, Messages
from streamer.log.port import Log, Topic, TopicPartition
from streamer.settings.model import Settings, TopicName, Topics
from streamer.worker.pipeline.codec import json_decisions
from streamer.worker.pipeline.transaction import Partitioner
from streamer.worker.state.range_scan import last_record

Sink = Callable[[Result], None]

_MARK = ("replay", b"true")  # a header, by which a later replay knows the topic for a scratch one


@contextmanager
def to_file(path: Path) -> Iterator[Sink]:
    """JSON Lines. An existing file is left alone until there is something to write."""
    with ExitStack() as stack:
        file: BinaryIO | None = None

        def write(result: Result) -> None:
            nonlocal file
            file = file or stack.enter_context(path.open("wb"))
            file.write(json_lines(result.decisions))
            file.flush()

        yield write


@contextmanager
def to_topic(log: Log, settings: Settings, topic: str) -> Iterator[Sink]:
    """Makes the topic if need be. Raises unless it is new, empty or a replay's."""
    _refuse_a_live_topic(log, settings.topics, topic)
    if not log.partitions([topic]):
        log.create([Topic(topic, log.partitions([settings.topics.costs])[settings.topics.costs], None, {})])
    partitioner = Partitioner(log.partitions([topic])[topic])
    with closing(log.writer(f"{settings.consumer.group}-replay-{topic}")) as writer:

        def write(result: Result) -> None:
            if result.decisions:
                products = result.products
                keys, values = Fields.of_texts(products), json_decisions(result.decisions)
                messages = Messages(keys, values, int(time.time() * 1000), (_MARK,))
                writer.commit(partitioner.spread(topic, products, messages))

        yield write


def _refuse_a_live_topic(log: Log, topics: Topics, topic: str) -> None:
    try:
        msgspec.convert(topic, TopicName)
    except ValueError:
        raise InputError(f"--topic {topic!r} may hold only letters, digits, '.', '-' and '_'.") from None
    remedy = "Name a scratch topic, which need not exist yet."
    if topic in topics.all:
        raise InputError(f"{topic} is one of this deployment's live topics. {remedy}")
    other = Topics.under(topic.rpartition(".")[0] or topic)
    if topic in other.all and log.partitions(other.state):
        raise InputError(
            f"{topic} belongs to the deployment that keeps its state in {other.journal}. {remedy}"
        )
    topic_partitions = [
        TopicPartition(topic, number) for number in range(log.partitions([topic]).get(topic, 0))
    ]
    with closing(log.reader()) as reader:
        for tp, bounds in (log.bounds(topic_partitions) if topic_partitions else {}).items():
            record = last_record(reader, tp, range(bounds.start, bounds.stable))
            if record and _MARK not in record.headers:
                raise InputError(f"{topic} holds records that no replay wrote, so it may be live. {remedy}")
