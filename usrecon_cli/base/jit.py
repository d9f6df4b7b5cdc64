"""The one way that loops are compiled. numba is not imported until a loop is called."""

from __future__ import annotations

import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

from usrecon_cli.base.jit_cache import LoopCache

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    # Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, so that
    # a solve that blows up is seen to.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}
_PACKAGE = __name__.partition(".")[0]

_IMPORT = re.compile(rf"^from ({_PACKAGE}[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

_watchers: list[Callable[[str], None]] = [log.info]


def kernel(function: F) -> F:
    """Compile, on its first call, a serial loop that releases the GIL.

    It cannot allocate, and so counts no references to its arrays. Those counts are atomic, and
    threads that share an array would wait for each other at every inner call.
    """
    return cast(F, Kernel(function, allocates=False))


def allocating_kernel(function: F) -> F:
    """A `kernel` that makes arrays of its own."""
    return cast(F, Kernel(function, allocates=True))


class Intrinsic:
    """Stands for a numba intrinsic, whose module is imported when a kernel needs it."""

    def __init__(self, module: str, name: str) -> None:
        self.module, self.name = module, name

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.name}")


class Kernel:
    """A function, and what numba makes of it."""

    def __init__(self, function: Any, allocates: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._allocates = function, allocates

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self._entry(*args, **named)

    @cached_property
    def digest(self) -> str:
        """Of all that is compiled into it: its code, its constants, and what it calls."""
        parts = [_code_text(self.py_func.__code__), self.py_func.__defaults__, self._allocates]
        parts += [(name, sorted(v) if isinstance(v, set) else v) for name, v in _OPTIONS.items()]
        for name, value in _reached(self.py_func.__globals__, self._names):
            parts.append((name, _value_text(value, self._names)))
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @cached_property
    def inner(self) -> Any:
        """For other kernels to call. With no way in from Python, it compiles sooner."""
        return self._jitted(no_cpython_wrapper=True)

    @cached_property
    def _entry(self) -> Any:
        with _stopwatch.paused():
            _time_the_compiler()
            compiled, function = self._jitted(), self.py_func
            name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
            with suppress(Exception):  # `_cache` is private. Without it, each run compiles
                compiled._cache = LoopCache(name, self.digest, _announce)
            return compiled

    @cached_property
    def _names(self) -> list[str]:
        return sorted(_names_in(self.py_func.__code__))

    def _jitted(self, **hints: bool) -> Any:
        import numba

        old = self.py_func
        scope = {
            name: _for_numba(v, self._names) for name, v in _reached(old.__globals__, self._names)
        }
        function = FunctionType(old.__code__, old.__globals__ | scope, None, old.__defaults__)
        hints |= {"_nrt": self._allocates, "no_cfunc_wrapper": True}
        options: dict[str, Any] = _OPTIONS | _understood(hints)
        return numba.njit(function, **options)


def _understood(hints: dict[str, bool]) -> dict[str, Any]:
    """Those of numba's undocumented options that it still has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in hints.items() if hasattr(CPUTargetOptions, name)}


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _reached(scope: dict[str, Any], names: list[str]) -> list[tuple[str, Any]]:
    return [(name, scope[name]) for name in names if name in scope]


def _members(module: ModuleType, names: list[str]) -> list[tuple[str, Any]]:
    """What a kernel that uses these names may take from one of our modules."""
    if module.__name__.partition(".")[0] != _PACKAGE:
        return []
    return [item for item in _reached(vars(module), names) if not isinstance(item[1], ModuleType)]


def _for_numba(value: Any, names: list[str]) -> Any:
    if isinstance(value, Kernel):
        return value.inner
    if isinstance(value, Intrinsic):
        with suppress(Exception):  # it fails later, unless its branch is left out
            return getattr(import_module(value.module), value.name)
    if isinstance(value, ModuleType) and (members := _members(value, names)):
        value = ModuleType(value.__name__)
        vars(value).update({name: _for_numba(member, names) for name, member in members})
    return value


def _code_text(code: CodeType) -> object:
    constants = [_code_text(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, constants


def _value_text(value: Any, names: list[str]) -> object:
    if isinstance(value, Kernel):
        return value.digest
    if isinstance(value, Intrinsic):
        return value.name, _source_digests(value.module)
    if isinstance(value, ModuleType):
        return value.__name__, [(n, _value_text(v, names)) for n, v in _members(value, names)]
    if callable(value):  # of NumPy or math, or a named tuple's class
        return getattr(value, "__name__", None), getattr(value, "_fields", None)
    if hasattr(value, "tobytes"):
        return str(value.dtype), value.shape, value.tobytes()
    return value


@cache
def _source_digests(module: str) -> list[str]:
    """Of a module that generates code, and of those of ours that it imports from."""
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        with suppress(ImportError, AttributeError):  # not a module
            spec: Any = find_spec(name)
            if name not in sources:
                sources[name] = Path(spec.origin).read_text(encoding="utf-8")
                for package, names in _IMPORT.findall(sources[name]):
                    waiting += [package, *(f"{package}.{n}" for n in re.findall(r"\w+", names))]
    return [hashlib.sha256(sources[name].encode()).hexdigest() for name in sorted(sources)]


class Stopwatch:
    """A clock that stands still while any thread loads or compiles a loop."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._lost = self._stopped = 0.0

    def read(self) -> float:
        with self._lock:
            return (self._stopped if self._pauses else time.perf_counter()) - self._lost

    def pause(self) -> None:
        with self._lock:
            self._stopped = self._stopped if self._pauses else time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            if not self._pauses:  # it began before we listened
                return
            self._pauses -= 1
            self._lost += 0 if self._pauses else time.perf_counter() - self._stopped

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


_stopwatch = Stopwatch()
clock = _stopwatch.read


@cache
def _time_the_compiler() -> None:
    with suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):
            def on_start(self, event: Any) -> None:
                _stopwatch.pause()

            def on_end(self, event: Any) -> None:
                _stopwatch.resume()

        event.register("numba:compiler_lock", Listener())


@contextmanager
def watching(watcher: Callable[[str], None]) -> Iterator[None]:
    """Call `watcher` with a line for the user, from any thread, before each compilation."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def _announce(line: str) -> None:
    _watchers[-1](line)
