"""Where machine code is kept between processes, and how it is known to be that of today's source."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from tempfile import TemporaryFile
from types import CodeType
from typing import Any, get_args, get_origin

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from streamer.compiled.records import Record

_HERE = Path(__file__).parent


class _Locator:
    """Numba's own would miss a change to what an entry point calls, and would not read a read-only folder."""

    def __init__(self, folder: Path, digest: str) -> None:
        self._folder, self._digest = folder, digest

    @classmethod
    def from_function(cls, source: Callable[..., Any], _: str) -> "_Locator | None":
        digest, given = _digest_of(source), os.environ.get("NUMBA_CACHE_DIR")
        installed, users = _HERE / "__pycache__", Path(AppDirs("streamer", False).user_cache_dir)
        folders = [Path(given) / "streamer", installed] if given else [installed, users]
        holding = (folder for folder in folders if any(folder.glob(f"*-{digest}.*.nbi")))
        folder = next(holding, None) or next(filter(_is_writable, folders), None)
        return cls(folder, digest) if folder else None

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._digest

    get_disambiguator = get_source_stamp


class _Files(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class Cache(FunctionCache):
    """Making one raises `RuntimeError` if no folder can be written."""

    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports all that it could need for compiling: 30 MB, and a third of a second."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # as where a read-only folder has code for another processor
            super().save_overload(signature, compiled)


def owner_of(source: Callable[..., Any]) -> Any:
    """The class of a method. For a function, the function itself."""
    return getattr(sys.modules[source.__module__], source.__qualname__.partition(".")[0])


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _digest_of(entry: Callable[..., Any]) -> str:
    """Of all the code, constants and layouts that can be reached from an entry point, and of this package."""
    digest = blake2b(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py"))), digest_size=10)
    classes = list(dict.fromkeys(_records_in(owner_of(entry))))
    digest.update(repr([(each.__module__, each.layout) for each in classes]).encode())
    functions = [entry]
    for function in functions:  # the list grows
        digest.update(repr((function.__qualname__, function.__annotations__)).encode())
        if hasattr(function, "is_interpreted"):
            continue
        for code in _with_inner(function.__code__):
            constants = [each for each in code.co_consts if not isinstance(each, CodeType | str)]
            digest.update(code.co_code + repr((constants, code.co_names)).encode())
            for name in code.co_names:
                for found in _meanings(name, code, function, classes):
                    if isinstance(found, int | float | tuple):
                        digest.update(repr(found).encode())
                    elif inspect.isfunction(found) and inspect.unwrap(found) not in functions:
                        functions.append(inspect.unwrap(found))
    return digest.hexdigest()


def _meanings(name: str, code: CodeType, function: Callable[..., Any], classes: list[Any]) -> list[object]:
    """A name may be a global, a method of any of the classes, or in a module that the code names."""
    modules = (function.__globals__.get(each) for each in code.co_names)
    ours = [each for each in modules if inspect.ismodule(each) and each.__name__.startswith("streamer.")]
    in_modules = [getattr(module, name, None) for module in ours]
    return [function.__globals__.get(name), *(each.methods.get(name) for each in classes), *in_modules]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _records_in(kind: Any) -> Iterator[Any]:
    cls = get_origin(kind) or kind
    if isinstance(cls, type) and issubclass(cls, Record):
        yield cls
        for inner in (*get_args(kind), *(field.type for field in cls.layout.values())):
            yield from _records_in(inner)
