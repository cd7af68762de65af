"""Where Python enters compiled code, and when it starts to."""

import os
import threading
from collections.abc import Callable
from ctypes import addressof
from functools import wraps
from typing import Any, TypeVar, cast

WORTH_LOADING = 20_000  # events, which take about as long to interpret as numba takes to load

F = TypeVar("F", bound=Callable[..., Any])


class EntryPoint:
    def __init__(self, source: Callable[..., Any], signature: str | None) -> None:
        self.source = source
        self.signature = signature  # None for a method, whose annotations give it
        self.machine_code: Callable[..., Any] | None = None


_entry_points: list[EntryPoint] = []
_helpers: list[Callable[..., Any]] = []
_lock = threading.RLock()
_work = 0


def function(signature: str) -> Callable[[F], F]:
    """For a function that Python calls. `signature` is numba's, such as "(float64[::1], int64)"."""

    def decorate(source: F) -> F:
        _entry_points.append(entry := EntryPoint(source, signature))

        @wraps(source)
        def call(*arguments: Any) -> Any:
            return (entry.machine_code or source)(*arguments)

        return cast(F, call)

    return decorate


def method(source: F) -> F:
    """For a component's method that Python calls, with numbers for its arguments and its result."""
    _entry_points.append(entry := EntryPoint(source, None))

    @wraps(source)
    def call(self: Any, *arguments: Any) -> Any:
        if entry.machine_code is None:
            return source(self, *arguments)
        return entry.machine_code(addressof(self), *arguments)

    return cast(F, call)


def helper(source: F) -> F:
    """For a plain function that compiled code calls."""
    _helpers.append(source)
    return source


def note_work(events: int) -> None:
    """Call it before a batch. Once a process has done much work, it goes on with compiled code."""
    global _work
    _work += events
    if _work >= WORTH_LOADING:
        load()


def is_loaded(package: str) -> bool:
    return not _waiting(package)


def _waiting(package: str) -> list[EntryPoint]:
    uncompiled = (entry for entry in _entry_points if entry.machine_code is None)
    return [entry for entry in uncompiled if entry.source.__module__.startswith(package)]


def load(package: str = "") -> None:
    """From now on run compiled code, for all of `package` that is imported, unless NUMBA_DISABLE_JIT is 1."""
    with _lock:
        waiting = _waiting(package)
        if waiting and os.environ.get("NUMBA_DISABLE_JIT") != "1":
            from streamer.compiled import compiler

            while _helpers:
                compiler.declare(_helpers.pop())
            for entry in waiting:
                entry.machine_code = compiler.machine_code(entry.source, entry.signature)
