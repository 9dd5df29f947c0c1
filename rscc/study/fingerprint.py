"""A flat, comparable account of everything in a problem or a procedure that can change its results.

It follows the user's functions into the values that they refer to, and a library's objects as pickle would.
Each entry is exact, or says that it is not: see `core/fingerprints.py`.
"""

from __future__ import annotations

import copyreg
import dataclasses
import datetime
import dis
import enum
import json
import logging
import numbers
import os
import random
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from rscc.core import fingerprints as marks
from rscc.core.fingerprints import DIGEST, EXACT, INSIDES, MARKS, UNKNOWN, Fingerprint, digest
from rscc.core.origins import is_users, is_users_module
from rscc.isolation.parcel import nested
from rscc.simulation.problem import Problem
from rscc.study.user_code import Sources

_MAX_LISTED = 20  # items of a container; a longer one gets a single digest
_MAX_TEXT, _MAX_DEPTH, _MAX_PATHS = 60, 60, 100
_PLAIN = (type(None), str, numbers.Number, range, enum.Enum, datetime.date, datetime.timedelta)
# They hold no data of a model's. A generator's state is for a replay to judge.
_LOCKS = type(threading.Lock()), type(threading.RLock()), threading.local
_STATELESS = (logging.Logger, *_LOCKS, random.Random, np.random.Generator, np.random.RandomState)
_NOT_RESULTS = {"name", "timeout", "retries", "on_failure", "guard"}  # of a problem
_earlier: dict[str, Fingerprint] = {}  # what a part was before it changed itself, by a digest of what it is
_Parts = list[tuple[str, Any]]


def fingerprint(part: object, sources: Sources, arguments: Mapping[str, Any]) -> Fingerprint:
    """`sources` are the files behind the part, and `arguments` those given to the user's factories."""
    account = _walked(part, sources) | {marks.KIND: "2"}
    for key, value in arguments.items():
        text = json.dumps(value, default=str, sort_keys=True)
        account[f"arguments.{key}"] = text if len(text) <= _MAX_TEXT else digest(text)
    for file, digests in sorted(sources.items()):
        for key, new in zip((marks.SOURCE_OF + file.name, marks.CODE_OF + file.name), digests, strict=True):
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
    walk, account, home = _Walk(sources), Fingerprint(), next(iter(sources), Path("here").absolute()).parent
    for path, text in walk.describe("", part, 0):
        account[path] = _summary(EXACT, [account[path], text]) if path in account else text
    paths = [(file, os.path.relpath(file, home)) for file in walk.paths]
    if len(paths) > _MAX_PATHS:
        paths = [(digest(ascii(walk.paths)), digest(ascii([relative for _, relative in paths])))]
    account |= {f"{marks.PATH}{i}": "\n".join(both) for i, both in enumerate(paths)}
    return dict(_earlier.get(digest(ascii(account)), account))


class _Walk:
    def __init__(self, sources: Sources) -> None:
        self.paths: list[str] = []  # the absolute ones, which are judged apart because a project may move
        self._hashed_files = {str(file) for file in sources}
        self._seen: dict[int, tuple[str, object]] = {}  # each is held, so that its id is not reused

    def describe(self, path: str, value: Any, depth: int) -> Iterator[tuple[str, str]]:
        if (leaf := self._leaf(value, depth)) is not None:
            yield path, leaf
        elif id(value) in self._seen and not isinstance(value, tuple):
            yield path, EXACT + self._seen[id(value)][0]
        else:
            self._seen[id(value)] = path, value
            kind, parts, hidden = self._open(value, depth)
            yield from [(path or "kind", kind)] * bool(kind)
            found = [
                item
                for key, part in parts
                for item in self.describe(f"{path}.{key}" if path else key, part, depth + 1)
            ]
            if len(parts) > _MAX_LISTED:
                yield path or "contents", _summary(DIGEST, (text for _, text in found), kind + ascii(found))
            else:
                yield from found
            if hidden:
                yield path + marks.MORE, self._whole(EXACT, hidden, depth, path)

    def _whole(self, mark: str, value: Any, depth: int, path: str = "") -> str:
        """One digest of all that is in it."""
        found = list(self.describe(path, value, depth + 1))
        return _summary(mark, (text for _, text in found), ascii(found))

    def _each(self, items: Iterable[Any], depth: int) -> list[str]:
        return [self._leaf(item, depth) or self._whole(EXACT, item, depth) for item in items]

    def _leaf(self, value: Any, depth: int) -> str | None:
        """The text of a value that has no parts worth naming."""
        if depth > _MAX_DEPTH:
            return UNKNOWN
        if isinstance(value, str | Path) and os.path.isabs(value):  # noqa: PTH117  (a Path of each text is slow)
            self.paths.append(str(value))
            return f"the path of {Path(value).name}" if Path(value).suffix else "a folder"
        value = value.as_posix() if isinstance(value, Path) else value
        if isinstance(value := value.item() if isinstance(value, np.generic) else value, _PLAIN):
            return repr(value) if len(repr(value)) <= _MAX_TEXT else digest(ascii(value))
        if isinstance(value, bytes | bytearray):
            return digest(value)
        if isinstance(value, set | frozenset):
            return _summary(DIGEST, sorted(self._each(sorted(value, key=repr), depth)))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return _of_array(value)
        return None

    def _open(self, value: Any, depth: int) -> tuple[str, _Parts, list[Any]]:
        """What kind of thing this is, the parts that a message can name, and any others."""
        cls, own = type(value), getattr(value, "__dict__", None)
        subclass = [cls, own] if is_users(cls) else []
        if isinstance(value, Mapping):
            parts = [(k if isinstance(k, str) else str(i), item) for i, (k, item) in enumerate(value.items())]
            default = [factory] if (factory := getattr(value, "default_factory", None)) else []
            return _summary(DIGEST, self._each(value, depth)), parts, subclass + default
        if isinstance(value, np.ndarray):
            items = value.ravel().tolist()
            return f"{EXACT}{value.shape}", [(str(i), item) for i, item in enumerate(items)], []
        if isinstance(value, list | tuple | deque):
            return EXACT * (not value), [(str(i), item) for i, item in enumerate(value)], subclass
        if isinstance(value, MethodType):
            return "", [("self", value.__self__), ("method", value.__func__)], []
        if isinstance(value, partial):
            return "", [("function", value.func), ("args", value.args), *value.keywords.items()], []
        if isinstance(value, ModuleType):
            return value.__name__, [], []
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            return "", [(k, getattr(value, k)) for k in ("__func__", "fget", "func") if hasattr(value, k)], []
        if isinstance(value, FunctionType) and is_users(value):
            return self._open_function(value, depth)
        if isinstance(value, type) and is_users(value):
            return _open_class(value)
        if not isinstance(value, type) and is_users(getattr(value, "__wrapped__", int)):
            return "", [("wrapped", value.__wrapped__)], []
        if callable(value) and isinstance(getattr(value, "__qualname__", None), str):
            held = [*dict(_closure(value)).values(), getattr(value, "__self__", None)]
            held = [each for each in held if not isinstance(each, ModuleType | None)]
            return ("", [], []) if _is_ours(value) else (value.__qualname__, [], held)
        if (parts_or_none := _attributes(value)) is not None:
            return "" if cls.__name__.startswith("_") else cls.__name__, parts_or_none, []
        return self._open_foreign(value, depth)

    def _open_foreign(self, value: Any, depth: int) -> tuple[str, _Parts, list[Any]]:
        """The commonest objects of libraries are taken by their meaning, which outlasts an upgrade."""
        cls = type(value)
        if cls.__module__.startswith("pandas") and hasattr(value, "to_csv"):
            columns = [column for _, column in value.items()] if value.ndim == 2 else [value]
            table = [(each.name, str(each.dtype), each.to_numpy()) for each in (value.index, *columns)]
            return self._whole(EXACT, table, depth), [], []
        if cls.__name__.endswith("_frozen") and hasattr(value, "ppf") and hasattr(value, "dist"):
            family = value.dist
            with np.errstate(all="ignore"):  # the quantiles are what a release before 0.2 kept
                quantiles = " ".join(f"{q:.9g}" for q in np.ravel(value.ppf(np.linspace(0.001, 0.999, 199))))
            is_stock = type(family).__name__ == f"{family.name}_gen" and not is_users(type(family))
            return digest(quantiles), [], [family.name if is_stock else family, value.args, value.kwds]
        if cls.__name__.endswith("KDTree"):  # whose pickle holds addresses
            return self._whole(EXACT, np.asarray(value.data), depth), [], []
        try:
            reduced = copyreg.dispatch_table.get(cls, lambda each: each.__reduce_ex__(4))(value)
            pieces = [list(each) if isinstance(each, Iterator) else each for each in reduced[1:]]
        except Exception:
            return UNKNOWN + cls.__name__, [], []
        return self._whole(INSIDES, [cls.__name__, pieces], depth), [], []

    def _open_function(self, function: FunctionType, depth: int) -> tuple[str, _Parts, list[Any]]:
        codes = list(nested(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        steps = (step for code in codes for step in dis.get_instructions(code))
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = [(name, function.__globals__[name]) for name in sorted(loaded & function.__globals__.keys())]
        for alias, module in list(used):
            if isinstance(module, ModuleType) and is_users_module(module):
                used += [(f"{alias}.{name}", vars(module)[name]) for name in names if name in vars(module)]
        used += [*_closure(function), ("defaults", function.__defaults__)]
        used += (function.__kwdefaults__ or {}).items()
        attributes = list(vars(function).values())
        if function.__code__.co_filename in self._hashed_files:
            # The file's digest covers the code, and unlike bytecode it outlives a version of Python.
            return function.__name__, used, attributes
        constants = [
            [self._leaf(k, depth) or (ascii(k) if isinstance(k, tuple) else "") for k in code.co_consts]
            for code in codes
        ]
        program = [(code.co_code, code.co_names, texts) for code, texts in zip(codes, constants, strict=True)]
        kind = _summary(DIGEST, (text for each in constants for text in each), ascii(program))
        return kind, used, attributes


def _summary(mark: str, texts: Iterable[str], whole: str | None = None) -> str:
    """A digest of the texts, or of the `whole` that they are in. It is no more trusted than any of them."""
    listed = list(texts)
    least = max({mark} | ({text[:1] for text in listed} & set(MARKS)), key=MARKS.index)
    return least + digest(ascii(listed) if whole is None else whole)[1:]


def _of_array(values: Any) -> str:
    if isinstance(values, np.ma.MaskedArray):
        return _summary(EXACT, map(_of_array, (values.data, np.ma.getmaskarray(values))))
    simple = type(values) is np.ndarray and values.itemsize and values.dtype.names is None
    contents = np.ascontiguousarray(values).reshape(-1).view(np.uint8) if simple else values.tobytes()
    return digest(f"{values.dtype}{values.shape}", contents)


def _open_class(cls: type) -> tuple[str, _Parts, list[Any]]:
    members = [item for base in cls.__mro__ if is_users(base) for item in vars(base).items()]
    named = [(k, v) for k, v in members if not k.startswith(("__", "_abc")) or k in ("__init__", "__call__")]
    # From Python 3.14, a class's annotations are a function too.
    methods = [v for k, v in members if isinstance(v, FunctionType) and not k.startswith("__annotate")]
    return cls.__name__, named, [each for each in methods if cls.__name__ in each.__code__.co_qualname]


def _closure(function: Any) -> Iterator[tuple[str, Any]]:
    for i, cell in enumerate(function.__closure__ or () if isinstance(function, FunctionType) else ()):
        with suppress(ValueError):  # a variable that is not yet assigned
            yield function.__code__.co_freevars[i], cell.cell_contents


def _attributes(value: Any) -> _Parts | None:
    """None for a library's object that must be taken whole."""
    cls = type(value)
    slots = [name for base in cls.__mro__ for name in getattr(base, "__slots__", ()) if name[:2] != "__"]
    state = {**getattr(value, "__dict__", {}), **{name: getattr(value, name, None) for name in slots}}
    state = {k: v for k, v in state.items() if not isinstance(getattr(cls, k, None), cached_property)}
    if _is_ours(cls):
        # A field that was added later counts only when it is used, so that older stores still match.
        ignored = {
            f.name
            for f in (dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ())
            if not f.compare or (f.metadata.get("added_later") and state[f.name] == f.default)
        } | (_NOT_RESULTS if cls is Problem else set())
        return [(k, v) for k, v in state.items() if not k.startswith("_") and k not in ignored]
    if is_users(cls):
        return [*state.items(), ("class", cls)]
    if hasattr(value, "get_params"):
        return [*value.get_params(deep=False).items(), *((k, v) for k, v in state.items() if k.endswith("_"))]
    return list(state.items()) if cls is SimpleNamespace else [] if isinstance(value, _STATELESS) else None


def _is_ours(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "rscc"
