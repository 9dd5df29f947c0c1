"""Limits on the mean of an output."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Checked, Finite, Positive, brief
from rscc.core.errors import InputError, located
from rscc.core.goodness import only_borderline

MAX_CONSTRAINTS = 20
# A share of the contexts. Fewer are borderline in most problems, where the best system changes.
_NOTABLE = 0.1
_ROOM = 0.6  # in tolerances: how far a restated limit moves. The old limit is then 1.5 new tolerances inside.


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


@dataclass(frozen=True)  # again, so that an error in its arguments names it
class AtLeast(Constraint):
    """The mean must be `limit` or more. A system is unacceptable at `limit` − `tolerance` or below.

    >>> AtLeast(0.9, tolerance=0.01)
    AtLeast(limit=0.9, tolerance=0.01)
    """

    sign, words = 1, "at least"


@dataclass(frozen=True)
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


def borderline_limits(constraints: Mapping[str, Constraint], slacks: Floats) -> str | None:
    """What to say if many contexts have no clearly feasible system. `slacks` is (c, contexts, systems)."""
    slacks = np.nan_to_num(slacks, nan=-np.inf)
    borderline = only_borderline(slacks.min(axis=0))
    if borderline.mean() < _NOTABLE:
        return None
    name, tightest = list(constraints.items())[slacks[:, borderline].max(axis=2).mean(axis=1).argmin()]
    limit, tolerance = (
        tightest.limit - tightest.sign * _ROOM * tightest.tolerance,
        (1 - _ROOM) * tightest.tolerance,
    )
    return (
        f"in about {borderline.mean():.0%} of contexts, no system seems to be a whole tolerance inside the "
        f"limit on {name!r}. There, any system that misses it by less than the tolerance counts as good, so "
        "a PGS or a certificate says nothing of the objective. Lower the tolerance, or add a safer system. "
        f"Or if {name!r} can never be better than {tightest.limit:.12g}, use {type(tightest).__name__}"
        f"({limit:.12g}, tolerance={tolerance:.12g}). That rules out the same systems, but the best can be a "
        "whole tolerance inside it."
    )


def _from_table(table: Any) -> Constraint:
    for key, kind in _KINDS.items() if isinstance(table, Mapping) else ():
        if table.keys() == {key, "tolerance"}:
            return kind(table[key], tolerance=table["tolerance"])
        if table.keys() == {"use", "limit", "tolerance"} and table["use"] == key:
            return kind(table["limit"], tolerance=table["tolerance"])
    raise InputError(
        f"{brief(table)} is no limit. Give rscc.AtLeast(0.9, tolerance=0.01) or rscc.AtMost; in a study "
        "file, { at_least = 0.9, tolerance = 0.01 } or at_most."
    )
