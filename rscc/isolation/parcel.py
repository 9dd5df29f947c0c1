"""Sending a function to workers that cannot see the user's files.

The user's functions, classes and modules are pickled by value, with whatever data they refer to. Their source
goes along, for tracebacks and for `set_up`. Large arrays are not copied: the parcel only points to them.
"""

from __future__ import annotations

import dis
import importlib.util
import io
import linecache
import marshal
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from traceback import walk_stack
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from rscc.core.errors import InputError
from rscc.core.origins import is_users, is_users_module, is_users_path
from rscc.isolation import pools
from rscc.isolation.set_up import CALLS, Source, set_up

_registry_lock = threading.Lock()
_CACHED_FUNCTION = type(lru_cache(int))
_SEPARATE = 100_000  # bytes from which an array is a piece of its own


class Parcel(NamedTuple):
    """A packed function.

    Attributes:
        pieces: Its pickle, and then the large arrays that this refers to.
        sources: The user's modules that can be run again, by name.
        used: Those that the function is made of.
        lines: The text of the files that it is made of.
    """

    pieces: list[Any]
    sources: dict[str, Source]
    used: list[str]
    lines: dict[str, list[str]]

    def for_sending(self) -> Parcel:
        """With pieces that pickle can write without a copy."""
        return self._replace(pieces=list(map(pickle.PickleBuffer, self.pieces)))


# In a child, the one at work. The child's own child needs its set-up too.
_installed = [Parcel([], {}, [], {})]


class Contents(NamedTuple):
    """An unpacked parcel."""

    function: Any
    modules: dict[str, ModuleType]
    origin: Parcel

    def install(self) -> None:
        """Let the function's own imports work, and let a process pool find its parts by name."""
        _installed[0] = self.origin
        if self.modules:
            sys.modules.update(self.modules)
            pools.offer({name: self.origin.sources[name].file for name in self.origin.used})
        for module in self.modules.values():
            cloudpickle.register_pickle_by_value(module)


def pack(function: Any) -> Parcel:
    """The parcel for a function, or for any callable object."""
    pickler = _Pickler()
    modules: dict[str, ModuleType] = {}
    try:
        with _by_value() as loaded:
            pickler.dump(function)
        while new := {n: m for top in sorted(pickler.imported) for n, m in _package(top) if n not in modules}:
            with _by_value() as loaded:  # a module that is added may itself import others
                pickler.dump(new)
            modules |= new
        pickler.dump(list(pickler.named))
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        raise InputError(
            f"the model cannot be sent to workers: {error}. Create such an object (an open file, a lock, "
            "a connection) inside the function that uses it, or run in this process with --workers 0."
        ) from None
    running = {
        frame.f_globals.get("__name__") for frame, _ in walk_stack(None) if frame.f_code.co_name == "<module>"
    }
    files = {
        name: getattr(loaded[name], "__file__", None) or "" for name in loaded.keys() - running - {"__main__"}
    }
    sources = {
        name: Source(file, [*linecache.getlines(file), *vars(loaded[name]).get(CALLS, {}).values()])
        for name, file in files.items()
    }
    used = [name for name in loaded if name in sources and (name in pickler.homes or name in pools.offered)]
    lines, outer = {file: linecache.getlines(file) for file in pickler.files}, _installed[0]
    pieces = [pickler.body.getbuffer(), *pickler.arrays]
    return Parcel(pieces, sources | outer.sources, outer.used or used, lines | outer.lines)


def unpack(parcel: Parcel) -> Contents:
    """The reverse of `pack`. Parcels come only from a client, which may run any code here anyway."""
    for file, lines in parcel.lines.items():
        linecache.cache[file] = (0, None, lines, file)
    set_up(parcel.used, parcel.sources)
    unpickler = _unpickler(parcel)
    function, modules = unpickler.load(), dict[str, ModuleType]()
    while isinstance(found := unpickler.load(), dict):
        modules |= found
    for home, name, definition in found:
        module = modules.setdefault(home, sys.modules[home] if home == "__main__" else ModuleType(home))
        setattr(module, name, definition)
        if home in parcel.sources:  # which marks it as the user's
            module.__file__ = parcel.sources[home].file
    return Contents(function, modules, parcel._replace(pieces=[]))


def copy_of(function: Any) -> Any:
    """A copy that has its own data and globals; or the thing itself, if it cannot be packed."""
    with suppress(InputError):
        return _unpickler(pack(function)).load()
    return function


def _unpickler(parcel: Parcel) -> pickle.Unpickler:
    body, *arrays = parcel.pieces
    return pickle.Unpickler(io.BytesIO(body), buffers=map(bytearray, arrays))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self) -> None:
        self.body, self.arrays = io.BytesIO(), list[memoryview]()
        super().__init__(self.body, 5, partial(_stays_inside, self.arrays))
        self.imported: set[str] = set()
        self.files: set[str] = set()
        self.homes: set[str] = set()
        self.named: list[tuple[str, str, Any]] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type):
            home, name = str(value.__module__), value.__qualname__
            self.homes.add(home)
            if is_users(value) and getattr(sys.modules.get(home), name, None) is value:
                self.named.append((home, name, value))
        if isinstance(value, ModuleType) and is_users_module(value):
            self.homes.add(value.__name__)
            # State set afterwards, unlike cloudpickle's own way, lets two modules import each other.
            state = {
                k: v for k, v in vars(value).items() if k not in ("__builtins__", "__loader__", "__spec__")
            }
            return ModuleType, (value.__name__,), state
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED_FUNCTION) and is_users(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType) and is_users(value):
            if value.__code__.co_filename not in self.files:
                linecache.checkcache(value.__code__.co_filename)
                self.files.add(value.__code__.co_filename)
            package = value.__globals__.get("__package__") or ""
            self.imported.update(
                (package if level else name).partition(".")[0]
                for name, _, level in imports_in(value.__code__)
            )
        return super().reducer_override(value)


def _stays_inside(arrays: list[memoryview], array: pickle.PickleBuffer) -> bool:
    if large := array.raw().nbytes >= _SEPARATE:
        arrays.append(array.raw())
    return not large


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def nested(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def imports_in(code: CodeType) -> Iterator[tuple[str, tuple[str, ...] | None, int]]:
    """Each import that this code makes as it runs: the module, the names taken from it, and its dots."""
    steps = [
        step for each in nested(code) for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"
    ]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield step.argval, names.argval, level.argval


def _package(top: str) -> list[tuple[str, ModuleType]]:
    """A top-level module of the user's, with its submodules. For an installed one, nothing."""
    if top and top not in sys.modules:
        with suppress(ImportError):
            spec = importlib.util.find_spec(top)
            if spec and spec.has_location and is_users_path(str(spec.origin)):
                importlib.import_module(top)
    loaded = list(sys.modules.items())
    return [(n, m) for n, m in loaded if n.partition(".")[0] == top != "__main__" and is_users_module(m)]


@contextmanager
def _by_value() -> Iterator[dict[str, ModuleType]]:
    """Have cloudpickle treat the user's importable modules as it does `__main__`. Gives them by name."""
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        loaded = {n: m for n, m in list(sys.modules.items()) if is_users_module(m) and m.__name__ == n}
        modules = [module for name, module in loaded.items() if name not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield loaded
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
