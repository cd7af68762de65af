"""What a client gets over without its caller's help, on Apache Kafka, most of it through the relay."""

import socket
import time
from copy import copy

import pytest
from kafka import errors
from kafka.protocol.consumer import FetchRequest, LeaveGroupRequest, ListOffsetsRequest
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)

from streamer.log.port import Interrupted
from tests.log.bench import drain, messages, noise, settle, until, with_both_clients
from tests.log.relay import Relay


def test_batches_are_split_for_a_topic_that_takes_only_small_ones(open_bench, client):
    bench = open_bench(client)
    (roomy,) = bench.topic()
    (tight,) = bench.topic("tight", config={"max.message.bytes": "131072"})
    member, sent = bench.join(roomy), noise(*[300] * 2000, 120_000, 300)
    settle(member)

    for offset in (1, 2):
        written = member.commit({roomy: messages(b"once"), tight: sent}, {roomy: offset})

    read = bench.read(tight)
    assert read.values == [value for _, value, _, _ in sent] * 2
    assert read.offsets[-1] == written[tight]
    assert bench.read(roomy).values == [b"once"] * 2


def test_every_step_is_repeated_after_an_error_that_passes(relay, open_bench, client):
    bench = open_bench(client, relay.bootstrap)
    (tp,) = bench.topic()
    for kind, error in {
        FindCoordinatorRequest: errors.CoordinatorNotAvailableError,
        InitProducerIdRequest: errors.CoordinatorLoadInProgressError,
        AddPartitionsToTxnRequest: errors.NotCoordinatorError,
        ProduceRequest: errors.NotLeaderForPartitionError,
        AddOffsetsToTxnRequest: errors.ConcurrentTransactionsError,
        TxnOffsetCommitRequest: errors.RequestTimedOutError,
        EndTxnRequest: errors.NotCoordinatorError,
        ListOffsetsRequest: errors.OffsetNotAvailableError,
        FetchRequest: errors.FencedLeaderEpochError,
    }.items():
        relay.fail(kind, error, times=1)

    member = bench.join(tp)
    settle(member)
    member.commit({tp: messages(b"a")}, {tp: 1})
    member.seek({tp: 0})

    assert drain(member, tp, bench.end(tp)).values == [b"a"]


def test_a_fetch_is_repeated_after_an_unknown_server_error(relay, open_bench):
    bench = open_bench("kafka-python", relay.bootstrap)
    (tp,) = bench.topic()
    bench.writer().commit({tp: messages(b"a")})
    relay.fail(FetchRequest, errors.UnknownError, times=1)
    assert bench.read(tp).values == [b"a"]


@pytest.mark.parametrize("lost", [ProduceRequest, EndTxnRequest])
def test_a_request_whose_reply_is_lost_is_sent_again_and_counts_once(relay, open_bench, client, lost):
    bench = open_bench(client, relay.bootstrap)
    (tp,) = bench.topic()
    writer = bench.writer()
    relay.change(lost, lambda *_: relay.cut(), times=1)

    assert writer.commit({tp: messages(b"a", b"b")}) == {tp: 1}
    assert len(relay.seen(lost)) > 1
    writer.commit({tp: messages(b"c")})

    assert bench.read(tp).values == [b"a", b"b", b"c"]


def test_a_late_copy_of_a_commit_cannot_end_the_next_transaction(relay, open_bench, client):
    bench = open_bench(client, relay.bootstrap)
    (tp,) = bench.topic()
    writer = bench.writer()
    relay.change(EndTxnRequest, lambda *_: relay.cut(), times=1)
    writer.commit({tp: messages(b"whole")})
    relay.fail(ProduceRequest, errors.InvalidTxnStateError)
    with pytest.raises(Interrupted):
        writer.commit({tp: messages(b"half")})

    wire = open_bench("kafka-python").log._wire
    with wire.trying_to("deliver the late copy to"):
        wire.retry(lambda: wire.ask_any(relay.seen(EndTxnRequest)[0]))

    writer.close()
    assert bench.read(tp).values == [b"whole"]


def test_a_commit_that_is_answered_at_once_keeps_its_epoch(relay, open_bench, client):
    bench = open_bench(client, relay.bootstrap)
    (tp,) = bench.topic()
    writer = bench.writer()
    for _ in range(3):
        writer.commit({tp: messages(b"a")})
    assert len({each.producer_epoch for each in relay.seen(EndTxnRequest)}) == 1


def test_a_dead_broker_that_is_named_as_controller_is_not_waited_for(relay, open_bench, client):
    def name_the_dead(request, reply):
        broker = copy(reply.brokers[0])
        broker.node_id, broker.port = 99, dead.getsockname()[1]
        reply.brokers.append(broker)
        if not request.topics:  # the draws that a client gets without asking for more
            reply.controller_id = broker.node_id

    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        relay.change(MetadataRequest, name_the_dead)
        bench = open_bench(client, relay.bootstrap)
        assert (bench.log.brokers(), bench.log.partitions([bench.name])) == (2, {})


def test_a_leader_of_an_earlier_epoch_is_not_believed(relay, open_bench):
    def in_epoch_five(_, reply):
        reply.topics[0].partitions[0].leader_epoch = 5

    bench = open_bench("kafka-python", relay.bootstrap)
    (tp,) = bench.topic()
    relay.change(MetadataRequest, in_epoch_five, times=1)
    bench.log.partitions([tp.topic])

    bench.log.partitions([tp.topic])

    with pytest.raises(Interrupted, match="no leader"), bench.log._wire.trying_to("find a leader on"):
        bench.log._wire.by_leader({tp: None})


def test_a_member_goes_on_trying_to_leave_after_it_is_closed(relay, open_bench):
    bench = open_bench("kafka-python", relay.bootstrap, session_timeout=300)
    member = bench.join(*bench.topic())
    settle(member)

    relay.leave()
    member.close()
    assert not relay.seen(LeaveGroupRequest)
    relay.mend()

    until(lambda: bench.log.members(bench.name) == 0)


def test_reconnects_back_off(broker, open_bench):
    def check(client):
        with Relay(broker.bootstrap) as relay:
            relay.leave()
            started = time.monotonic()
            with pytest.raises(Interrupted):
                open_bench(client, relay.bootstrap)
            # A slow machine makes fewer attempts, so this bound cannot fail for that.
            assert 1 < relay.connections < 8 + 2 * (time.monotonic() - started)

    with_both_clients(check)
