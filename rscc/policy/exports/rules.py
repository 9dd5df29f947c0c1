"""A tree in plain words."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence

from rscc.covariates.coding import Coding
from rscc.simplification.tree import Leaf, Tree

NO_DECISION = "If a value is missing, or a label is not one of those known, there is no decision."


def rules_text(tree: Tree, coding: Coding, systems: Sequence[str]) -> str:
    """A line for each leaf, of which exactly one applies."""
    lines = [
        f"If {condition}: choose {_word(system)}." if condition else f"Always choose {_word(system)}."
        for condition, system in conditions(tree, coding, systems)
    ]
    known = [f"{_word(name)} is {_either(labels)}." for name, labels in coding.categories.items()]
    return "\n".join([*lines, "", *known, NO_DECISION])


def conditions(tree: Tree, coding: Coding, systems: Sequence[str]) -> list[tuple[str, str]]:
    """Each leaf's condition, and its system's label."""
    return [(_condition(leaf, coding), systems[leaf.system]) for leaf in tree.leaves(coding.sizes)]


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
