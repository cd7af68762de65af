"""The virtual machine. A register holds one number for each product, so that every instruction is a loop."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamer import compiled
from streamer.pricing.base.bandit_io import Bools, Floats, Ints
from streamer.pricing.base.table import Array

# An instruction is five numbers: its operation, the register of its result, and those of three operands.
(
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    ADD_PRODUCT,
    SUBTRACT_PRODUCT,
    MAXIMUM,
    MINIMUM,
    LESS,
    LESS_EQUAL,
    EQUAL,
    WHERE,
    ABSOLUTE,
    SQUARE_ROOT,
    TO_SINGLE,
    COPY,
    CONSTANT,  # its operand is an index into the constants
) = range(17)


@compiled.function("(i4[:, ::1], f8[::1], f8[:, ::1])")
def run(code: Array, constants: Floats, registers: Floats) -> None:
    r, lanes = registers, registers.shape[1]
    for at in range(len(code)):
        operation, to, a, b, c = code[at, 0], code[at, 1], code[at, 2], code[at, 3], code[at, 4]
        if operation == ADD_PRODUCT:
            for i in range(lanes):
                r[to, i] = r[c, i] + r[a, i] * r[b, i]
        elif operation == SUBTRACT_PRODUCT:
            for i in range(lanes):
                r[to, i] = r[c, i] - r[a, i] * r[b, i]
        elif operation == ADD:
            for i in range(lanes):
                r[to, i] = r[a, i] + r[b, i]
        elif operation == SUBTRACT:
            for i in range(lanes):
                r[to, i] = r[a, i] - r[b, i]
        elif operation == MULTIPLY:
            for i in range(lanes):
                r[to, i] = r[a, i] * r[b, i]
        elif operation == DIVIDE:
            for i in range(lanes):
                r[to, i] = np.divide(r[a, i], r[b, i])
        elif operation == MAXIMUM:  # as NumPy's, it passes a NaN on
            for i in range(lanes):
                x, y = r[a, i], r[b, i]
                r[to, i] = x if (x > y) | (x != x) else y
        elif operation == MINIMUM:
            for i in range(lanes):
                x, y = r[a, i], r[b, i]
                r[to, i] = x if (x < y) | (x != x) else y
        elif operation == LESS:
            for i in range(lanes):
                r[to, i] = r[a, i] < r[b, i]
        elif operation == LESS_EQUAL:
            for i in range(lanes):
                r[to, i] = r[a, i] <= r[b, i]
        elif operation == EQUAL:
            for i in range(lanes):
                r[to, i] = r[a, i] == r[b, i]
        elif operation == WHERE:
            for i in range(lanes):
                x, y = r[b, i], r[c, i]
                r[to, i] = x if r[a, i] else y
        elif operation == ABSOLUTE:
            for i in range(lanes):
                r[to, i] = abs(r[a, i])
        elif operation == SQUARE_ROOT:
            for i in range(lanes):
                r[to, i] = np.sqrt(r[a, i])
        elif operation == TO_SINGLE:
            for i in range(lanes):
                r[to, i] = np.float32(r[a, i])
        elif operation == COPY:
            for i in range(lanes):
                r[to, i] = r[a, i]
        else:
            constant = constants[a]
            for i in range(lanes):
                r[to, i] = constant


def _read(column: Array, rows: Ints, start: int, registers: Floats, into: Ints) -> None:
    for at in range(len(into)):
        register, own = registers[into[at]], rows[start:]
        for lane in range(len(register)):
            register[lane] = column[own[lane], at]


def _write(column: Array, rows: Ints, start: int, registers: Floats, sources: Ints, skipped: Bools) -> None:
    """A number that has not changed is not written, so that a page of zeros still takes no memory."""
    for at in range(len(sources)):
        register, own, skips = registers[sources[at]], rows[start:], skipped[start:]
        for lane in range(len(register)):
            old, new = column[own[lane], at], register[lane]
            differs = (old != new) | (math.copysign(1, old) != math.copysign(1, new))
            if differs and not skips[lane]:
                column[own[lane], at] = new


def _for_each_type(loop: Callable[..., None], rest: str) -> dict[Any, Callable[..., None]]:
    return {np.dtype(kind): compiled.function(f"({kind}[:, ::1], {rest})")(loop) for kind in ("f4", "f8")}


# By the column's type.
READ = _for_each_type(_read, "i8[::1], i8, f8[:, ::1], i8[::1]")
WRITE = _for_each_type(_write, "i8[::1], i8, f8[:, ::1], i8[::1], b1[::1]")
