"""Sending a function to workers that cannot see the user's files.

The user's functions, classes and modules are pickled by value, with whatever data they refer to. Nothing
is left installed on a worker, so an edited model is never stale there, and two users' models cannot collide.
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
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from rscc.core.errors import InputError
from rscc.core.origins import is_users, is_users_module, is_users_path

_registry_lock = threading.Lock()
_modules_lock = threading.Lock()
_CACHED_FUNCTION = type(lru_cache(int))


@dataclass(frozen=True)
class Contents:
    """An unpacked parcel."""

    function: Any
    modules: dict[str, ModuleType]  # those of the user's that the function imports only when it runs
    lines: dict[str, list[str]]  # the user's source, for tracebacks

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Let the function's own imports and tracebacks work, for a while."""
        for file, lines in self.lines.items():
            linecache.cache[file] = (0, None, lines, file)
        if not self.modules:
            yield
            return
        with _modules_lock:
            displaced = {name: sys.modules[name] for name in self.modules if name in sys.modules}
            sys.modules.update(self.modules)
            try:
                yield
            finally:
                for name in self.modules:
                    sys.modules.pop(name, None)
                sys.modules.update(displaced)


def pack(function: Any) -> bytes:
    """The parcel for a function, or for any callable object."""
    modules: dict[str, ModuleType] = {}
    try:
        while True:  # a module that is added may itself import others
            buffer = io.BytesIO()
            pickler = _Pickler(buffer)
            with _by_value():
                pickler.dump((function, modules))
            needed = {
                name: module for top in sorted(pickler.imported) for name, module in _users_package(top)
            }
            if needed.keys() <= modules.keys():
                return pickle.dumps(
                    (buffer.getvalue(), {file: linecache.getlines(file) for file in pickler.files})
                )
            modules |= needed
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        raise InputError(
            f"the model cannot be sent to workers: {error}. Create such an object (an open file, a lock, "
            "a connection) inside the function that uses it, or run in this process with --workers 0."
        ) from None


def unpack(parcel: bytes) -> Contents:
    """The reverse of `pack`. Parcels come only from a client, which may run any code here anyway."""
    body, lines = pickle.loads(parcel)
    function, modules = pickle.loads(body)
    return Contents(function, modules, lines)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, buffer: io.BytesIO) -> None:
        super().__init__(buffer)
        self.imported: set[str] = set()
        self.files: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and is_users_module(value):
            # State set afterwards, unlike cloudpickle's own way, lets two modules import each other.
            state = {
                k: v for k, v in vars(value).items() if k not in ("__builtins__", "__loader__", "__spec__")
            }
            return _empty_module, (value.__name__,), state
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED_FUNCTION) and is_users(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType) and is_users(value):
            if value.__code__.co_filename not in self.files:
                linecache.checkcache(value.__code__.co_filename)
                self.files.add(value.__code__.co_filename)
            package = value.__globals__.get("__package__") or ""
            self.imported.update((name or package).partition(".")[0] for name in _imports(value.__code__))
        return super().reducer_override(value)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _imports(code: CodeType) -> Iterator[str]:
    """The modules that this code imports as it runs; "" stands for a relative import."""
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for i, instruction in enumerate(instructions):
        if instruction.opname == "IMPORT_NAME":
            yield "" if instructions[i - 2].argval else instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant)


def _users_package(top: str) -> list[tuple[str, ModuleType]]:
    """A top-level module of the user's, with its submodules. For an installed one, nothing."""
    if top and top not in sys.modules:
        with suppress(ImportError):
            spec = importlib.util.find_spec(top)
            if spec and spec.has_location and is_users_path(str(spec.origin)):
                importlib.import_module(top)
    loaded = list(sys.modules.items())
    return [(n, m) for n, m in loaded if n.partition(".")[0] == top != "__main__" and is_users_module(m)]


@contextmanager
def _by_value() -> Iterator[None]:
    """Have cloudpickle treat the user's importable modules as it does `__main__`."""
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [
            m
            for n, m in list(sys.modules.items())
            if is_users_module(m) and m.__name__ == n and n not in already
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
