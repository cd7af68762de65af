"""Stand-ins for one product's arrays, which record on a tape what NumPy is asked to do with them."""

from collections.abc import Callable
from functools import reduce, wraps
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.base.table import Array
from streamer.pricing.tracing import machine
from streamer.pricing.tracing.tape import Tape

_Function = TypeVar("_Function", bound=Callable[..., Array])

# True and false are 1 and 0.
_OPERATIONS: dict[object, int] = {
    np.add: machine.ADD,
    np.subtract: machine.SUBTRACT,
    np.multiply: machine.MULTIPLY,
    np.divide: machine.DIVIDE,
    np.maximum: machine.MAXIMUM,
    np.minimum: machine.MINIMUM,
    np.less: machine.LESS,
    np.less_equal: machine.LESS_EQUAL,
    np.equal: machine.EQUAL,
    np.absolute: machine.ABSOLUTE,
    np.sqrt: machine.SQUARE_ROOT,
}
_ON_FLAGS: dict[object, int] = {
    np.bitwise_and: machine.MINIMUM,
    np.bitwise_or: machine.MAXIMUM,
    np.logical_or: machine.MAXIMUM,
}
_IN_OTHER_WORDS: dict[object, Callable[..., Any]] = {
    np.greater: lambda left, right: np.less(right, left),
    np.greater_equal: lambda left, right: np.less_equal(right, left),
    np.not_equal: lambda left, right: np.equal(np.equal(left, right), 0),
    np.invert: lambda flags: np.equal(flags, 0),
    np.negative: lambda values: np.multiply(values, -1),
}
# NumPy's rounding of these depends on the processor, so it computes them itself.
_LEFT_TO_NUMPY = np.exp, np.log, np.log1p, np.power


def _rearranging(name: str) -> Callable[..., "TracedArray"]:
    def method(self: "TracedArray", *arguments: Any, **keywords: Any) -> "TracedArray":
        return TracedArray(self.tape, getattr(self.values, name)(*arguments, **keywords), self.dtype)

    return method


class TracedArray(NDArrayOperatorsMixin):
    """It holds the tape's number for each element. So slices, views and assignments work as in any array."""

    def __init__(self, tape: Tape, values: Ints, dtype: DTypeLike) -> None:
        self.tape, self.values, self.dtype = tape, values, np.dtype(dtype)
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size

    __getitem__, take, diagonal = map(_rearranging, ("__getitem__", "take", "diagonal"))
    copy, reshape, transpose = map(_rearranging, ("copy", "reshape", "transpose"))

    @property
    def T(self) -> "TracedArray":
        return self.transpose()

    def __len__(self) -> int:
        return len(self.values)

    def __setitem__(self, index: Any, given: Any) -> None:
        self.values[index] = self._like(given).astype(self.dtype).values

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "TracedArray":
        if dtype == np.float32 and self.dtype != dtype:
            return TracedArray(self.tape, self.tape.record(machine.TO_SINGLE, self.values), dtype)
        if not np.can_cast(self.dtype, dtype):
            raise TypeError(f"A cast from {self.dtype} to {np.dtype(dtype)} cannot be traced.")
        return TracedArray(self.tape, self.values.copy() if copy else self.values, dtype)

    def nonzero(self) -> tuple[Ints, ...]:
        self.tape.assumed_false += self.values.ravel().tolist()
        return np.zeros(self.shape).nonzero()

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A traced array has no numbers yet. An array that is to hold it needs `like=`.")

    def __bool__(self) -> NoReturn:
        raise TypeError("A traced array has no numbers yet, so nothing can branch on it.")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        if method == "reduce":
            return self._reduced(ufunc, **keywords)
        if method != "__call__" or keywords.keys() - {"out", "order"}:
            return NotImplemented
        result = self._applied(ufunc, *operands)
        for out in keywords.get("out", ()):
            out[...] = result
            return out
        return result

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.count_nonzero:
            return 0.5  # neither none nor all
        if function in (np.zeros, np.ones, np.empty, np.array):
            return self._like((np.zeros if function is np.empty else function)(*arguments, **keywords))
        if function is np.where:
            values = self.tape.record(machine.WHERE, *(self._like(each).values for each in arguments))
            return TracedArray(self.tape, values, np.result_type(*map(_example, arguments[1:])))
        if function in (np.concatenate, np.stack):
            parts = [*map(self._like, arguments[0])]
            values = function([part.values for part in parts], **keywords)
            return TracedArray(self.tape, values, np.result_type(*(part.dtype for part in parts)))
        return NotImplemented

    def _like(self, given: Any) -> "TracedArray":
        if isinstance(given, TracedArray):
            return given
        return TracedArray(self.tape, self.tape.constants(given), np.asarray(given).dtype)

    def _applied(self, ufunc: Any, *operands: Any) -> Any:
        dtype = ufunc(*map(_example, operands)).dtype
        if ufunc in _IN_OTHER_WORDS:
            return _IN_OTHER_WORDS[ufunc](*operands)
        if ufunc is np.power and operands[1] == 2:
            return operands[0] * operands[0]
        if ufunc in _LEFT_TO_NUMPY and dtype == np.float64 and all(map(np.isscalar, rest := operands[1:])):
            values = self.tape.call(lambda given, out: ufunc(given, *rest, out), self.values, self.shape)
            return TracedArray(self.tape, values, dtype)
        is_test = ufunc in (np.less, np.less_equal, np.equal)
        known = _OPERATIONS if dtype == np.float64 or is_test else _ON_FLAGS if dtype == np.bool_ else {}
        if ufunc not in known:
            raise TypeError(f"{ufunc.__name__} in {dtype} cannot be traced.")
        values = self.tape.record(known[ufunc], *(self._like(each).values for each in operands))
        return TracedArray(self.tape, values, dtype)

    def _reduced(self, ufunc: Any, axis: int = 0, keepdims: bool = False) -> Any:
        terms: list[Any] = [self.take([at] if keepdims else at, axis) for at in range(self.shape[axis])]
        if ufunc is not np.add:
            return reduce(ufunc, terms)
        if axis % self.ndim == self.ndim - 1 and len(terms) >= 8:
            terms = [_pairwise_sum(terms)]
        return reduce(np.add, [0.0, *terms])


def _pairwise_sum(terms: list[Any]) -> Any:
    """The order in which NumPy adds up a row of 8 to 128 numbers."""
    whole = len(terms) // 8 * 8
    sums = [reduce(np.add, terms[at:whole:8]) for at in range(8)]
    while len(sums) > 1:
        sums = [left + right for left, right in zip(sums[::2], sums[1::2], strict=True)]
    return reduce(np.add, terms[whole:], sums[0])


def _example(operand: Any) -> Any:
    """Of the same type, for NumPy to say what that of a result is."""
    return np.ones(1, operand.dtype) if hasattr(operand, "dtype") else operand


def untraced(function: _Function) -> _Function:
    """For a function that NumPy runs in the midst of a tape. Only its last argument may be an array."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        *fixed, given = arguments
        if not isinstance(given, TracedArray):
            return function(*arguments)

        def on_registers(numbers: Floats, out: Floats) -> None:
            rows = numbers.T.astype(given.dtype, "C").reshape(-1, *given.shape[1:])
            out[:] = function(*fixed, rows).reshape(len(rows), -1).T

        example = function(*fixed, np.zeros(given.shape, given.dtype))
        return TracedArray(
            given.tape, given.tape.call(on_registers, given.values, example.shape), example.dtype
        )

    return cast(_Function, call)
