"""Traces a function of products' state once it has had enough work, and plays the tape from then on."""

from collections import Counter
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from streamer import compiled
from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.linalg import SMALL
from streamer.pricing.base.table import Array, Rows, State, SubRows
from streamer.pricing.tracing import machine
from streamer.pricing.tracing.arrays import TracedArray
from streamer.pricing.tracing.tape import Tape

# In products that NumPy has gone through, where the overhead of a call counts for so many.
CALL, WORTH_TRACING, WORTH_LOADING = 100, 1_000, 60_000
LANES = 224  # products at a time, whose registers stay in the processor's cache

_Function = TypeVar("_Function", bound=Callable[[Rows], Any])

# By function and by the layout of its table.
_work: Counter[object] = Counter()
_traces: dict[object, "Trace"] = {}


def traced(function: _Function) -> _Function:
    """For a function that reads and writes rows of a table, and returns None or a named tuple of arrays."""

    @wraps(function)
    def call(state: Rows) -> Any:
        width, coefficients = state.table.width, state.table.coefficients
        if (trace := _traces.get(key := (function, width, coefficients))) is None:
            _work[key] += CALL + len(state.table_rows)
            # A report fits a slope and a bend even for a policy that keeps no coefficients.
            if width + max(coefficients, 2) > SMALL or not _is_worth_tracing(_work[key]):
                return function(state)
            trace = _traces[key] = Trace(function, state)
        results, left = trace.play(state)
        if len(left):
            for result, rest in zip(results or (), function(SubRows(state, left)) or (), strict=True):
                result[left] = rest
        return results

    return cast(_Function, call)


def forget_traces() -> None:
    """Call it after changing one of the model's constants, as a tape holds the values that they had."""
    _traces.clear()


def _is_worth_tracing(work: int) -> bool:
    if work >= WORTH_LOADING:
        compiled.load(machine.__name__)
    return work >= WORTH_TRACING and compiled.is_loaded(machine.__name__)


class _TracedState(State):
    def __init__(self, tape: Tape, example: Rows) -> None:
        self._tape, self._example = tape, example
        self.inputs: dict[str, Ints] = {}
        self.outputs: dict[str, TracedArray] = {}

    def __missing__(self, name: str) -> Any:
        column = self._example.source(name)[0]
        self.inputs[name] = self._tape.inputs((1, *column.shape[1:]))
        return self.setdefault(
            name, cast(Array, TracedArray(self._tape, self.inputs[name].copy(), column.dtype))
        )

    def __setitem__(self, name: str, value: Array) -> None:
        column = self._example.source(name)[0]
        kept = TracedArray(self._tape, np.empty((1, *column.shape[1:]), np.int64), column.dtype)
        kept[...] = value
        self.outputs[name] = kept.copy()
        self.update({name: cast(Array, kept)})


class Trace:
    def __init__(self, function: Callable[[Any], Any], example: Rows) -> None:
        tape = Tape()
        self._results = function(state := _TracedState(tape, example))
        outputs = [array.values.ravel() for array in (*state.outputs.values(), *(self._results or ()))]
        self._program = tape.program([*tape.assumed_false, *np.concatenate(outputs).tolist()])
        register_of = self._program.register_of
        self._inputs = {name: register_of[values.ravel()] for name, values in state.inputs.items()}
        self._written, self._outputs = list(state.outputs), [register_of[values] for values in outputs]
        self._assumed_false = register_of[tape.assumed_false]

    def play(self, state: Rows) -> tuple[Any, Ints]:
        """The function's result, and the rows left undone because the tape does not hold for them."""
        count, results = len(state.table_rows), None
        sources = [_as_matrix(*state.source(name)) for name in self._inputs]
        targets = [_as_matrix(*state.target(name)) for name in self._written]
        if self._results:
            results = self._results._make(np.zeros((count, *each.shape[1:])) for each in self._results)
            targets += [_as_matrix(result, np.arange(count)) for result in results]
        is_left = np.empty(count, np.bool_)
        for start in range(0, count, LANES):
            stop = min(start + LANES, count)
            registers = _aligned(self._program.registers, stop - start)
            for (column, rows), into in zip(sources, self._inputs.values(), strict=True):
                machine.READ[column.dtype](column, rows, start, registers, into)
            self._run(registers)
            is_left[start:stop] = registers.take(self._assumed_false, axis=0).any(axis=0)
            for (column, rows), output in zip(targets, self._outputs, strict=True):
                machine.WRITE[column.dtype](column, rows, start, registers, output, is_left)
        return results, is_left.nonzero()[0]

    def _run(self, registers: Floats) -> None:
        with np.errstate(all="ignore"):  # for the rows that the tape does not hold for
            for code, call, arguments, results in self._program.stages:
                machine.run(code, self._program.constants, registers)
                if call:
                    call(registers[arguments], registers[results])


def _aligned(registers: int, lanes: int) -> Floats:
    """They start on a cache line, so that no vector instruction straddles two."""
    memory = np.empty(registers * lanes + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + registers * lanes].reshape(registers, lanes)


def _as_matrix(column: Array, rows: Ints) -> tuple[Array, Ints]:
    if column.dtype not in machine.READ:  # integers, which a tape can read but never writes
        column, rows = column.take(rows, axis=0).astype(np.float64), np.arange(len(rows))
    return column if column.ndim == 2 else column.reshape(len(column), -1), rows
