"""How the default client saves waiting, on Apache Kafka."""

import pytest
from kafka import errors
from kafka.protocol.producer import AddOffsetsToTxnRequest, ProduceRequest, TxnOffsetCommitRequest

from streamer.log.port import Refused
from tests.log.bench import messages, settle, until


def test_all_that_came_while_the_caller_worked_is_in_the_next_poll(open_bench):
    bench = open_bench("kafka-python")
    (tp,) = bench.topic()
    writer = bench.writer()
    writer.commit({tp: messages(b"a")})
    bench.end(tp)
    reader = bench.reader({tp: 0})
    until(lambda: reader.poll(0.1))

    for value in (b"b", b"c"):
        writer.commit({tp: messages(value)})
        bench.end(tp)

    assert list(until(lambda: reader.poll(0.1))[tp].values) == [b"b", b"c"]


def test_the_group_is_added_along_with_the_records_and_its_offsets_only_after_them(relay, open_bench):
    bench = open_bench("kafka-python", relay.bootstrap)
    (tp,) = bench.topic()
    member = bench.join(tp)
    settle(member)
    relay.fail(ProduceRequest, errors.TopicAuthorizationFailedError)

    with pytest.raises(Refused):
        member.commit({tp: messages(b"a")}, {tp: 1})

    until(lambda: relay.seen(AddOffsetsToTxnRequest))
    assert not relay.seen(TxnOffsetCommitRequest)


def test_spare_work_is_done_while_a_commit_waits_and_at_no_other_time(relay, open_bench):
    bench = open_bench("kafka-python", relay.bootstrap)
    (tp,) = bench.topic()
    member, work = bench.join(tp), [1, 2, 3]
    settle(member)
    member.seek({tp: 0})
    member.while_committing(lambda: bool(work and work.pop()))
    member.poll(0.01)
    assert work == [1, 2, 3]

    relay.change(ProduceRequest, lambda *_: until(lambda: not work))
    member.commit({tp: messages(b"a")}, {tp: 1})

    assert work == []
    assert bench.read(tp).values == [b"a"]
