"""Three brokers, among which leaders move, and of which one goes. The tests run in this order."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from kafka.admin import KafkaAdminClient
from kafka.protocol.consumer import FetchRequest
from kafka.protocol.metadata import MetadataRequest
from kafka.protocol.producer import ProduceRequest
from kafka.structs import TopicPartition as KafkaPartition

from streamer.lab.broker import Cluster
from streamer.log.port import Interrupted, Topic, TopicPartition
from streamer.settings.model import Topics
from streamer.worker.state.topics import create_missing
from tests.log.bench import CLIENTS, drain, messages, until, with_both_clients
from tests.log.relay import Relay


@pytest.fixture(scope="module")
def cluster(java):
    with Cluster() as running:
        yield running


@pytest.fixture
def whole(cluster, open_bench):
    log = open_bench("kafka-python", cluster.bootstrap).log
    until(lambda: log.brokers() == 3)
    return cluster


def layout(admin, tp):
    (topic,) = admin.describe_topics([tp.topic])
    return topic["partitions"][0]


def test_a_reader_follows_the_leader_though_the_old_one_still_has_a_replica(whole, open_bench):
    def check(client):
        with Relay(whole.bootstrap) as relay, KafkaAdminClient(bootstrap_servers=whole.bootstrap) as admin:
            bench = open_bench(client, relay.bootstrap)
            (tp,) = bench.topic()
            writer, reader = bench.writer(), bench.reader({tp: 0})
            writer.commit({tp: messages(b"before")})
            drain(reader, tp, 2)

            def moved():
                admin.elect_leaders(0, [tp.topic], raise_errors=False)
                return layout(admin, tp)["leader_id"] == replicas[0]

            replicas = layout(admin, tp)["replica_nodes"][::-1]
            admin.alter_partition_reassignments({KafkaPartition(*tp): replicas})
            until(moved)
            writer.commit({tp: messages(b"after")})

            assert drain(reader, tp, 4).values == [b"after"]
            epoch = reader.epoch(tp, 2)
            assert epoch > reader.epoch(tp, 0)
            assert not bench.log.truncated(tp, 0, reader.epoch(tp, 0))
            until(lambda: reader.poll(0.01) or epoch in epochs_named(relay))
            bench.close()

    def epochs_named(relay):
        fetches = relay.seen(FetchRequest)
        return {topic.partitions[0].current_leader_epoch for each in fetches for topic in each.topics}

    with_both_clients(check)


def test_a_broker_with_stale_metadata_is_not_the_only_one_asked(whole, open_bench):
    def no_leaders(_, reply):
        for topic in reply.topics:
            topic.partitions[0].leader_id = -1

    (tp,) = open_bench("kafka-python", whole.bootstrap).topic()
    with Relay(whole.brokers[0].bootstrap) as relay:
        relay.change(MetadataRequest, no_leaders)
        assert open_bench("kafka-python", relay.bootstrap).log.bounds([tp])[tp].end == 0


def test_a_write_that_is_held_up_is_sent_again_once_any_broker_has_gone(whole, open_bench):
    """A live leader stays silent while it waits for a dead coordinator, to check the transaction."""

    def without_a_follower(_, reply):
        if relay.seen(ProduceRequest):
            reply.brokers = [each for each in reply.brokers if each.node_id != follower]

    with Relay(whole.bootstrap) as relay, KafkaAdminClient(bootstrap_servers=whole.bootstrap) as admin:
        patient = {"request_timeout_ms": 600_000}
        bench = open_bench("kafka-python", relay.bootstrap, transaction_timeout=20, options=patient)
        (tp,) = bench.topic()
        follower = until(lambda: layout(admin, tp)["replica_nodes"])[-1]
        relay.swallow(ProduceRequest, times=1)
        relay.change(MetadataRequest, without_a_follower)
        assert bench.writer().commit({tp: messages(b"a")}) == {tp: 0}
        bench.close()


def test_a_broker_that_dies_without_hanging_up_is_given_up_once_the_cluster_has(whole, open_bench):
    """Each timeout here is longer than the test's own."""
    patient = {"request_timeout_ms": 600_000}
    bench = open_bench("kafka-python", whole.bootstrap, transaction_timeout=600, options=patient)
    spread = bench.topic(partitions=3)
    writer, reader = bench.writer(), bench.reader(dict.fromkeys(spread, 0))
    written = writer.commit({tp: messages(b"before") for tp in spread})

    def read_all(written):
        """Offsets cannot be foreseen, as a new coordinator may write a transaction's markers again."""
        for tp in spread:
            reader.pause(set(spread) - {tp})
            yield from drain(reader, tp, written[tp] + 1).values

    assert list(read_all(written)) == [b"before"] * 3
    with ThreadPoolExecutor(1) as pool, whole.brokers[0].frozen():
        written = pool.submit(writer.commit, {tp: messages(b"after") for tp in spread}).result(90)
        assert list(read_all(written)) == [b"after"] * 3


def test_clients_outlast_a_broker_and_never_take_a_leaderless_partition_for_empty(whole, open_bench):
    benches = {client.values[0]: open_bench(client.values[0], whole.bootstrap) for client in CLIENTS}
    first = benches["kafka-python"]
    safe = first.topic("safe", 3)
    first.log.create([Topic("single", 3, 1, {})])
    single = [TopicPartition("single", partition) for partition in range(3)]
    first.writer().commit({tp: messages(b"before") for tp in safe + single})
    assert first.log.describe(safe[0].topic).replicas == 3
    readers = [bench.reader(dict.fromkeys(safe, 0)) for bench in benches.values()]

    whole.brokers[0].kill()

    def commit(bench):
        with suppress(Interrupted):
            return bench.writer().commit({tp: messages(bench.client.encode()) for tp in safe})

    def leaderless(client):
        with pytest.raises(Interrupted, match="single"):
            benches[client].log.bounds(single)

    for bench in benches.values():
        until(lambda bench=bench: commit(bench), 120)
    with_both_clients(leaderless)
    for bench, reader in zip(benches.values(), readers, strict=True):
        for tp in safe:
            reader.pause(set(safe) - {tp})
            values = drain(reader, tp, bench.end(tp)).values
            assert list(dict.fromkeys(values)) == [b"before", b"kafka-python", b"confluent-kafka"]


def test_topics_that_are_made_while_a_broker_is_down_still_get_three_replicas(cluster, open_bench, client):
    cluster.brokers[0].kill()
    bench = open_bench(client, cluster.bootstrap)
    until(lambda: bench.log.brokers() == 2)
    topics = Topics.under(bench.name)

    create_missing(bench.log, topics, 1)

    journal = bench.log.describe(topics.journal)
    assert (journal.replicas, journal.config["min.insync.replicas"]) == (3, "2")
