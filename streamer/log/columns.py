"""Many keys or values in one buffer, so that a large batch is not an object for each."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, repeat
from typing import Any, Self, overload

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer import compiled
from streamer.compiled import BYTEARRAY, BYTES, copy_bytes
from streamer.log.port import Headers, Message

NULL = -1  # in place of a size

_FEW = 16  # fields, which are quicker to cut out one by one
_NIL, _BIN32, _ARRAY32, _HEADING = 0xC0, 0xC6, 0xDD, 5  # MessagePack's

Ints = NDArray[np.int64]


class Fields(Sequence[bytes | None]):
    """Each is so many bytes of `data`, from its start. A slice shares the buffer."""

    def __init__(self, data: bytes, starts: Ints, sizes: Ints) -> None:
        self.data, self.starts, self.sizes = data, starts, sizes

    @classmethod
    def of(cls, fields: Sequence[Any]) -> Self:
        if isinstance(fields, cls):
            return fields
        present = [each or b"" for each in fields]
        *starts, _ = accumulate(map(len, present), initial=0)
        sizes = [NULL if each is None else len(each) for each in fields]
        return cls(b"".join(present), np.array(starts, np.int64), np.array(sizes, np.int64))

    @classmethod
    def of_lines(cls, data: bytes) -> Self:
        """Each line, without the newline that ends it."""
        ends = (np.frombuffer(data, np.uint8) == ord("\n")).nonzero()[0]
        starts = np.zeros_like(ends)
        starts[1:] = ends[:-1] + 1
        return cls(data, starts, ends - starts)

    @classmethod
    def of_texts(cls, texts: NDArray[np.bytes_]) -> Self:
        return cls(texts.tobytes(), np.arange(0, texts.nbytes, texts.itemsize), np.strings.str_len(texts))

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[bytes | None]:
        if len(self) <= _FEW:
            return map(self._cut, self.starts.tolist(), self.sizes.tolist())
        packed = bytearray(_HEADING * (1 + len(self)) + total_size(self))
        size = _pack(self.data, self.starts, self.sizes, packed)
        fields: list[bytes | None] = msgspec.msgpack.decode(memoryview(packed)[:size])
        return iter(fields)

    @overload
    def __getitem__(self, index: int) -> bytes | None: ...

    @overload
    def __getitem__(self, index: slice) -> Self: ...

    def __getitem__(self, index: int | slice) -> "bytes | Fields | None":
        if isinstance(index, slice):
            return Fields(self.data, self.starts[index], self.sizes[index])
        return self._cut(self.starts.item(index), self.sizes.item(index))

    def take(self, indexes: Ints) -> "Fields":
        return Fields(self.data, self.starts.take(indexes), self.sizes.take(indexes))

    def _cut(self, start: int, size: int) -> bytes | None:
        return None if size < 0 else self.data[start : start + size]


class Messages(Sequence[Message]):
    """All with the same timestamp and headers."""

    def __init__(self, keys: Fields, values: Fields, timestamp: int, headers: Headers = ()) -> None:
        self.keys, self.values, self.timestamp, self.headers = keys, values, timestamp, headers

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Message]:
        return zip(self.keys, self.values, repeat(self.timestamp), repeat(self.headers))

    @overload
    def __getitem__(self, index: int) -> Message: ...

    @overload
    def __getitem__(self, index: slice) -> "Messages": ...

    def __getitem__(self, index: int | slice) -> "Message | Messages":
        if isinstance(index, slice):
            return Messages(self.keys[index], self.values[index], self.timestamp, self.headers)
        return self.keys[index], self.values[index], self.timestamp, self.headers

    def take(self, indexes: Ints) -> "Messages":
        return Messages(self.keys.take(indexes), self.values.take(indexes), self.timestamp, self.headers)


def total_size(fields: Sequence[bytes | None]) -> int:
    if isinstance(fields, Fields):
        return int(np.maximum(fields.sizes, 0).sum())
    return sum(map(len, filter(None, fields)))


@compiled.function(f"({BYTES}, int64[:], int64[:], {BYTEARRAY})")
def _pack(data: bytes, starts: Ints, sizes: Ints, into: bytearray) -> int:
    """Compiled code makes no objects, so it writes a MessagePack array for msgspec to make them from.

    Returns the size of that.
    """
    at = _put_heading(_ARRAY32, len(sizes), into, 0)
    for index in range(len(sizes)):
        size = int(sizes[index])
        if size < 0:
            into[at] = _NIL
            at += 1
        else:
            at = _put_heading(_BIN32, size, into, at)
            copy_bytes(data, int(starts[index]), size, into, at)
            at += size
    return at


@compiled.helper
def _put_heading(kind: int, length: int, into: bytearray, at: int) -> int:
    into[at] = kind
    for place in range(4):
        into[at + 4 - place] = length >> 8 * place & 255
    return at + _HEADING
