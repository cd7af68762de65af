"""A column of doubles that keeps each exactly, and most in half the space."""

from math import copysign, nan

import numpy as np

from streamer.compiled.records import Array, Component, UInt32
from streamer.pricing.base.bandit_io import Floats, Ints

WIDE = 0xFFFF_FFFF  # the code of a value that is kept as a double
_NAN = WIDE - 1


class CompactFloats(Component):
    """A value is mostly a whole number of steps above some origin, such as a price in ten-thousandths.

    That number is its code. Any other value goes to `wide`, which takes memory only where it is written to.
    """

    codes: Array[UInt32]  # by slot, like the next
    wide: Array[float]
    _steps: float

    def __init__(self, steps: int) -> None:
        """`steps` make up 1. Codes are stored, so a change to it is a new format."""
        self.codes, self.wide, self._steps = Array(UInt32), Array(float), steps

    def read(self, slot: int, origin: float) -> float:
        code = self.codes[slot]
        if code < _NAN:
            return origin + code / self._steps
        return nan if code == _NAN else self.wide[slot]

    def write(self, slot: int, origin: float, value: float) -> None:
        nearest = (value - origin) * self._steps + 0.5
        if 0 <= nearest < _NAN and copysign(1.0, value) > 0:
            self.codes[slot] = int(nearest)
            if self.read(slot, origin) == value:
                return
        if value == value:
            self.codes[slot], self.wide[slot] = WIDE, value
        else:
            self.codes[slot] = _NAN

    def take(self, slots: Ints) -> Floats:
        """`read` for many values, whose origin is 0."""
        codes = self.codes.numpy[slots]
        values = np.where(codes == _NAN, nan, codes / self._steps)
        values[codes == WIDE] = self.wide.numpy[slots[codes == WIDE]]
        return values
