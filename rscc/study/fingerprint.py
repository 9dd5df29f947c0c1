"""A flat, comparable account of everything in a problem or a procedure that can change its results.

It follows the user's functions into the values that they refer to, so a changed constant or data table is
noticed wherever it came from. Files that a simulator opens while it runs are watched as it runs.
"""

from __future__ import annotations

import dataclasses
import datetime
import dis
import enum
import json
import numbers
import sys
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from rscc.core.origins import is_users, is_users_module
from rscc.core.revisions import CODE_OF, HELD_BY, SOURCE_OF
from rscc.simulation.problem import Problem
from rscc.study.digests import digest, digest_array, digest_held, digest_table
from rscc.study.user_code import Sources

Fingerprint = dict[str, str]
_MAX_LISTED = 20  # items of a container; a longer one gets a single digest
_MAX_TEXT = 60
_MAX_DEPTH = 40
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_earlier: dict[
    str, Fingerprint
] = {}  # what a part was before it changed itself, by the digest of what it became


def fingerprint(part: object, sources: Sources, arguments: Mapping[str, Any]) -> Fingerprint:
    """`sources` are the files behind the part, and `arguments` those given to the user's factories."""
    account = _walked(part, sources)
    for key, value in arguments.items():
        text = json.dumps(value, default=str, sort_keys=True)
        account[f"arguments.{key}"] = text if len(text) <= _MAX_TEXT else digest(text)
    for file, digests in sorted(sources.items()):
        for key, new in zip((SOURCE_OF + file.name, CODE_OF + file.name), digests, strict=True):
            account[key] = digest(account.get(key, "") + new)
    return account


@contextmanager
def forgiving(parts: Sequence[tuple[object, Sources]]) -> Iterator[None]:
    """What these parts do to themselves within the block, such as filling a memo, will be no change."""
    before = [_walked(*each) for each in parts]
    try:
        yield
    finally:
        for each, old in zip(parts, before, strict=True):
            if (new := _walked(*each)) != old:
                _earlier[digest(ascii(new))] = old


def _walked(part: object, sources: Sources) -> Fingerprint:
    account = dict(_Walk({str(file) for file in sources}).describe("", part, 0))
    return dict(_earlier.get(digest(ascii(account)), account))


class _Walk:
    def __init__(self, hashed_files: set[str]) -> None:
        self._hashed_files = hashed_files
        self._seen: dict[int, object] = {}

    def describe(self, path: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        leaf = _leaf(value)
        if leaf is not None:
            yield path, leaf
            return
        if depth > _MAX_DEPTH or (id(value) in self._seen and not isinstance(value, tuple)):
            return
        self._seen[id(value)] = value  # held, so that its id is not reused
        kind, children = self._open(value)
        if kind:
            yield path or "kind", kind
        if _is_a_librarys(value) and (held := digest_held(value)):
            yield HELD_BY + path, held
        found = (
            item
            for key, child in children
            for item in self.describe(f"{path}.{key}" if path else key, child, depth + 1)
        )
        if len(children) <= _MAX_LISTED:
            yield from found
            return
        listed = list(found)
        yield (
            path or "contents",
            digest(kind + ascii([each for each in listed if not each[0].startswith(HELD_BY)])),
        )
        if inner := [each for each in listed if each[0].startswith(HELD_BY)]:
            yield f"{HELD_BY}{path}.contents", digest(ascii(inner))

    def _open(self, value: Any) -> tuple[str, list[tuple[str, Any]]]:
        """What kind of thing this is, and the things inside it."""
        cls = type(value)
        if isinstance(value, Mapping):
            return digest(ascii([_leaf(key) for key in value])), [
                (key if isinstance(key, str) else str(i), item) for i, (key, item) in enumerate(value.items())
            ]
        if isinstance(value, list | tuple | deque | np.ndarray):
            return "", [
                (str(i), item)
                for i, item in enumerate(value.flat if isinstance(value, np.ndarray) else value)
            ]
        if isinstance(value, MethodType):
            return "", [("self", value.__self__), ("method", value.__func__)]
        if isinstance(value, partial):
            return "", [("function", value.func), ("args", value.args), *value.keywords.items()]
        if isinstance(value, ModuleType):
            return value.__name__, []
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            return "", [
                (name, getattr(value, name)) for name in ("__func__", "fget", "func") if hasattr(value, name)
            ]
        if isinstance(value, FunctionType) and is_users(value):
            return self._open_function(value)
        if isinstance(value, type) and is_users(value):
            members = [item for base in value.__mro__ if is_users(base) for item in vars(base).items()]
            return value.__name__, [
                (k, v)
                for k, v in members
                if not k.startswith(("__", "_abc")) or k in ("__init__", "__call__")
            ]
        if not isinstance(value, type) and is_users(getattr(value, "__wrapped__", int)):
            return "", [("wrapped", value.__wrapped__)]
        if callable(value) and isinstance(getattr(value, "__qualname__", None), str):
            return "" if _is_ours(value) else value.__qualname__, []
        return ("" if cls.__name__.startswith("_") else cls.__name__), _attributes(value)

    def _open_function(self, function: FunctionType) -> tuple[str, list[tuple[str, Any]]]:
        codes = list(_nested(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        loaded = {
            step.argval for code in codes for step in dis.get_instructions(code) if step.opname in _LOADS
        }
        used = [(name, function.__globals__[name]) for name in sorted(loaded & function.__globals__.keys())]
        for alias, module in list(used):
            if isinstance(module, ModuleType) and is_users_module(module):
                used += [(f"{alias}.{name}", vars(module)[name]) for name in names if name in vars(module)]
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that is not yet assigned
                used.append((name, cell.cell_contents))
        used += [("defaults", function.__defaults__), *(function.__kwdefaults__ or {}).items()]
        if function.__code__.co_filename in self._hashed_files:
            # The file's digest covers the code, and unlike bytecode it outlives a version of Python.
            return function.__name__, used
        program = [
            (
                c.co_code,
                c.co_names,
                [_leaf(k) or (ascii(k) if isinstance(k, tuple) else "") for k in c.co_consts],
            )
            for c in codes
        ]
        return digest(ascii(program)), used


def _leaf(value: Any) -> str | None:
    """The text of a value that has no parts worth naming."""
    if isinstance(value, str | Path) and Path(value).is_absolute():
        return f"the path of {Path(value).name}" if Path(value).suffix else "a folder"  # a project may move
    if isinstance(value, Path):
        value = value.as_posix()
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(
        value, str | numbers.Number | range | enum.Enum | datetime.date | datetime.timedelta
    ):
        return repr(value) if len(repr(value)) <= _MAX_TEXT else digest(ascii(value))
    if isinstance(value, bytes | bytearray):
        return digest(value)
    if isinstance(value, set | frozenset):
        return digest(ascii(sorted(_leaf(item) or type(item).__name__ for item in value)))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return digest_array(value)
    package = type(value).__module__.partition(".")[0]
    if package == "pandas" and hasattr(value, "to_csv"):
        return digest_table(value)
    if package == "scipy" and (inverse := getattr(value, "ppf", None) or getattr(value, "icdf", None)):
        try:
            return digest(" ".join(f"{q:.9g}" for q in np.ravel(inverse(np.linspace(0.001, 0.999, 199)))))
        except (TypeError, ValueError):  # a family without its parameters
            return str(getattr(value, "name", "a distribution"))
    return None


def _attributes(value: Any) -> list[tuple[str, Any]]:
    cls = type(value)
    state = dict(getattr(value, "__dict__", {}))
    state |= {
        name: getattr(value, name, None)
        for name in getattr(cls, "__slots__", ())
        if not name.startswith("__")
    }
    state = {
        name: item
        for name, item in state.items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }
    if _is_ours(cls):
        # A field that was added later counts only when it is used, so that older stores still match.
        ignored = {
            f.name
            for f in (dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ())
            if not f.compare or (f.metadata.get("added_later") and state[f.name] == f.default)
        }
        ignored |= {"name", "timeout", "retries", "on_failure", "guard"} if cls is Problem else set()
        return [
            (name, item) for name, item in state.items() if not name.startswith("_") and name not in ignored
        ]
    if is_users(cls):
        return [*state.items(), ("class", cls)]
    if hasattr(value, "get_params"):
        return [*value.get_params(deep=False).items(), *((k, v) for k, v in state.items() if k.endswith("_"))]
    if cls is SimpleNamespace:
        return list(state.items())
    if cls.__module__.partition(".")[0] in sys.stdlib_module_names:  # a logger, a lock, an open file
        return []
    return [(name, item) for name, item in state.items() if _leaf(item) is not None]


def _is_a_librarys(value: Any) -> bool:
    """Whether this object's data may lie deeper than the walk follows it."""
    cls = type(value.__self__ if isinstance(value, BuiltinMethodType) else value)
    plain = cls.__module__ in ("builtins", "types", "functools", "collections") and cls is type(value)
    wraps = is_users(getattr(value, "__wrapped__", int))
    return not (plain or wraps or isinstance(value, type) or _is_ours(cls) or is_users(cls))


def _is_ours(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "rscc"


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
