"""Limits on the mean of an output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from rscc.core.checks import Checked, Finite, Positive, brief
from rscc.core.errors import InputError, located

MAX_CONSTRAINTS = 20


@dataclass(frozen=True)
class Constraint(Checked):
    """`tolerance` is to the limit what δ is to the objective: a smaller miss does not matter."""

    limit: Finite
    _: KW_ONLY
    tolerance: Positive
    sign: ClassVar[int]
    words: ClassVar[str]

    def slack(self, output: Any) -> Any:
        """How far inside the limit this is, in tolerances."""
        return self.sign * (output - self.limit) / self.tolerance

    def __str__(self) -> str:
        return f"{self.words} {self.limit:.12g} ± {self.tolerance:.12g}"


class AtLeast(Constraint):
    """The mean must be `limit` or more. A system is unacceptable at `limit` − `tolerance` or below.

    >>> AtLeast(0.9, tolerance=0.01)
    AtLeast(limit=0.9, tolerance=0.01)
    """

    sign, words = 1, "at least"


class AtMost(Constraint):
    """The mean must be `limit` or less. A system is unacceptable at `limit` + `tolerance` or above."""

    sign, words = -1, "at most"


_KINDS = {"at_least": AtLeast, "at_most": AtMost}


def check_constraints(given: Any) -> dict[str, Constraint]:
    """Each is an object, or a study file's table, such as { at_least = 0.9, tolerance = 0.01 }."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(
            f"constraints = {brief(given)}: it must be a mapping from an output's name to its limit, such as "
            '{"service": rscc.AtLeast(0.9, tolerance=0.01)}.'
        )
    if len(given) > MAX_CONSTRAINTS:
        raise InputError(f"there are {len(given):,} constraints, and the limit is {MAX_CONSTRAINTS}.")
    checked = {}
    for name, each in given.items():
        with located(f"constraint {name!r}"):
            checked[name] = each if isinstance(each, AtLeast | AtMost) else _from_table(each)
    return checked


def _from_table(table: Any) -> Constraint:
    for key, kind in _KINDS.items() if isinstance(table, Mapping) else ():
        if table.keys() == {key, "tolerance"}:
            return kind(table[key], tolerance=table["tolerance"])
        if table.keys() == {"use", "limit", "tolerance"} and table["use"] == key:
            return kind(table["limit"], tolerance=table["tolerance"])
    raise InputError(
        f"{brief(table)} is no limit. Give rscc.AtLeast(0.9, tolerance=0.01) or rscc.AtMost; in a study "
        "file, "
        "{ at_least = 0.9, tolerance = 0.01 } or at_most."
    )
