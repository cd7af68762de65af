"""What the port promises of topics, readers and writers, on every implementation."""

import random
from base64 import urlsafe_b64decode
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import pytest
from kafka.admin import KafkaAdminClient

from streamer.log.port import Bounds, Gap, Interrupted, Refused, Topic
from tests.log.bench import NOW, drain, messages, until


def test_topics_are_created_once_and_described(bench):
    name = bench.topic(partitions=3, config={"retention.ms": "-1"})[0].topic
    bench.log.create([Topic(name, 5, None, {"retention.ms": "1000"})])

    assert bench.log.brokers() == 1
    assert bench.log.partitions([name, f"{name}.absent"]) == {name: 3}
    topic = bench.log.describe(name)
    assert topic[:3] == (name, 3, 1)
    assert (topic.config["retention.ms"], topic.config["cleanup.policy"]) == ("-1", "delete")


def test_records_come_back_as_written(bench):
    (tp,) = bench.topic()
    sent = [
        (b"k", b"v", NOW, ()),
        (None, None, NOW - 86_400_000, [("cause", b"why"), ("naïve", None), ("cause", b"")]),
        (b"", b"", NOW + 1, ()),
        (b"\xff" * 300, b"\x00" * 70_000, NOW, ()),
    ]

    assert bench.writer().commit({tp: sent}) == {tp: 3}

    read = bench.read(tp)
    assert read.offsets == [0, 1, 2, 3]
    assert list(zip(read.keys, read.values, read.timestamps, read.headers, strict=True)) == sent


def test_markers_take_offsets_and_the_position_passes_them(bench):
    (tp,) = bench.topic()
    writer = bench.writer()
    writer.commit({tp: messages(b"a", b"b")})

    assert writer.commit({tp: messages(b"c")}) == {tp: 3}
    assert bench.read(tp).offsets == [0, 1, 3]
    assert bench.log.bounds([tp]) == {tp: Bounds(0, 5, 5)}
    assert bench.read(tp, start=1).values == [b"b", b"c"]
    assert bench.read(tp, start=4).values == []


def test_an_empty_commit_writes_nothing(bench):
    (tp,) = bench.topic()
    assert bench.writer().commit({tp: []}) == {}
    assert bench.end(tp) == 0


def test_a_commit_may_be_far_larger_than_a_batch(bench):
    big, many = bench.topic(partitions=2)
    noise = [random.Random(n).randbytes(900_000) for n in range(4)]
    numbers = [b"%060d" % n for n in range(40_000)]

    written = bench.writer().commit({big: messages(*noise), many: messages(*numbers)})

    assert written == {big: 3, many: 39_999}
    assert bench.read(big).values == noise
    assert bench.read(many).values == numbers


def test_an_oversized_message_is_refused_and_nothing_of_its_commit_is_seen(bench):
    (tp,) = bench.topic()
    (other,) = bench.topic("other")
    writer = bench.writer()

    with pytest.raises(Refused):
        writer.commit({other: messages(b"lost"), tp: messages(random.Random(1).randbytes(1_200_000))})
    with pytest.raises(Interrupted):
        writer.commit({other: messages(b"reused")})
    writer.close()

    assert bench.read(other).values == []
    bench.writer().commit({other: messages(b"kept")})
    assert bench.read(other).values == [b"kept"]


def test_a_writer_is_fenced_by_the_next_of_its_name(bench):
    (tp,) = bench.topic()
    old = bench.writer()
    old.commit({tp: messages(b"before")})
    bench.writer().commit({tp: messages(b"new")})

    with pytest.raises(Interrupted):
        old.commit({tp: messages(b"zombie")})
    assert bench.read(tp).values == [b"before", b"new"]


def test_lag_is_right_from_the_seek_and_ends_at_zero(bench):
    busy, quiet = bench.topic(partitions=2)
    bench.writer().commit({busy: messages(b"a", b"b", b"c")})
    end = bench.end(busy)

    reader = bench.reader({busy: 1, quiet: 0})

    assert (reader.position(busy), reader.lag(busy), reader.lag(quiet)) == (1, 3, 0)
    drain(reader, busy, end)
    assert reader.lag(busy) == 0


def test_a_paused_partition_is_held_back_and_loses_nothing(bench, monkeypatch):
    if bench.client == "confluent-kafka":
        monkeypatch.setattr("streamer.log.confluent.reader.HELD_RECORDS", 1000)
    held, flowing = bench.topic(partitions=2)
    numbers = [b"%d" % n for n in range(30_000)]
    bench.writer().commit({held: messages(*numbers), flowing: messages(*numbers)})
    reader = bench.reader({held: 0, flowing: 0})
    reader.pause([held])

    assert drain(reader, flowing, bench.end(flowing)).values == numbers
    assert reader.position(held) == 0
    reader.pause([])
    assert drain(reader, held, bench.end(held)).values == numbers


def test_a_seek_forgets_earlier_places_positions_and_pauses(bench):
    first, second = bench.topic(partitions=2)
    bench.writer().commit({first: messages(b"a", b"b"), second: messages(b"c")})
    reader = bench.reader({first: 0, second: 0})
    reader.pause([second])
    drain(reader, first, bench.end(first))
    reader.pause([first])

    reader.seek({first: 1})

    polled = until(lambda: reader.poll(0.05))
    assert {tp: list(records.values) for tp, records in polled.items()} == {first: [b"b"]}


def test_seeking_about_in_a_backlog_never_yields_what_was_fetched_before(bench):
    (tp,) = bench.topic()
    bench.writer().commit({tp: messages(*[b"%090d" % n for n in range(60_000)])})
    reader = bench.reader({})

    for start in random.Random(3).sample(range(60_000), 12):
        reader.seek({tp: start})
        offsets = until(lambda: reader.poll(0.05))[tp].offsets
        assert list(offsets) == list(range(start, start + len(offsets)))
        assert offsets[-1] < reader.position(tp) <= offsets[-1] + 2


def test_a_waiting_poll_wakes_for_a_new_record(bench):
    (tp,) = bench.topic()
    reader, writer = bench.reader({tp: 0}), bench.writer()
    assert reader.poll(0.05) == {}

    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(reader.poll, 100)
        writer.commit({tp: messages(b"news")})
        assert list(waiting.result(60)[tp].values) == [b"news"]


@pytest.mark.parametrize("offset", [1, 99], ids=["deleted", "past the end"])
def test_reading_outside_the_log_is_a_gap(bench, offset):
    (tp,) = bench.topic()
    bench.writer().commit({tp: messages(b"a", b"b", b"c")})
    bench.log.trim(tp, 2)
    bench.log.trim(tp, 1)
    reader = bench.reader({tp: offset})

    with pytest.raises(Gap) as gap:
        until(lambda: reader.poll(0.05))

    assert (gap.value.tp, gap.value.offset) == (tp, offset)
    assert bench.log.bounds([tp])[tp].start == 2
    reader.seek({tp: 2})
    assert drain(reader, tp, 3).values == [b"c"]


def test_offsets_are_found_by_time(bench):
    (tp,) = bench.topic()
    bench.writer().commit({tp: [(None, b"", NOW - age, ()) for age in (3000, 2000, 1000)]})
    end = bench.end(tp)

    times = (-1, NOW - 2000, NOW - 1999, NOW + 10**9)
    assert [bench.log.offset_at(tp, time) for time in times] == [0, 1, 2, end]


def test_the_log_answers_several_threads_at_once(bench):
    topic_partitions = bench.topic(partitions=4)
    bench.writer().commit({tp: messages(*[b""] * (tp.partition + 1)) for tp in topic_partitions})

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bench.end, topic_partitions * 10)) == [2, 3, 4, 5] * 10


def test_a_topic_that_is_made_anew_has_another_id(bench, request):
    name, other = bench.topic()[0].topic, bench.topic("other")[0].topic
    before = bench.log.topic_ids([name, other, f"{name}.absent"])
    assert before.keys() == {name, other}

    if bench.client == "memory":
        bench.log.delete(name)
    else:
        with KafkaAdminClient(bootstrap_servers=request.getfixturevalue("broker").bootstrap) as admin:
            (described,) = admin.describe_topics([name])
            assert UUID(bytes=urlsafe_b64decode(before[name] + "==")) == UUID(str(described["topic_id"]))
            admin.delete_topics([name])
    until(lambda: not bench.log.topic_ids([name]))
    bench.topic()

    after = bench.log.topic_ids([name, other])
    assert (after[name] == before[name], after[other] == before[other]) == (False, True)


def test_a_record_is_truncated_if_the_log_has_none_of_its_offset_and_epoch(bench):
    (tp,) = bench.topic()
    bench.writer().commit({tp: messages(b"a", b"b", b"c")})
    reader = bench.reader({tp: 0})
    drain(reader, tp, bench.end(tp))
    epoch = reader.epoch(tp, 2)
    bench.log.trim(tp, 1)

    assert epoch == 0
    assert not bench.log.truncated(tp, 2, epoch)
    assert bench.log.truncated(tp, 2, epoch + 1)
    assert bench.log.truncated(tp, 4, epoch)
    assert not bench.log.truncated(tp, 0, epoch + 1)  # deleted, so there is no telling


def test_validating_a_topic_makes_nothing(bench):
    bench.log.validate(Topic(bench.name, 1, None, {}))
    with pytest.raises(Refused, match="replicas"):
        bench.log.validate(Topic(bench.name, 1, 2, {}))
    assert bench.log.partitions([bench.name]) == {}
