"""A tree in SQL."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rscc.core.errors import InputError
from rscc.covariates.coding import Coding
from rscc.decisions.labels import grid_of
from rscc.files.labels import differ_loosely
from rscc.policy.exports.rules import as_number, leaf_answers
from rscc.simplification.tree import Leaf, Tree


def sql_text(tree: Tree, coding: Coding, systems: Sequence[str]) -> str:
    """A CASE over columns named as the covariates, whose value is the system's label, or else NULL.

    For a grid it is a list that can follow SELECT, with such a CASE for each decision.
    """
    unusable = []
    for name in coding.names:
        labels = coding.categories.get(name)
        # NaN, infinity, and in SQLite text, all lie outside this range.
        usable = (
            _is_among(coding, name, range(len(labels)))
            if labels
            else f"{_quoted(name)} BETWEEN -1e308 AND 1e308"
        )
        unusable.append(f"{_quoted(name)} IS NULL OR NOT ({usable})")

    def case(values: Mapping[int, Any]) -> str:
        lines = [f"  WHEN {each} THEN NULL" for each in unusable]
        lines += [
            f"  WHEN {_condition(leaf, coding)} THEN {_literal(values[leaf.system])}"
            for leaf in tree.leaves(coding.sizes)
        ]
        return "\n".join(["CASE", *lines, "END"])

    columns = leaf_answers(tree, systems)
    if grid_of(systems) is None:
        return case(*columns.values())
    # One column has one type, so numbers beside text are text too.
    texts = {
        name for name, values in columns.items() if len({isinstance(v, str) for v in values.values()}) > 1
    }
    columns |= {name: {j: str(value) for j, value in columns[name].items()} for name in texts}
    return ",\n".join(f"{case(values)} AS {_quoted(name)}" for name, values in columns.items())


def _literal(value: Any) -> str:
    return _text(value) if isinstance(value, str) else str(value).upper()


def _condition(leaf: Leaf, coding: Coding) -> str:
    parts = [_is_among(coding, coding.names[column], sorted(codes)) for column, codes in leaf.labels.items()]
    for column, (low, high) in leaf.limits.items():
        for sign, end in ((">", low), ("<=", high)):
            parts += [f"{_quoted(coding.names[column])} {sign} {as_number(end)}"] * math.isfinite(end)
    return " AND ".join(parts) or "1 = 1"


def _is_among(coding: Coding, name: str, codes: Iterable[int]) -> str:
    labels, column = coding.categories[name], _quoted(name)
    if not any(isinstance(label, str) for label in labels):
        return f"{column} IN ({', '.join(str(labels[code]).upper() for code in codes)})"
    if not differ_loosely(labels):
        return f"{column} IN ({', '.join(_text(str(labels[code])) for code in codes)})"
    # Databases differ in which letters they lower, so both sides go through the same function.
    known = (f"LOWER({_text(str(labels[code]).replace(' ', ''))})" for code in codes)
    return f"LOWER(REPLACE({column}, ' ', '')) IN ({', '.join(known)})"


def _text(text: str) -> str:
    return _quoted(text, "'")


def _quoted(text: str, mark: str = '"') -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the null character in {text!r}. Rename it, and fit again.")
    return mark + text.replace(mark, 2 * mark) + mark
