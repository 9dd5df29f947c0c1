"""Short digests of data, made without copying it."""

from __future__ import annotations

import array
import hashlib
import pickle
import random
import re
from contextlib import suppress
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

# They hold no data of a model's, or only a state that differs from one process to the next.
_PASSED_OVER = (type, FunctionType, ModuleType, random.Random, np.random.Generator, np.random.RandomState)
_INCIDENTAL = re.compile(r"^/|^\w:\\|0x|[0-9a-f]{8}|\d+\.\d+\.\d+|\d\d:\d\d:\d\d")
_tables: dict[str, str] = {}


def digest(*parts: Any) -> str:
    """Of text or bytes, end to end."""
    sink = _Sink()
    for part in parts:
        sink.write(part)
    return sink.digest()


def digest_array(values: Any) -> str:
    """Of an array's type, shape and bytes."""
    simple = type(values) is np.ndarray and values.itemsize and values.dtype.names is None
    contents = np.ascontiguousarray(values).reshape(-1).view(np.uint8) if simple else values.tobytes()
    return digest(f"{values.dtype}{values.shape}", contents)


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
    """Of the data that pickle finds in an object.

    What may differ from one process to the next is left out: raw buffers, addresses, times, paths and ids.
    """
    found: list[str] = []

    class Gatherer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if (
                isinstance(value, np.ndarray | array.array)
                and not (data := np.asarray(value)).dtype.hasobject
            ):
                fields = [data[name] for name in data.dtype.names] if data.dtype.names else [data]
                found.extend(digest_array(each) for each in fields if each.dtype.kind not in "SV")
            elif isinstance(value, int | float | str | set | frozenset):
                items = value if isinstance(value, set | frozenset) else [value]
                found.extend(sorted(f"{item!r}," for item in items if _is_data(item)))
            elif not isinstance(value, _PASSED_OVER):
                return None
            return 0

    with suppress(Exception):  # what was found before a lock or an open file still counts
        Gatherer(SimpleNamespace(write=len)).dump(holder)
    return digest(*found) if found else None


def _is_data(item: Any) -> bool:
    if isinstance(item, str):
        return not _INCIDENTAL.search(item)
    return isinstance(item, int | float) and not abs(item) > 1e9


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
