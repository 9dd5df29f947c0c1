"""Short digests of data, made without copying it."""

from __future__ import annotations

import hashlib
import pickle
import random
from contextlib import suppress
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

# They hold no data of a model's, or only a state that differs from one process to the next.
_PASSED_OVER = (type, FunctionType, ModuleType, random.Random, np.random.Generator, np.random.RandomState)
_tables: dict[str, str] = {}


def digest(*parts: Any) -> str:
    """Of text or bytes, end to end."""
    sink = _Sink()
    for part in parts:
        sink.write(part)
    return sink.digest()


def digest_array(array: Any) -> str:
    """Of an array's type, shape and bytes."""
    simple = type(array) is np.ndarray and array.itemsize and array.dtype.names is None
    contents = np.ascontiguousarray(array).reshape(-1).view(np.uint8) if simple else array.tobytes()
    return digest(f"{array.dtype}{array.shape}", contents)


def digest_table(table: Any) -> str:
    """Of a pandas object's CSV text. That is slow to write, so it is remembered by the object's pickle."""
    pickled, written = _Sink(), _Sink()
    with suppress(Exception):
        pickle.dump(table, pickled, protocol=5)
        if (key := pickled.digest()) not in _tables:
            table.to_csv(written)
            _tables[key] = written.digest()
        return _tables[key]
    return digest(table.to_csv())


def digest_held(holder: Any) -> str | None:
    """Of the numbers and arrays that pickle finds in an object. Its text may hold paths."""
    found: list[str] = []

    class Gatherer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if isinstance(value, np.ndarray) and not value.dtype.hasobject:
                found.append(digest_array(value))
            elif isinstance(value, bytes | bytearray):
                found.append(digest(value))
            elif isinstance(value, int | float):
                found.append(f"{value!r},")
            elif isinstance(value, set | frozenset):  # whose order differs from one process to the next
                found.extend(sorted(repr(item) for item in value if isinstance(item, int | float)))
            elif not isinstance(value, _PASSED_OVER):
                return None
            return 0

    with suppress(Exception):  # what was found before a lock or an open file still counts
        Gatherer(SimpleNamespace(write=len)).dump(holder)
    return digest(*found) if found else None


class _Sink:
    """As much of a file as pickle and pandas need."""

    def __init__(self) -> None:
        self._running = hashlib.sha256()

    def write(self, data: Any) -> None:
        if isinstance(data, pickle.PickleBuffer):
            data = data.raw()
        self._running.update(data.encode(errors="replace") if isinstance(data, str) else data)

    def __iter__(self) -> Any:
        return iter(())

    def digest(self) -> str:
        return "#" + self._running.hexdigest()[:16]
