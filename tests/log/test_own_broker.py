"""What needs a broker to itself: compaction, quotas, freezing, and a disk that loses data."""

import time
import uuid

import pytest
from kafka.protocol.consumer import FetchRequest
from kafka.protocol.producer import ProduceRequest

from streamer.lab.broker import Broker
from streamer.log.kafka_python.reader import KafkaPythonReader
from streamer.log.port import Interrupted, Truncated
from tests.log.bench import NOW, drain, messages, noise, settle, until, with_both_clients
from tests.log.quotas import set_quota
from tests.log.relay import Relay


@pytest.fixture(scope="module")
def own_broker(java):
    properties = {
        "log.cleaner.backoff.ms": 100,
        "auto.create.topics.enable": "true",
        "quota.window.num": 2,  # a quota is averaged over a second or two, and not ten
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 200,
    }
    with Broker(properties=properties) as broker:
        yield broker


def test_a_compacted_log_is_read_to_its_end(open_bench, client, own_broker):
    bench = open_bench(client, own_broker.bootstrap)
    eager = {"segment.ms": "1", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    (tp,) = bench.topic(config={"cleanup.policy": "compact", **eager})
    writer = bench.writer()
    writer.commit({tp: [(key, b"old", NOW, ()) for key in (b"a", b"kept", b"a", b"kept too", b"a")]})
    bench.writer("other").commit({tp: [(b"a", b"old", NOW, ())]})

    def compacted():
        writer.commit({tp: [(b"a", b"new", int(time.time() * 1000), ())]})
        read = bench.read(tp)
        return read if read.values.count(b"old") == 2 else None

    read = until(compacted)
    assert (read.offsets[:2], read.keys[:2]) == ([1, 3], [b"kept", b"kept too"])


def test_asking_about_a_topic_does_not_create_it(open_bench, client, own_broker):
    bench = open_bench(client, own_broker.bootstrap)
    (tp,) = bench.topic()
    absent = tp._replace(topic=f"{bench.name}.absent")

    assert bench.log.partitions([absent.topic]) == {}
    member = bench.join(tp, absent)
    try:
        settle(member)
    except Interrupted as error:
        member.close()
        if absent.topic not in str(error):
            raise
    bench.topic("later")

    assert bench.log.partitions([absent.topic]) == {}


def test_a_frozen_broker_fails_a_commit_in_bounded_time(open_bench, client, own_broker):
    bench = open_bench(client, own_broker.bootstrap, transaction_timeout=3)
    (tp,) = bench.topic()
    member = bench.join(tp)
    settle(member)
    member.commit({tp: messages(b"before")}, {tp: 1})

    # Were either call unbounded it would hang here, since the broker thaws only afterwards.
    with own_broker.frozen():
        with pytest.raises(Interrupted, match=own_broker.bootstrap):
            member.commit({tp: messages(b"during")}, {tp: 2})
        member.close()

    bench.keep(bench.log.writer(f"{bench.name}-0"))
    assert bench.read(tp).values == [b"before"]
    assert bench.log.committed(bench.name, [tp]) == {tp: 1}


def under_quota(broker, name, bytes_per_second):
    """The options of a client that has this quota to itself."""
    client_id = uuid.uuid4().hex
    set_quota(broker.bootstrap, client_id, name, bytes_per_second)
    return {"client_id": client_id}


def throttles(relay, kind):
    """Fills with the throttle, in milliseconds, of each reply."""
    found = []
    relay.change(kind, lambda _, reply: found.append(reply.throttle_time_ms))
    return found


def test_a_produce_quota_only_slows_a_commit_even_past_the_transaction_timeout(open_bench, own_broker):
    def check(client):
        with Relay(own_broker.bootstrap) as relay:
            options = under_quota(own_broker, "producer_byte_rate", 400_000)
            bench = open_bench(client, relay.bootstrap, transaction_timeout=3, options=options)
            (tp,) = bench.topic()
            writer, sent, waits = bench.writer(), noise(*[600_000] * 5), throttles(relay, ProduceRequest)

            writer.commit({tp: sent})
            writer.commit({tp: messages(b"next")})

            assert sum(waits) > 3000
            assert bench.read(tp).values == [*(value for _, value, _, _ in sent), b"next"]
            bench.close()

    with_both_clients(check)


def test_a_fetch_quota_only_slows_a_reader(open_bench, own_broker, monkeypatch):
    def check(client):
        with Relay(own_broker.bootstrap) as relay:
            options = under_quota(own_broker, "consumer_byte_rate", 400_000)
            bench = open_bench(client, relay.bootstrap, options=options)
            backlog = bench.topic(partitions=12)
            writer, waits = bench.writer(), throttles(relay, FetchRequest)
            for _ in range(3):
                writer.commit({tp: noise(40_000) for tp in backlog})
            reader, read = bench.reader(dict.fromkeys(backlog, 0)), []

            def caught_up():
                read.extend(value for records in reader.poll(0.1).values() for value in records.values)
                return len(read) == 36

            until(caught_up)
            assert any(waits)
            if client == "kafka-python":
                assert min(fetch.max_bytes for fetch in relay.seen(FetchRequest)) < 16 << 20
            bench.close()

    def retry(_reader, _topic_partitions, error):
        pytest.fail(f"A throttle counted as a failure, and ten seconds of those end a reader: {error!r}")

    monkeypatch.setattr(KafkaPythonReader, "_retry", retry)
    with_both_clients(check)


def test_a_log_that_was_cut_short_is_noticed_though_it_has_grown_again(open_bench, own_broker):
    def read_before(client):
        bench = open_bench(client, own_broker.bootstrap)
        cut, whole = bench.topic(partitions=2)
        writer, segment = bench.writer(), own_broker.folder / "data" / f"{cut.topic}-0" / f"{0:020}.log"
        writer.commit({cut: messages(b"kept"), whole: messages(b"kept")})
        bench.end(cut)
        size = segment.stat().st_size
        writer.commit({cut: messages(b"lost")})
        readers = {tp: bench.reader({tp: 0}) for tp in (cut, whole)}
        for tp, reader in readers.items():
            drain(reader, tp, bench.end(tp))
        return client, (bench, readers, segment, size)

    def read_after(client):
        bench, readers, _, _ = before[client]
        cut, whole = readers
        epoch = readers[cut].epoch(cut, 2)
        bench.writer().commit({cut: messages(*[b"in its place"] * 9), whole: messages(b"later")})

        assert [bench.log.truncated(cut, offset, epoch) for offset in (0, 2)] == [False, True]
        with pytest.raises(Truncated, match="cut short"):
            until(lambda: readers[cut].poll(0.05))
        assert drain(readers[whole], whole, bench.end(whole)).values == [b"later"]
        assert readers[whole].epoch(whole, 0) == epoch < readers[whole].epoch(whole, 2)

    before = dict(with_both_clients(read_before))
    own_broker.kill()
    for _, _, segment, size in before.values():
        with segment.open("r+b") as file:
            file.truncate(size)
    own_broker.start()
    with_both_clients(read_after)


def test_a_member_with_only_ranges_can_join_a_sticky_group_that_the_broker_has_reloaded(
    open_bench, own_broker
):
    """Of the assignors that each member offered, Kafka stores only the one in use."""
    bench = open_bench("kafka-python", own_broker.bootstrap, session_timeout=120)
    places = bench.topic(partitions=2)
    member = bench.join(places[0])
    settle(member)
    assert member.assignment().standby is not None

    own_broker.stop()
    own_broker.start()

    other = open_bench("confluent-kafka", own_broker.bootstrap)
    other.name = bench.name
    assert sorted(map(sorted, settle(member, other.join(places[0])))) == [[0], [1]]
