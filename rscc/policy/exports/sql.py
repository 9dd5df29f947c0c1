"""A tree or formulas in SQL."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rscc.decisions.labels import grid_of
from rscc.files.labels import differ_loosely
from rscc.policy.exports.dialects import Dialect, Name, double
from rscc.policy.exports.subject import Subject
from rscc.simplification.formulas import Formula, Formulas
from rscc.simplification.tree import Leaf, Tree, in_single_precision

_MOST_LISTED = 4  # levels. More, if they are evenly spaced whole numbers, are worked out instead.


def sql_text(subject: Subject, dialect: Name) -> str:
    """A CASE over columns named as the covariates, whose value is the system's label, or else NULL.

    For a grid it is a list that can follow SELECT, with such a CASE for each decision.
    """
    writer, rule = _Writer(subject, sql := Dialect(dialect)), subject.rule
    branches = writer.tree(rule) if isinstance(rule, Tree) else writer.formulas(rule)
    guards = [f"WHEN {condition} THEN NULL" for condition in writer.unusable()]
    cases = {name: "\n  ".join(["CASE", *guards, *lines]) + "\nEND" for name, lines in branches.items()}
    if grid_of(subject.systems) is None:
        return next(iter(cases.values()))
    return ",\n".join(f"{case} AS {sql.column(name)}" for name, case in cases.items())


class _Writer:
    def __init__(self, subject: Subject, sql: Dialect) -> None:
        self._subject, self._coding, self._sql = subject, subject.coding, sql

    def unusable(self) -> list[str]:
        """The conditions under which there is no decision."""
        names, categories, found = self._coding.names, self._coding.categories, []
        for column, name in enumerate(names):
            count = len(categories.get(name, ())) or 2 * (name in self._coding.flags)
            usable = self._is_among(column, range(count)) if count else self._sql.is_number(name)
            found.append(f"{self._sql.column(name)} IS NULL OR NOT ({usable})")
        has_text = any(isinstance(label, str) for labels in categories.values() for label in labels)
        probe = min(names, key=lambda name: name in categories.get(name, ()))
        return [*self._sql.misreadings(probe, has_text=has_text), *found]

    def tree(self, tree: Tree) -> dict[str, list[str]]:
        """For each decision, the branches of its CASE."""
        leaves, found = tree.leaves(self._coding.sizes), {}
        for name, values in self._subject.leaf_answers(tree).items():
            literals = dict(zip(values, self._literals(list(values.values())), strict=True))
            found[name] = [f"WHEN {self._condition(leaf)} THEN {literals[leaf.system]}" for leaf in leaves]
        return found

    def formulas(self, rule: Formulas) -> dict[str, list[str]]:
        """The same."""
        ranks = (self._rounded(formula, range(len(formula.values))) for formula in rule.formulas)
        code = " + ".join(
            f"{stride} * {rank}" for stride, rank in zip(rule.strides.tolist(), ranks, strict=True)
        )
        replacements, found = self._subject.answers(rule.replacements), {}
        for formula, (name, levels) in zip(rule.formulas, self._subject.levels(rule).items(), strict=True):
            others = self._literals([*replacements[name], *levels])[: len(rule.forbidden)]
            value = self._rounded(formula, levels, beside=replacements[name])
            if others:
                swaps = (
                    f"WHEN {each} THEN {other}" for each, other in zip(rule.forbidden, others, strict=True)
                )
                value = f"CASE {code}\n    {' '.join(swaps)}\n    ELSE {value} END"
            found[name] = [f"ELSE {value}"]
        return found

    def _rounded(self, formula: Formula, levels: Sequence[Any], beside: Sequence[Any] = ()) -> str:
        parts = [
            " * ".join([double(coefficient), *(self._factor(*factor) for factor in factors)])
            for coefficient, factors in self._subject.terms(formula)
        ]
        f, literals, cuts = " + ".join(parts), self._literals([*levels, *beside]), formula.cuts
        branches = [
            f"WHEN {f} <= {double(cut)} THEN {level}" for cut, level in zip(cuts, literals, strict=False)
        ]
        last, steps = literals[len(levels) - 1], np.diff(formula.values)
        if len(levels) > _MOST_LISTED and all(type(level) is int for level in levels) and not np.ptp(steps):
            first = float(f"{cuts[0] - steps[0] / 2:.15g}")  # the first level, and its hair
            rank = self._sql.whole(f"({f} - ({double(first)})) / {double(steps[0])}")
            worked_out = f"{levels[0]} + {levels[1] - levels[0]} * {rank}"
            branches[1:] = [f"WHEN {f} <= {double(cuts[-1])} THEN {worked_out}"]
        return "\n    ".join(["CASE", *branches, f"ELSE {last} END"]) if branches else last

    def _factor(self, column: int, code: int | None) -> str:
        if code is None and self._coding.names[column] not in self._coding.flags:
            return self._sql.number(self._coding.names[column])
        return f"CASE WHEN {self._is_among(column, [1 if code is None else code])} THEN 1e0 ELSE 0e0 END"

    def _literals(self, values: Sequence[Any]) -> list[str]:
        """One column has one type, so numbers beside text are text too."""
        is_mixed = len({isinstance(value, str) for value in values}) > 1
        return [self._sql.literal(str(value) if is_mixed else value) for value in values]

    def _condition(self, leaf: Leaf) -> str:
        parts = [self._is_among(column, sorted(codes)) for column, codes in leaf.labels.items()]
        for column, (low, high) in leaf.limits.items():
            number = self._factor(column, None)
            for end, signs in ((low, (">", "AND", "<>")), (high, ("<=", "OR", "="))):
                if math.isfinite(end):
                    beyond, single = f"{number} {signs[0]} {double(end)}", float(in_single_precision(end))
                    parts.append(
                        f"({beyond} {signs[1]} {number} {signs[2]} {double(single)})"
                        if single > end
                        else beyond
                    )
        return " AND ".join(parts) or "1 = 1"

    def _is_among(self, column: int, codes: Iterable[int]) -> str:
        name, sql = self._coding.names[column], self._sql
        if (words := self._subject.yes_or_no(column, codes := list(codes))) is not None:
            return sql.is_among(name, words, loosely=True)
        labels = self._coding.categories[name]
        if not any(isinstance(label, str) for label in labels):
            return (
                f"{sql.is_number(name)} AND {sql.number(name)} IN "
                f"({', '.join(double(float(labels[i])) for i in codes)})"
            )
        return sql.is_among(name, [str(labels[code]) for code in codes], loosely=differ_loosely(labels))
