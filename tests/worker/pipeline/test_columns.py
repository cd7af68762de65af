"""Events travel as columns, and nothing that is said of each one may depend on that."""

import json

import msgspec
import numpy as np
import pytest

from streamer.core.events.columns import Events
from streamer.core.events.stored import StoredEvents
from streamer.core.events.types import Tick
from streamer.core.join import decisions
from streamer.log.port import TopicPartition
from streamer.replay.audit.verify import verify
from streamer.worker.pipeline import source, transaction
from streamer.worker.pipeline.codec import Codec
from streamer.worker.pipeline.source import EventSource
from tests.core.events.reading import Reader, as_columns, record
from tests.worker.rig import START, Rig
from tests.worker.trading import records


def cost(number, **more):
    return {"id": f"q{number}", "product": f"p{number % 7}", "cost": 5, "time": START + number} | more


def decoded(*values, reader=None):
    reader = reader or Reader.of()
    origins = list(map(record, values))
    return reader.costs.read_plain(as_columns(origins)), list(map(reader.cost, origins))


def test_a_plain_record_gets_an_object_and_its_origin_only_when_asked_for():
    events, expected = decoded(cost(0), cost(1, id=7, override=9), cost(2, product=3))
    events = Events.joined([events[2:], events[:2]]).take(np.array([1, 2, 0]))

    assert events.whole.tolist() == [None] * 3
    assert list(events) == expected
    assert events[1] is events[1]


@pytest.mark.parametrize(
    "times",
    [
        [START, START + 0.5],
        [START * 1e3, START * 1e3 + 1],
        [START, START * 1e3, START * 1e9],
        [None, None],
        [None, START, "2024-05-01T10:00:00.123456+02:00"],
    ],
)
def test_times_in_one_batch_may_be_spelt_alike_or_not(times):
    events, expected = decoded(*(cost(0, time=time) for time in times))
    assert list(events) == expected


def test_a_character_split_between_two_records_is_not_taken_for_text():
    halves = [json.dumps(cost(0)).encode() + b"\xc3", b"\xa9" + json.dumps(cost(1)).encode()]
    assert Reader.of().costs.read_plain(as_columns(list(map(record, halves)))) is None


def test_the_journal_keeps_the_order_of_events_and_the_origins_of_those_that_are_whole():
    events, expected = decoded(*map(cost, range(4)))
    events = Events.joined([events[:3], Events.of([Tick(2.0)]), events[3:]])
    assert events[1].origin
    for index in (0, 2, 3):
        expected[index].origin = None

    stored = msgspec.msgpack.decode(msgspec.msgpack.encode(StoredEvents.of(events)), type=StoredEvents)

    assert list(stored.events()) == [*expected[:3], Tick(2.0), expected[3]]


def test_records_that_take_the_long_way_keep_their_place_among_plain_ones(monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 2)
    rig = Rig(partitions=1)
    lines = None, json.dumps([cost(3), cost(4)]).encode()
    rig.costs(cost(0), cost(1), cost(2, cost="5"), lines, (None, None), (None, b"?"), *map(cost, range(5, 9)))
    rig.run()

    assert [decision["id"] for decision in rig.decisions()] == [f"q{number}" for number in range(9)]
    assert [value for _, value, _ in rig.dead_letters()] == [b"?"]


@pytest.mark.parametrize("ahead", [0, 1, 9])
def test_decoding_in_spare_time_leaves_the_order_as_it_is(monkeypatch, ahead):
    for name, size in {"CHUNK": 4, "SPARE_TIME_CHUNK": 5}.items():
        monkeypatch.setattr(source, name, size)
    rig = Rig(partitions=2)
    reader, taken, deferred = rig.log.reader(), [], 0
    events = EventSource(
        reader, Codec(rig.settings), {TopicPartition(rig.topics.costs, n): 0 for n in (0, 1)}
    )
    for start in range(0, 300, 30):
        rig.costs(*(cost(n, cost="5" if n % 100 == 70 else 5) for n in range(start, start + 30)))
        events.add(reader.poll(0))
        events.decode(sparingly=True)
        deferred += bool(events.undecoded)
        taken += events.take(4).events
        for _ in range(ahead):
            events.decode_ahead()
    while len(taken) < 300:
        events.add(reader.poll(0))
        events.decode(sparingly=True)
        taken += events.take(4).events

    assert deferred
    assert [event.id for event in taken] == [f"q{number}" for number in range(300)]


def test_a_large_batch_is_journalled_and_published_as_small_ones_are(monkeypatch):
    def outcome():
        rig = Rig()
        rig.costs(*({"id": n, "product": f"p{n % 7}", "cost": 5, "time": START + n / 7} for n in range(300)))
        rig.run()
        assert verify(rig.log, rig.topics).verified == 300
        return [(record.key, record.value) for record in records(rig, rig.topics.decisions)]

    at_once = outcome()
    monkeypatch.setattr(transaction, "WORTH_A_THREAD", 1)
    monkeypatch.setattr(decisions, "AT_A_TIME", 40)
    assert outcome() == at_once
