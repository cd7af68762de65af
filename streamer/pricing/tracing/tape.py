"""The record of what a function did for one product, and how it becomes code for the `machine`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.table import Array
from streamer.pricing.tracing.machine import (
    ADD,
    ADD_PRODUCT,
    CONSTANT,
    COPY,
    MULTIPLY,
    SUBTRACT,
    SUBTRACT_PRODUCT,
)

# Beside the machine's operations. A result of a call comes from the register that its operand names. An
# argument is copied to the register that its second operand names.
_INPUT, _CALL, _ARGUMENT, _RESULT = range(-4, 0)
_NONE = -1  # as an operand or a register

# Takes the first registers, which hold its arguments, and puts its results into the next ones.
Call = Callable[[Floats, Floats], object]


class Stage(NamedTuple):
    code: Array
    call: Call | None  # follows the code
    arguments: slice
    results: slice


class Program(NamedTuple):
    stages: list[Stage]
    constants: Floats
    registers: int  # how many it needs
    register_of: Ints  # each value, if it is an input or an output; an unused input has a spare one


class Tape:
    """Instructions in static single assignment form: a value is known by the number of its instruction."""

    def __init__(self) -> None:
        self._blocks: list[Ints] = []
        self._length = 0
        self._constants: dict[bytes, int] = {}
        self._calls: list[tuple[Call, slice, slice]] = []
        self.assumed_false: list[int] = []

    def record(self, operation: int, *operands: Ints | int) -> Ints:
        """One instruction for each element of the operands, which are broadcast."""
        shape = np.broadcast(*operands).shape
        block = np.full((*shape, 4), _NONE)
        for at, column in enumerate((operation, *operands)):
            block[..., at] = column
        self._blocks.append(block.reshape(-1, 4))
        start, self._length = self._length, self._length + block.size // 4
        return np.arange(start, self._length).reshape(shape)

    def inputs(self, shape: tuple[int, ...]) -> Ints:
        return self.record(_INPUT, np.full(shape, _NONE))

    def constants(self, numbers: Array | float) -> Ints:
        doubles = np.asarray(numbers, np.float64)
        known = self._constants
        for key in (keys := [number.tobytes() for number in doubles.ravel()]):
            if key not in known:
                known[key] = int(self.record(CONSTANT, len(known)))
        return np.array([known[key] for key in keys], np.int64).reshape(doubles.shape)

    def call(self, function: Call, arguments: Ints, shape: tuple[int, ...]) -> Ints:
        results = arguments.size + np.arange(np.prod(shape)).reshape(shape)
        self.record(_ARGUMENT, arguments.ravel(), np.arange(arguments.size))
        self.record(_CALL, len(self._calls))
        self._calls.append(
            (function, slice(arguments.size), slice(arguments.size, arguments.size + results.size))
        )
        return self.record(_RESULT, results)

    def program(self, outputs: Sequence[int]) -> Program:
        """Going backwards, it drops the instructions that nothing needs and gives the others registers."""
        instructions = _with_products_fused(np.concatenate(self._blocks)).tolist()
        spare = max((results.stop for _, _, results in self._calls), default=0)
        register_of, vacant = [_NONE] * len(instructions), _Vacancies(spare + 1)

        def needed(value: int) -> int:
            if value == _NONE:
                return spare
            if register_of[value] == _NONE:
                register_of[value] = vacant.take()
            return register_of[value]

        for value in outputs:
            needed(value)
        stages: list[Stage] = []
        code: list[tuple[int, ...]] = []
        call: tuple[Call | None, slice, slice] = None, slice(0), slice(0)
        for value in reversed(range(len(instructions))):
            (operation, a, b, c), to = instructions[value], register_of[value]
            if operation == _ARGUMENT:
                code.append((COPY, b, needed(a), spare, spare))
            elif operation == _CALL:
                stages.append(Stage(_in_order(code), *call))
                code, call = [], self._calls[a]
            elif to != _NONE and operation != _INPUT:
                if operation in (CONSTANT, _RESULT):
                    code.append((COPY if operation == _RESULT else CONSTANT, to, a, spare, spare))
                else:
                    code.append((operation, to, needed(a), needed(b), needed(c)))
                vacant.append(to)  # only now: a loop that overwrites its operand is not vectorised
        stages.append(Stage(_in_order(code), *call))
        constants, registers = np.frombuffer(b"".join(self._constants)).copy(), np.array(register_of)
        return Program(stages[::-1], constants, vacant.used, np.where(registers == _NONE, spare, registers))


class _Vacancies(list[int]):
    """Registers. The last to be vacated is the first to be used again, while it is still in the cache."""

    def __init__(self, used: int) -> None:
        self.used = used

    def take(self) -> int:
        if self:
            return self.pop()
        self.used += 1
        return self.used - 1


def _in_order(backwards: list[tuple[int, ...]]) -> Array:
    return np.array(backwards[::-1], np.int32).reshape(-1, 5)


def _with_products_fused(instructions: Ints) -> Ints:
    """A sum or a difference does the multiplication that gives its second operand. Both are still rounded."""
    operation, first, second, _ = instructions.T.copy()
    for plain, fused in ((ADD, ADD_PRODUCT), (SUBTRACT, SUBTRACT_PRODUCT)):
        at = np.flatnonzero(operation == plain)
        at = at[operation[second[at]] == MULTIPLY]
        factors = first[second[at]], second[second[at]]
        instructions[at] = np.column_stack([np.full(len(at), fused), *factors, first[at]])
    return instructions
