"""The fast record loops, held to kafka-python's own."""

import tracemalloc
from contextlib import nullcontext
from inspect import unwrap
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import codec
from kafka.record.default_records import DefaultRecordBatchBuilder

from streamer import compiled
from streamer.log.columns import Fields, Messages
from streamer.log.kafka_python import record_bodies
from streamer.log.kafka_python.cursor import Cursor
from streamer.log.kafka_python.record_batches import (
    CODECS,
    COMPRESS,
    CONTROL,
    FRAME,
    SUMMARY,
    TRANSACTIONAL,
    Producer,
    crc32c,
    pack,
)
from streamer.log.port import Records

# Lengths on both sides of each point where a varint grows.
sized = st.sampled_from([63, 64, 255, 256, 8191, 8192]).map(lambda size: b"x" * size)
blobs = st.none() | st.binary(max_size=80) | sized
headers = st.just(()) | st.lists(st.tuples(st.text(max_size=5), blobs), min_size=1, max_size=3)
times = st.integers(1, 200) | st.integers(1, 2**63 - 1)
batches = st.lists(st.tuples(blobs, blobs, times, headers), min_size=1, max_size=8)


def interpreted():
    loops = {name: unwrap(getattr(record_bodies, name)) for name in ("read_body", "_write")}
    return patch.multiple(record_bodies, **loops)


@pytest.fixture(scope="module", autouse=True, params=["interpreted", "compiled"])
def either_way(request):
    compiled.load()
    with interpreted() if request.param == "interpreted" else nullcontext():
        yield


def by_the_library(messages, step=1, producer=7):
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 1, 0, 1 << 30)
    for n, (key, value, timestamp, headers) in enumerate(messages):
        builder.append(n * step, timestamp, key, value, headers)
    return bytes(builder.build())


def at(offset, batch):
    return offset.to_bytes(8) + batch[8:]


def control(producer, marker):
    body = b"" if marker is None else by_the_library([(b"\0\0\0" + marker, b"", 1, ())])[61:]
    return batch_of(body, TRANSACTIONAL | CONTROL, marker is not None, producer)


def batch_of(body, flags=0, count=1, producer=7, last_delta=None):
    checked = SUMMARY.pack(flags, last_delta or max(count - 1, 0), 1, 1, producer, 1, -1, count) + body
    return FRAME.pack(0, len(checked) + 9, 0, 2, crc32c(checked)) + checked


def read(data, aborted=(), limit=1 << 20):
    cursor = Cursor(0, 0, limit)
    cursor.receive(data, aborted)
    return Records._make(map(list, cursor.take())), cursor.position


@given(batches)
def test_packing_gives_the_librarys_bytes(messages):
    packed, count = pack(messages, Producer(7, 1), 0, "none")
    assert (packed[16:], count) == (by_the_library(messages)[16:], len(messages))


@given(st.lists(st.tuples(blobs, blobs), min_size=2, max_size=8))
def test_messages_in_columns_are_packed_as_the_same_messages_one_by_one(pairs):
    keys, values = map(Fields.of, zip(*pairs, strict=True))
    listed = [(key, value, 9, ()) for key, value in pairs[1:]]
    assert pack(Messages(keys, values, 9)[1:], Producer(7, 1), 0, "none") == pack(
        listed, Producer(7, 1), 0, "none"
    )


@given(st.lists(batches, min_size=2, max_size=4))
def test_several_batches_are_read_as_one_run_of_records(several):
    records, _ = read(b"".join(at(10 * n, by_the_library(each)) for n, each in enumerate(several)))

    expected = [(10 * n + at, *message) for n, each in enumerate(several) for at, message in enumerate(each)]
    offsets, timestamps, keys, values, headers = records
    assert list(zip(offsets, keys, values, timestamps, headers, strict=True)) == expected


@given(batches, st.sampled_from([1, 100]))
def test_unpacking_gives_back_what_the_library_packed(messages, step):
    records, position = read(at(5, by_the_library(messages, step)))

    assert (
        list(zip(records.keys, records.values, records.timestamps, records.headers, strict=True)) == messages
    )
    assert records.offsets == list(range(5, position, step))


def outcome(batch):
    try:
        return read(batch)
    except ValueError as error:
        return str(error)


@given(
    batches, st.lists(st.tuples(st.integers(0, 60), st.binary(max_size=12), st.integers(0, 3)), max_size=3)
)
def test_damaged_records_are_read_alike_whether_or_not_the_loop_is_compiled(messages, splices):
    body = bytearray(by_the_library(messages)[61:])
    for start, noise, replaced in splices:
        body[start : start + replaced] = noise
    batch = batch_of(bytes(body), count=len(messages))
    with interpreted():
        expected = outcome(batch)
    assert outcome(batch) == expected


def test_a_batch_has_as_many_messages_as_fit_and_at_least_one():
    sent = [(b"key", b"x" * size, 1, ()) for size in (10, 400, 400, 400)]
    packed, count = pack(sent, Producer(7, 1), 0, "none", room=1000)

    assert (count, read(packed)[0].values) == (3, [value for _, value, _, _ in sent[:3]])
    assert pack(sent[1:], Producer(7, 1), 0, "none", room=10)[1] == 1


def test_a_batch_of_many_records_is_read():
    sent = [(None, b"%d" % n, 1, ()) for n in range(9000)]
    assert read(by_the_library(sent), limit=8 << 20)[0].values == [value for _, value, _, _ in sent]


def test_an_empty_control_batch_is_passed_and_ends_no_abort():
    log = [
        by_the_library([(None, b"aborted", 1, ())]),
        control(7, None),
        by_the_library([(None, b"still aborted", 1, ())]),
        by_the_library([(None, b"another producer", 1, ())], producer=8),
        control(7, b"\0"),
        by_the_library([(None, b"committed", 1, ())]),
        control(7, None),
    ]
    records, position = read(b"".join(map(at, range(7), log)), aborted=[(0, 7)])
    assert (records.values, position) == ([b"another producer", b"committed"], 7)


@pytest.mark.parametrize("kept", [0, 5, 30, -1])
def test_a_batch_cut_short_by_the_fetch_limit_is_left_for_the_next_fetch(kept):
    batch = by_the_library([(None, b"whole", 1, ())])
    records, position = read(batch + at(1, batch)[:kept])
    assert (records.values, position) == ([b"whole"], 1)


def test_a_few_large_records_fill_a_cursor():
    cursor, large = Cursor(0, 0), by_the_library([(None, b"x" * 900_000, 1, ())])
    cursor.receive(b"".join(at(offset, large) for offset in range(4)), ())

    assert not cursor.needs_fetch
    assert (list(cursor.take().offsets), cursor.position, cursor.needs_fetch) == ([0, 1, 2], 3, True)


def test_a_damaged_batch_is_noticed():
    with pytest.raises(ValueError, match="offset 3 fails its checksum"):
        read(at(3, by_the_library([(None, b"9.99", 1, ())]).replace(b"9.99", b"0.99")))


COMPRESSORS = {name: (flags, COMPRESS[flags]) for flags, name in enumerate(CODECS) if flags}
COMPRESSORS["raw snappy"] = (2, lambda body: codec.snappy_encode(body, xerial_compatible=False))


@pytest.mark.parametrize(("flags", "compress"), COMPRESSORS.values(), ids=COMPRESSORS)
def test_a_batch_is_read_up_to_the_limit_and_refused_past_it(flags, compress):
    body = by_the_library([(None, bytes(3_000_000), 1, ())])[61:]
    batch = at(9, batch_of(compress(body), flags))

    assert read(batch, limit=len(body))[0].values == [bytes(3_000_000)]
    with pytest.raises(ValueError, match=r"offset 9 decompresses to more than .* receive_message_max_bytes"):
        read(batch, limit=len(body) - 1)


@pytest.mark.parametrize("name", ["gzip", "lz4", "zstd"])
def test_a_batch_past_the_limit_is_never_held_whole(name):
    flags, compress = COMPRESSORS[name]
    batch = batch_of(compress(bytes(32 << 20)), flags)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="decompresses to more than"):
            read(batch)
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("batch", "said"),
    [
        (batch_of(b"\xff\xff\xff\xff\x0f\0", flags=2), "decompresses to more than"),
        (batch_of(b"", count=2049), "more than 2,048 records"),
        (by_the_library([(None, None, 1, [("", None)] * 5000)] * 2, producer=8), "more than 8,192 headers"),
        (batch_of(b"\0\0" + b"\xff" * 500_000), "longer than 64 bits"),
        (batch_of(b"\x0c\0\0\4\1\1\0" * 2, count=2, last_delta=5), "offsets are out of order"),
        (batch_of(b"\xff" * 500_000), "longer than 64 bits"),
        (batch_of(b"\0\0\0\0" + b"\xfe" * 9 + b"\1"), "ends too soon"),
        (batch_of(b"\0\0\0\0\1\1\1"), "count of headers is negative"),
        (batch_of(b"\0\0\0\0\1\1\0\0"), "do not add up"),
        (batch_of(b"", flags=5), "unknown codec 5"),
        (batch_of(b"", count=-1), "wrong count of records"),
        (FRAME.pack(0, -12, 0, 2, 0), "shorter than its header"),
        (batch_of(b"\2", TRANSACTIONAL | CONTROL), "ends too soon"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_batch_that_claims_too_much_or_too_little_is_refused(batch, said):
    with pytest.raises(ValueError, match=f"the batch at offset 0 .*{said}"):
        read(batch, aborted=[(0, 7)])
