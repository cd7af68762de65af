"""A column of doubles that keeps each exactly, and most in a quarter or half of the space."""

from math import copysign, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.compiled.records import Array, Component, UInt16
from streamer.pricing.base.bandit_io import Bools, Floats, Ints

DECIMALS = 100, 10_000  # the coarse and fine steps of money and units

_NAN, _WIDE, _ZERO = range(3)  # codes. `_WIDE` is for a value that is kept as a double
_CODES = 1 << 32


class CompactFloats(Component):
    """A value is mostly a whole number of steps above some origin, such as a price in cents.

    Its code tells that number, and whether the steps are coarse or fine. Any other value goes to `_wide`.
    An array takes memory only where it is written to, so a column of small codes needs `_low` alone.
    """

    _low: Array[UInt16]  # by slot, like the next two
    _high: Array[UInt16]
    _wide: Array[float]
    _coarse: float
    _fine: float
    _sizes: int  # of steps: 1 or 2

    def __init__(self, coarse: int, fine: int | None = None) -> None:
        """So many steps make up 1. Codes are stored, so a change to them is a new format."""
        self._low, self._high, self._wide = Array(UInt16), Array(UInt16), Array(float)
        self._coarse, self._fine, self._sizes = coarse, fine or coarse, 2 if fine else 1

    def read(self, slot: int, origin: float) -> float:
        code = self._high[slot] << 16 | self._low[slot]
        if code < _ZERO:
            return nan if code == _NAN else self._wide[slot]
        steps, is_fine = divmod(code - _ZERO, self._sizes)
        return origin + steps / (self._fine if is_fine else self._coarse)

    def write(self, slot: int, origin: float, value: float) -> None:
        code = self._code_of(origin, value)
        self._low[slot] = code & 0xFFFF
        if self._high[slot] != code >> 16:
            self._high[slot] = code >> 16
        if code == _WIDE:
            self._wide[slot] = value

    def _code_of(self, origin: float, value: float) -> int:
        for is_fine in range(self._sizes):
            scale = self._fine if is_fine else self._coarse
            steps = (value - origin) * scale + 0.5
            fits = 0 <= steps < (_CODES - _ZERO) // self._sizes and copysign(1.0, value) > 0
            if fits and origin + int(steps) / scale == value:
                return _ZERO + int(steps) * self._sizes + is_fine
        return _WIDE if value == value else _NAN

    # Python runs the rest.

    def arrays(self) -> list[Array[Any]]:
        return [self._low, self._high, self._wide]

    def take(self, slots: Ints) -> Floats:
        """`read` for many values, whose origin is 0."""
        codes, doubles = self.stored(slots)
        steps, is_fine = np.divmod(codes.astype(np.int64) - _ZERO, self._sizes)
        values = np.where(codes == _NAN, nan, steps / np.where(is_fine, self._fine, self._coarse))
        values[codes == _WIDE] = doubles
        return values

    def stored(self, slots: Ints, wanted: Bools | bool = True) -> tuple[NDArray[np.uint32], Floats]:
        """Their codes, and the doubles among them. One that is not `wanted` is NaN."""
        codes = (self._high.numpy.take(slots).astype(np.uint32) << 16 | self._low.numpy.take(slots)) * wanted
        return codes, self._wide.numpy.take(slots[codes == _WIDE])

    def load(self, slots: Ints, kept: Bools, codes: NDArray[np.uint32], doubles: Floats) -> None:
        """What `stored` gave, as far as it is `kept`."""
        is_wide = codes == _WIDE
        self._wide.numpy[slots[is_wide & kept]] = doubles[kept[is_wide]]
        slots, codes = slots[kept], codes[kept]
        self._low.numpy[slots] = codes
        high = codes >> 16
        if high.any() or self._high.numpy.take(slots).any():
            self._high.numpy[slots] = high
