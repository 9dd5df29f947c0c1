"""The definition of a selection problem."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Annotated, Any

import numpy as np
from annotated_types import Len
from numpy.typing import ArrayLike

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import MAX_SYSTEMS, Flag, Name, Positive, brief, check
from rscc.core.errors import InputError, users_traceback
from rscc.covariates import as_covariates

Range = Annotated[list[float], Len(2, 2), "two finite numbers: the least output, and the greatest"]


class Problem:
    """Candidate systems, the context on which the best one depends, and a simulator.

    Args:
        systems: Any objects, labelled by `str()`; or a mapping from label to object.
        covariates: A mapping from name to an independent SciPy distribution; `Empirical`; or an object
            with `names` and `sample(n, rng)`.
        delta: The smallest loss that matters. A selection is good if it is less than this from the best.
        simulate: `simulate(x, system, rng)` returns one replication. It is never called ahead of need.
        simulate_batch: Instead, `simulate_batch(x, systems, n, rng)` returns an (n, len(systems)) array,
            where `systems` holds indices. It may be drawn ahead. Its columns must be independent, unless
            `crn` is set.
        mean: Optional true means: `mean(X)` returns a (len(X), p) array. Only scoring and the oracle use it.
        minimize: Whether smaller is better.
        crn: Whether every system gets the same random stream in one replication.
        output_range: The least and the greatest output of one replication. An output outside is an error.
            With it, a certificate holds for any distribution.
        name: What messages and policies call the problem.

    >>> from scipy import stats
    >>> Problem(
    ...     systems=[4, 5],
    ...     covariates={"demand": stats.uniform(3, 3)},
    ...     simulate=lambda x, stock, rng: min(rng.poisson(x[0]), stock) - 0.5 * stock,
    ...     delta=0.1,
    ... )
    <Problem 'problem': maximise over 2 systems, given demand; delta=0.1>
    """

    output_range: tuple[float, float] | None = (
        None  # set only if declared, so that it is in no older fingerprint
    )

    def __init__(
        self,
        *,
        systems: Iterable[Any] | Mapping[Any, Any],
        covariates: Any,
        delta: float,
        simulate: Callable[[Floats, Any, np.random.Generator], float] | None = None,
        simulate_batch: Callable[[Floats, Integers, int, np.random.Generator], ArrayLike] | None = None,
        mean: Callable[[Floats], ArrayLike] | None = None,
        minimize: bool = False,
        crn: bool = False,
        output_range: tuple[float, float] | None = None,
        name: str = "problem",
    ) -> None:
        self.labels, self.systems = _labelled(systems)
        self.covariates = as_covariates(covariates)
        self.delta: float = check("delta", delta, Positive)
        if (simulate is None) == (simulate_batch is None):
            raise InputError("give exactly one of `simulate` and `simulate_batch`.")
        for key, function in (("simulate", simulate), ("simulate_batch", simulate_batch), ("mean", mean)):
            if function is not None and not callable(function):
                raise InputError(f"{key} = {brief(function)}: it must be a function.")
        self.simulate = simulate
        self.simulate_batch = simulate_batch
        self.mean = mean
        self.minimize: bool = check("minimize", minimize, Flag)
        self.crn: bool = check("crn", crn, Flag)
        if output_range is not None:
            self.output_range = check_range(output_range)
        self.name: str = check("name", name, Name)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {'minimise' if self.minimize else 'maximise'} over "
            f"{len(self.systems)} systems, given {', '.join(self.covariates.names)}; delta={self.delta:g}>"
        )


def check_problem(problem: object) -> None:
    """Refuse an argument that is not a problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem = {brief(problem)}: it must be an rscc.Problem.")


def check_range(given: Any) -> tuple[float, float]:
    """An `output_range` as a pair of floats."""
    low, high = check("output_range", given, Range)
    if not low < high:
        raise InputError(
            f"output_range = {brief(given)}: give the least output first, and then a greater one."
        )
    return low, high


def altered(problem: Problem, **changes: Any) -> Problem:
    """A copy with some attributes replaced by values that have been checked."""
    other = copy.copy(problem)
    vars(other).update(changes)
    return other


def true_means(problem: Problem, points: Floats) -> Floats:
    """The problem's `mean` at these points, checked, and in the simulator's own sign."""
    if problem.mean is None:
        raise InputError(f"problem {problem.name!r} has no true means. Give it a `mean` function.")
    try:
        given = problem.mean(points.copy())
        if isinstance(given, np.ma.MaskedArray):
            given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
        means = np.array(given, dtype=float, order="C")
    except Exception as error:
        raise InputError(f"problem {problem.name!r}: mean(X) raised:\n{users_traceback(error)}") from None
    shape = (len(points), len(problem.systems))
    if means.shape != shape or not np.isfinite(means).all():
        found = f"shape {means.shape}" if means.shape != shape else "NaN or infinity"
        raise InputError(
            f"problem {problem.name!r}: mean(X) returned {found}. Return finite numbers of shape {shape}: "
            "a row for each point, and a column for each system."
        )
    return means


def _labelled(systems: Any) -> tuple[tuple[str, ...], tuple[Any, ...]]:
    if isinstance(systems, str | set | frozenset) or not isinstance(systems, Iterable):
        raise InputError(f"systems = {brief(systems)}: it must be a list, or a mapping from label to object.")
    keys = tuple(islice(systems, MAX_SYSTEMS + 1))
    if not 2 <= len(keys) <= MAX_SYSTEMS:
        raise InputError(f"systems = {brief(systems)}: give 2 to {MAX_SYSTEMS:,} systems to choose among.")
    labels = tuple(_label(key) for key in keys)
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"systems: {count} have the label {label!r}. Give a mapping from label to object.")
    return labels, tuple(systems.values()) if isinstance(systems, Mapping) else keys


def _label(system: object) -> str:
    """`str(system)`, less any memory address, which would differ from one run to the next."""
    return str(system).replace(f" at {id(system):#x}", "")
