"""How stored data is framed: a message of any size, cut into compressed parts that each carry a checksum.

The header's layout is fixed for all time, so that any release can tell that a format is newer than it.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar
from zlib import crc32

import msgspec
import zstandard

from streamer.core.base.msgpack_arrays import unpack_array
from streamer.errors import StreamerError

FORMAT = 2
MAGIC = b"STRM"
PART_SIZE = 850_000  # before compression, so that even noise fits Kafka's default limit of 1 MiB
PIECE = 0  # in place of the number of partitions, for a piece of an increment. Its sequence is its digest

_PREFIX = struct.Struct(">4sI")  # magic, then the CRC-32 of all that follows
_HEADER = struct.Struct(">HIQII")  # the fields of `Part`

T = TypeVar("T")


class Damaged(StreamerError):
    """Stored data is not as it was written."""


class Part(NamedTuple):
    format: int
    partitions: int  # of the deployment that wrote it
    sequence: int
    number: int
    of: int
    body: bytes


class Framed(NamedTuple):
    """All the parts of one message, as found in a topic or a file."""

    first_offset: int
    last_offset: int
    parts: list[Part]

    @property
    def sequence(self) -> int:
        return self.parts[0].sequence

    @property
    def partitions(self) -> int:
        return self.parts[0].partitions

    @property
    def is_piece(self) -> bool:
        return self.partitions == PIECE


def cut(
    message: Sequence[memoryview], partitions: int, sequence: int, sealed: bool = False
) -> Iterator[bytes]:
    """Parts are compressed as they are drawn, so that a large message need not hold anything up.

    A `sealed` message ends in an empty part, so that a small transaction can make many of them whole.
    """
    count = -(-sum(map(len, message)) // PART_SIZE) + sealed
    compressor = zstandard.ZstdCompressor(level=1)
    for number, body in enumerate(chain(_slices(message), [b""] * sealed)):
        rest = _HEADER.pack(FORMAT, partitions, sequence, number, count) + compressor.compress(body)
        yield _PREFIX.pack(MAGIC, crc32(rest)) + rest


def _slices(pieces: Iterable[memoryview]) -> Iterator[bytes]:
    gathered: list[memoryview] = []
    room = PART_SIZE
    for piece in pieces:
        while len(piece) >= room:
            yield b"".join([*gathered, piece[:room]])
            gathered, piece, room = [], piece[room:], PART_SIZE
        gathered.append(piece)
        room -= len(piece)
    if room < PART_SIZE:
        yield b"".join(gathered)


def read_part(value: bytes | None) -> Part | None:
    """None for anything that is not an intact part."""
    if value is None or len(value) < _PREFIX.size + _HEADER.size:
        return None
    if _PREFIX.unpack_from(value) != (MAGIC, crc32(memoryview(value)[_PREFIX.size :])):
        return None
    part = Part._make((*_HEADER.unpack_from(value, _PREFIX.size), value[_PREFIX.size + _HEADER.size :]))
    if part.format > FORMAT:
        raise StreamerError(
            f"The state is in format {part.format}, and this Streamer reads formats up to {FORMAT}. "
            "Run the newer release that wrote it."
        )
    return part


def is_piece(value: bytes | None) -> bool:
    """Whether this is an intact part of an increment's piece."""
    part = read_part(value)
    return part is not None and part.partitions == PIECE


def gather(records: Iterable[tuple[int, bytes | None]]) -> Iterator[Framed]:
    """The whole messages among (offset, value) pairs."""
    parts: list[Part] = []
    first = 0
    for offset, value in records:
        part = read_part(value)
        if part is None:
            continue
        if part.number == 0:
            parts, first = [part], offset
        elif parts and (part.sequence, part.number, part.of) == (parts[0].sequence, len(parts), parts[0].of):
            parts.append(part)
        else:
            parts = []
        if len(parts) == part.of:
            yield Framed(first, offset, parts)
            parts = []


def decoder(kind: type[T]) -> "msgspec.msgpack.Decoder[T]":
    return msgspec.msgpack.Decoder(kind, ext_hook=unpack_array)


def join(parts: Iterable[Part], reader: "msgspec.msgpack.Decoder[T]") -> T:
    message: Any = bytearray()
    decompressor = zstandard.ZstdDecompressor()
    try:
        for part in parts:
            message += decompressor.decompress(part.body)
        return reader.decode(message)
    except (zstandard.ZstdError, ValueError) as error:
        raise Damaged(f"Stored data cannot be read: {error}") from None
