"""Expanding one entry of a study file into one for each combination of its swept values."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any

from rscc.core.checks import brief
from rscc.core.errors import InputError, located
from rscc.study.parts import as_table
from rscc.study.plan import MAX_ENTRIES

_DEFAULT_PARTS = {"classifier": "knn", "selector": "kn"}


def expand(table: dict[str, Any], sweep: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination's table, and its swept values by short name. The last key varies fastest."""
    if not isinstance(sweep, dict):
        raise InputError(f"sweep = {brief(sweep)}: it must be a table, such as {{ n0 = [6, 9] }}.")
    axes = dict(_flattened(sweep))
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep: {key} = {brief(values)}: it must be a list of one or more values.")
        if key in ("name", "sweep"):
            raise InputError(f"sweep: {key} cannot be swept. Remove it from the sweep.")
    size = math.prod(len(values) for values in axes.values())
    if size > MAX_ENTRIES:
        raise InputError(
            f"the sweep has {size:,} combinations, and the limit is {MAX_ENTRIES:,}. Sweep fewer values."
        )
    short = [key.rpartition(".")[2] for key in axes]
    names = [
        name if short.count(name) == 1 else key.replace(".", "_")
        for name, key in zip(short, axes, strict=True)
    ]
    for values in itertools.product(*axes.values()):
        variant = copy.deepcopy(table)
        for key, value in sorted(zip(axes, values, strict=True), key=lambda pair: pair[0].count(".")):
            with located(f"sweep: {key}"):
                _assign(variant, key.split("."), copy.deepcopy(value))
        yield variant, {name: _label(value) for name, value in zip(names, values, strict=True)}


def _flattened(sweep: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted design.m as a nested table."""
    for key, value in sweep.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _assign(table: dict[str, Any], path: list[str], value: Any) -> None:
    for key in path[:-1]:
        inner = table.get(key, _DEFAULT_PARTS.get(key))
        if inner is None:
            raise InputError(
                f"the entry has no key {key!r} to sweep inside. Add it, or correct the sweep's key."
            )
        table[key] = inner if isinstance(inner, dict) else as_table(inner)
        table = table[key]
    table[path[-1]] = value


def _label(value: Any) -> int | float | str:
    """A swept value as it appears in names and coordinates."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"[{','.join(str(_label(item)) for item in value)}]"
    if isinstance(value, dict):
        inside = ",".join(f"{key}={_label(item)}" for key, item in value.items() if key != "use")
        return f"{value.get('use', '')}({inside})" if inside else str(value.get("use", ""))
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)
