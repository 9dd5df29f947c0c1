"""A tree or formulas in plain words."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence

import numpy as np

from rscc.core.amounts import amount
from rscc.covariates.coding import Coding
from rscc.decisions.labels import grid_of
from rscc.policy.exports.subject import Factor, Subject
from rscc.simplification.formulas import Formulas
from rscc.simplification.tree import Leaf, Tree

NO_DECISION = "If a value is missing, or a label is not one of those known, there is no answer."
_MOST_LEVELS, _MOST_REPLACEMENTS = 6, 12  # that are spelt out


def rules_text(subject: Subject) -> str:
    """A line for each leaf, of which exactly one applies; or for each formula."""
    rule, coding = subject.rule, subject.coding
    lines = _tree_lines(rule, subject) if isinstance(rule, Tree) else formula_lines(rule, subject)
    known = [f"{_word(name)} is {_either(labels)}." for name, labels in coding.categories.items()]
    return "\n".join([*lines, "", *_fitted_range(subject), *known, NO_DECISION])


def _fitted_range(subject: Subject) -> list[str]:
    """Outside Python, nothing else warns of a context that is unlike those of the fit."""
    coding = subject.coding
    ranges = [
        f"{_word(name)} from {amount(low, -1)} to {amount(high, 1)}"
        for name, (low, high) in zip(coding.names, subject.span.T.tolist(), strict=True)
        if name not in coding.categories and name not in coding.flags
    ]
    return [f"It was fitted for {'; '.join(ranges)}. Beyond that, its answer is a guess."] * bool(ranges)


def conditions(tree: Tree, coding: Coding, systems: Sequence[str]) -> list[tuple[str, str]]:
    """Each leaf's condition, and its system's label."""
    return [(_condition(leaf, coding), systems[leaf.system]) for leaf in tree.leaves(coding.sizes)]


def formula_lines(rule: Formulas, subject: Subject) -> list[str]:
    """Each formula and its levels; and what stands for a result that is forbidden."""
    lines: list[str] = []
    for formula, (name, levels) in zip(rule.formulas, subject.levels(rule).items(), strict=True):
        terms = (
            " × ".join([_plainly(c), *(_factor(f, subject.coding) for f in of)])
            for c, of in subject.terms(formula)
        )
        total, shown = (
            " ".join(f"- {t[1:]}" if t[0] == "-" else f"+ {t}" for t in terms),
            [_word(str(v)) for v in levels],
        )
        if rule.grid and not rule.grid.ordered[len(lines)]:
            shown = [f"{i} for {level}" for i, level in enumerate(shown)]
        elif len(levels) > _MOST_LEVELS and np.allclose(steps := np.diff(formula.values), steps[0], 1e-4):
            shown[2:-1] = ["..."]
        total = total.removeprefix("+ ") if total[0] == "+" else f"-{total[2:]}"
        rounded = f"{total}, rounded to the nearest of {', '.join(shown)}"
        lines.append(f"{_word(name)} = {rounded if len(levels) > 1 else _word(str(levels[0]))}.")
    lines.append("A result that is halfway between two levels takes the lower.")
    if rule.grid and len(rule.forbidden):
        lines.append(
            f"A result must meet {json.dumps(rule.grid.where, ensure_ascii=False)}. If not, a near one is "
            "taken:"
        )
        ranks = np.unravel_index(rule.forbidden[:_MOST_REPLACEMENTS], [len(f.values) for f in rule.formulas])
        for *at, other in zip(*ranks, rule.replacements.tolist(), strict=False):
            result = (
                f"{_word(k)} = {_word(str(v[i]))}"
                for (k, v), i in zip(subject.levels(rule).items(), at, strict=True)
            )
            lines.append(f"  For {', '.join(result)}: choose {_in_words(other, subject.systems)}.")
        if (more := len(rule.forbidden) - _MOST_REPLACEMENTS) > 0:
            lines.append(f"  And {more:,} more, which the workbook and the SQL hold.")
    return lines


def _tree_lines(tree: Tree, subject: Subject) -> list[str]:
    leaves = tree.leaves(subject.coding.sizes)
    pairs = ((_condition(leaf, subject.coding), _in_words(leaf.system, subject.systems)) for leaf in leaves)
    return [
        f"If {condition}: choose {system}." if condition else f"Always choose {system}."
        for condition, system in pairs
    ]


def _factor(factor: Factor, coding: Coding) -> str:
    name, code = coding.names[factor[0]], factor[1]
    if code is None:
        return name if name.isidentifier() else json.dumps(name, ensure_ascii=not name.isprintable())
    return f"(1 if {_word(name)} is {_word(str(coding.categories[name][code]))}, else 0)"


def _plainly(value: float) -> str:
    return np.format_float_positional(value + 0.0, trim="-")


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
