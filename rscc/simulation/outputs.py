"""From a simulator's outputs to scores, of which larger is always better."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import brief
from rscc.core.errors import InputError, users_traceback
from rscc.simulation.problem import Problem

Named = dict[str, Floats]  # arrays of one shape, by output


def scores(problem: Problem, outputs: Floats | Mapping[str, Floats]) -> Floats:
    """Along a new first axis: the objective, negated to minimise, and each constraint's slack."""
    named = outputs if isinstance(outputs, Mapping) else {problem.outputs[0]: outputs}
    objective = named[problem.outputs[0]]
    slacks = (constraint.slack(named[name]) for name, constraint in problem.constraints.items())
    return np.array([-objective if problem.minimize else objective, *slacks])


def joined_by_name(parts: list[Named]) -> Named:
    """End to end along the first axis. Where a part lacks an output, that is NaN."""
    names = dict.fromkeys(name for part in parts for name in part)
    blanks = [np.full(np.shape(next(iter(part.values()))), np.nan) for part in parts]
    return {
        name: np.concatenate([part.get(name, blank) for part, blank in zip(parts, blanks, strict=True)])
        for name in names
    }


def true_means(problem: Problem, points: Floats) -> Floats:
    """The objective's true means at these points, in the simulator's own sign."""
    return true_outputs(problem, points)[problem.outputs[0]]


def least_slack(problem: Problem, means: Mapping[str, Floats]) -> Floats | None:
    """Each system's slack in its tightest constraint, or None if there are none."""
    return scores(problem, means)[1:].min(axis=0) if problem.constraints else None


def true_outputs(problem: Problem, points: Floats) -> Named:
    """The problem's `mean` at these points, checked: the objective's, and the constraints'."""
    if problem.mean is None:
        raise InputError(f"problem {problem.name!r} has no true means. Give it a `mean` function.")
    try:
        given: Any = problem.mean(problem.covariates.coding.contexts(points))
        named = given if problem.objective and isinstance(given, Mapping) else {problem.outputs[0]: given}
        means = {name: _floats(named[name]) for name in problem.outputs if name in named}
    except Exception as error:
        raise InputError(f"problem {problem.name!r}: mean(X) raised:\n{users_traceback(error)}") from None
    shape = (len(points), len(problem.systems))
    for name in problem.outputs:
        if name not in means:
            raise InputError(
                f"problem {problem.name!r}: mean(X) returned no {name!r}. Return a mapping with an array for "
                f"each of {brief(problem.outputs)}."
            )
        if means[name].shape != shape or not np.isfinite(means[name]).all():
            found = f"shape {means[name].shape}" if means[name].shape != shape else "NaN or infinity"
            raise InputError(
                f"problem {problem.name!r}: mean(X) returned {found}{f' for {name!r}' * bool(name)}. Return "
                f"finite numbers of shape {shape}: a row for each point, and a column for each system."
            )
    return means


def _floats(given: Any) -> Floats:
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    return np.array(given, dtype=float, order="C")
