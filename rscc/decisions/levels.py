"""Checking the levels of one decision."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from rscc.core.checks import Finite, Positive, brief, check
from rscc.core.errors import InputError

MAX_LEVELS = 1000
Level = str | int | float | bool


def checked_levels(given: Any) -> tuple[Level, ...]:
    """A list, or a table such as { from = 3, to = 7, step = 1 }. Numbers are put in order."""
    if isinstance(given, Mapping):
        given = _stepped(given)
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"{brief(given)} is no list of levels. Give one, such as [1, 2, 3].")
    levels = [_checked(level) for level in islice(given, MAX_LEVELS + 1)]
    if not 1 <= len(levels) <= MAX_LEVELS:
        found = f"over {MAX_LEVELS:,}" if levels else "no"
        raise InputError(f"it has {found} levels. Give 1 to {MAX_LEVELS:,}.")
    if len(set(levels)) < len(levels) or len(set(map(str, levels))) < len(levels):
        repeated = max(
            (Counter(each).most_common(1)[0] for each in (levels, map(str, levels))), key=lambda pair: pair[1]
        )
        raise InputError(f"the level {repeated[0]!r} comes twice. Give each once.")
    return tuple(sorted(levels) if is_ordered(levels) else levels)


def is_ordered(levels: Iterable[Level]) -> bool:
    """Whether they are all numbers."""
    return all(type(level) in (int, float) for level in levels)


def _stepped(table: Mapping[str, Any]) -> list[Any]:
    if not {"from", "to"} <= table.keys() <= {"from", "to", "step"}:
        raise InputError(f"{brief(table)} is no range. Write {{ from = 3, to = 7, step = 1 }}, or a list.")
    given = table["from"], table["to"], table.get("step", 1)
    for key, value, rule in zip(("from", "to", "step"), given, (Finite, Finite, Positive), strict=True):
        check(key, value, rule)
    first, last, step = (Decimal(str(value)) for value in given)  # so that 0.1 + 0.2 is 0.3
    kind = int if isinstance(given[0], int) and isinstance(given[2], int) else float
    return [kind(first + i * step) for i in range(min(math.floor((last - first) / step), MAX_LEVELS) + 1)]


def _checked(level: object) -> Level:
    plain: Any = level.item() if isinstance(level, np.generic) else level
    if (type(plain) is str and plain.strip()) or (type(plain) in (bool, int, float) and abs(plain) <= 2**53):
        return plain  # type: ignore[no-any-return]
    raise InputError(f"the level {brief(level)} must be text, true or false, or a number below 9e15 in size.")
