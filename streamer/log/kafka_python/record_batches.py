"""Kafka's record batches (format 2), to and from columns.

kafka-python's own classes make several objects and a dozen calls for each record. This makes none,
and the tests hold it to the same bytes.
"""

import struct
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from crc32c import crc32c
from kafka import codec

from streamer.log.columns import Fields, Ints, Messages
from streamer.log.kafka_python import record_bodies
from streamer.log.kafka_python.decompression import TooLarge, decompress
from streamer.log.kafka_python.record_bodies import HEADERS, KEY, OFFSET, TIME, VALUE
from streamer.log.port import Headers, Message, Records

FRAME = struct.Struct(">qiibI")  # base offset, length, leader epoch, format, checksum of what follows
SUMMARY = struct.Struct(
    ">hiqqqhii"
)  # flags, last delta, first and last time, producer, epoch, sequence, count
UNCOUNTED = 12  # the bytes of the frame that its length leaves out
CODEC, APPEND_TIME, TRANSACTIONAL, CONTROL = 0x07, 0x08, 0x10, 0x20
# Under a broker's default limit of 1 MiB, even if nothing compresses.
BATCH_BYTES = 1_000_000
# What a batch that is read may decompress to. A record or a header takes far more memory than its few bytes,
# so there may be one for each so many bytes of the limit.
EXPANDED_BYTES = 128 << 20
BYTES_PER_RECORD, BYTES_PER_HEADER = 512, 128

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
COMPRESS = (bytes, codec.gzip_encode, codec.snappy_encode, codec.lz4_encode, codec.zstd_encode)


class Batch(NamedTuple):
    base: int
    flags: int
    last_delta: int
    first_time: int
    last_time: int
    producer: int
    epoch: int
    sequence: int
    size: int  # in records: compaction can leave fewer than the offsets span, or none
    body: bytes
    leader_epoch: int = -1

    @property
    def next_offset(self) -> int:
        return self.base + self.last_delta + 1


class Producer(NamedTuple):
    id: int
    epoch: int


def split(data: bytes) -> Iterator[Batch]:
    """The whole batches in a fetch, which may end in part of one. Raises ValueError for a damaged one."""
    at = 0
    while at + FRAME.size <= len(data):
        base, length, leader_epoch, version, checksum = FRAME.unpack_from(data, at)
        start, at = at + FRAME.size, at + UNCOUNTED + length
        if at > len(data):
            return
        if version != 2:
            raise ValueError(f"the batch at offset {base} has format {version}, from before Kafka 0.11")
        if at < start + SUMMARY.size:
            raise ValueError(f"the batch at offset {base} is shorter than its header")
        if crc32c(memoryview(data)[start:at]) != checksum:
            raise ValueError(f"the batch at offset {base} fails its checksum")
        body = data[start + SUMMARY.size : at]
        batch = Batch._make((base, *SUMMARY.unpack_from(data, start), body, leader_epoch))
        if not 0 <= batch.size <= batch.last_delta + 1:
            raise ValueError(f"the batch at offset {base} has a wrong count of records")
        yield batch


class Unpacked(NamedTuple):
    """A batch's records: their bytes, and a table as `record_bodies` describes it."""

    batch: Batch
    data: bytes
    table: Ints
    has_headers: bool


def unpack(batch: Batch, limit: int = EXPANDED_BYTES) -> Unpacked:
    """Raises ValueError for a batch that is damaged or past the limit."""
    try:
        return _unpack(batch, limit)
    except TooLarge as error:
        raise ValueError(
            f"the batch at offset {batch.base} {error}. To read it, raise receive_message_max_bytes in "
            f"[kafka.options] above {limit}, and have its producer send smaller batches"
        ) from None
    except Exception as error:  # each codec has an exception of its own
        said = "it ends too soon" if isinstance(error, IndexError) else error
        raise ValueError(f"the batch at offset {batch.base} cannot be decoded: {said}") from None


def _unpack(batch: Batch, limit: int) -> Unpacked:
    if batch.size > limit // BYTES_PER_RECORD:
        raise TooLarge(f"has more than {limit // BYTES_PER_RECORD:,} records")
    data = decompress(batch.flags & CODEC, batch.body, limit) if batch.size else b""
    table = np.empty((record_bodies.TABLE_ROWS, batch.size), np.int64)
    header_count = record_bodies.read_body(data, batch.last_delta, table)
    if header_count > limit // BYTES_PER_HEADER:
        raise TooLarge(f"has more than {limit // BYTES_PER_HEADER:,} headers")
    if batch.flags & APPEND_TIME:
        table[TIME] = 0
    return Unpacked(batch, data, table, header_count > 0)


def records_of(parts: Sequence[Unpacked]) -> Records:
    if not parts:
        return Records.of(())
    bases, at = [], 0  # of each part, what to add to each row of its table
    for batch, data, _, _ in parts:
        time = batch.last_time if batch.flags & APPEND_TIME else batch.first_time
        bases.append((time, batch.base, at, 0, at, 0, at, 0))
        at += len(data)
    table = np.concatenate([part.table for part in parts], axis=1)
    table += np.array(bases).T.repeat([part.batch.size for part in parts], axis=1)
    data = b"".join([part.data for part in parts])
    keys, values, packed = (Fields(data, table[row], table[row + 1]) for row in (KEY, VALUE, HEADERS))
    has_headers = any(part.has_headers for part in parts)
    headers = list(map(record_bodies.unpack_headers, packed)) if has_headers else [()] * len(keys)
    return Records(
        array("q", table[OFFSET].tobytes()), array("q", table[TIME].tobytes()), keys, values, headers
    )


def pack(
    messages: Sequence[Message], producer: Producer, sequence: int, compression: str, room: int = BATCH_BYTES
) -> tuple[bytes, int]:
    """A transactional batch of as many of the first messages as fit, and how many that is."""
    headers: Sequence[Headers]
    if isinstance(messages, Messages):
        keys, values, headers = messages.keys, messages.values, (messages.headers,)
        times = np.full(len(messages), messages.timestamp)
    else:
        each_key, each_value, timestamps, headers = zip(*messages, strict=True)
        keys, values, times = Fields.of(each_key), Fields.of(each_value), np.array(timestamps, np.int64)
    first_time = int(times[0])
    body, count = record_bodies.pack_body(keys, values, times - first_time, headers, room)
    last_time = int(times[:count].max())
    # A few records gain nothing from compression, and the broker would have to undo it to check them.
    method = CODECS.index(compression) if len(body) > 1024 else 0
    checked = SUMMARY.pack(
        TRANSACTIONAL | method, count - 1, first_time, last_time, *producer, sequence, count
    )
    checked += COMPRESS[method](bytes(body))
    return FRAME.pack(0, FRAME.size - UNCOUNTED + len(checked), -1, 2, crc32c(checked)) + checked, count
