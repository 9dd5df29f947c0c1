"""A tree in plain words."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rscc.covariates.coding import Coding
from rscc.decisions.labels import answers, grid_of
from rscc.files.labelling import SELECTION
from rscc.simplification.tree import Leaf, Tree

NO_DECISION = "If a value is missing, or a label is not one of those known, there is no decision."


def rules_text(tree: Tree, coding: Coding, systems: Sequence[str]) -> str:
    """A line for each leaf, of which exactly one applies."""
    pairs = (
        (_condition(leaf, coding), _in_words(leaf.system, systems)) for leaf in tree.leaves(coding.sizes)
    )
    lines = [
        f"If {condition}: choose {system}." if condition else f"Always choose {system}."
        for condition, system in pairs
    ]
    known = [f"{_word(name)} is {_either(labels)}." for name, labels in coding.categories.items()]
    return "\n".join([*lines, "", *known, NO_DECISION])


def conditions(tree: Tree, coding: Coding, systems: Sequence[str]) -> list[tuple[str, str]]:
    """Each leaf's condition, and its system's label."""
    return [(_condition(leaf, coding), systems[leaf.system]) for leaf in tree.leaves(coding.sizes)]


def leaf_answers(tree: Tree, systems: Sequence[str]) -> dict[str, dict[int, Any]]:
    """For each decision, or for a list's `selection`: its value in each of the tree's systems."""
    held = np.unique(tree.systems[tree.systems >= 0])
    return {
        name: dict(zip(held.tolist(), values.tolist(), strict=True))
        for name, values in answers(systems, held, SELECTION).items()
    }


def _in_words(system: int, systems: Sequence[str]) -> str:
    if (grid := grid_of(systems)) is None:
        return _word(systems[system])
    levels = (_word(level) if isinstance(level, str) else level for level in grid[system])
    return ", ".join(f"{_word(name)} = {level}" for name, level in zip(grid.decisions, levels, strict=True))


def as_number(value: float) -> str:
    """The shortest text that reads back as this value."""
    return repr(value).removesuffix(".0")


def _condition(leaf: Leaf, coding: Coding) -> str:
    parts = []
    for column, name in enumerate(coding.names):
        if column in leaf.labels:
            labels, held = coding.categories[name], leaf.labels[column]
            others = [label for code, label in enumerate(labels) if code not in held]
            listed = _either([labels[code] for code in sorted(held)])
            parts.append(
                f"{_word(name)} is {f'not {_either(others)}' if len(others) < len(held) - 1 else listed}"
            )
        elif column in leaf.limits:
            low, high = leaf.limits[column]
            ends = [f"above {as_number(low)}"] * math.isfinite(low) + [
                f"up to {as_number(high)}"
            ] * math.isfinite(high)
            parts.append(f"{_word(name)} is {' and '.join(ends)}")
    return ", and ".join(parts)


def _either(labels: Sequence[object]) -> str:
    *others, last = (_word(str(label)) for label in labels)
    return f"{', '.join(others)} or {last}" if others else last


def _word(text: str) -> str:
    """The text, in quotes if it could be taken for a part of the sentence."""
    plain = re.fullmatch(r"\w[\w.:/-]*( [\w.:/-]+)*", text) and not {"or", "and", "not", "is"} & set(
        text.split()
    )
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())
