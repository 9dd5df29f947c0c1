"""The definition of a selection problem."""

from __future__ import annotations

import copy
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval, Len
from numpy.typing import ArrayLike

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import MAX_SYSTEMS, Finite, Flag, Name, Positive, brief, check
from rscc.core.errors import InputError, users_traceback
from rscc.core.streams import from_text
from rscc.covariates import as_covariates
from rscc.isolation import group
from rscc.simulation.program import Program

Range = Annotated[list[float], Len(2, 2), "two finite numbers: the least output, and the greatest"]
Timeout = Annotated[float, Interval(gt=0, le=10**6), "a number of seconds above 0, and at most 1,000,000"]
Retries = Annotated[int, Interval(ge=0, le=100), "a whole number from 0 to 100"]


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
        timeout: Seconds for one call of the simulator. A call that passes it is stopped, and has failed.
        retries: How often a failed call is repeated, on the same random numbers.
        on_failure: What then: "stop"; "redraw" on new random numbers; or a number that stands as the output.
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

    # An instance has these only where they are declared, so that they are in no older fingerprint.
    output_range: tuple[float, float] | None = None
    timeout: float | None = None
    retries: int = 0
    on_failure: str | float = "stop"
    guard: Any = None  # of a copy that is being simulated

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
        timeout: float | None = None,
        retries: int = 0,
        on_failure: str | float = "stop",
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
        if isinstance(simulate_batch, Program):
            raise InputError("a Program makes one replication, so give it as `simulate`.")
        self.simulate = simulate.given(self.covariates.names) if isinstance(simulate, Program) else simulate
        self.simulate_batch = simulate_batch
        self.mean = mean
        self.minimize: bool = check("minimize", minimize, Flag)
        self.crn: bool = check("crn", crn, Flag)
        self.name: str = check("name", name, Name)
        declare(self, output_range=output_range, timeout=timeout, retries=retries, on_failure=on_failure)

    @property
    def tolerates_failures(self) -> bool:
        """Whether work may go on after a call of the simulator has failed."""
        return self.retries > 0 or self.on_failure != "stop"

    def replay(self, failed_call: Mapping[str, Any]) -> Any:
        """Make a recorded call again, in this process and with no time limit, as for a debugger.

        `failed_call` is a `first_failed_call` of a certificate, a policy's provenance or a results store.
        """
        try:
            rng, systems, n = from_text(failed_call["stream"])
            x = np.array([failed_call["context"][name] for name in self.covariates.names], float)
            system = self.systems[systems[0]]
        except (LookupError, TypeError, ValueError, zlib.error):
            raise InputError(
                f"failed_call = {brief(failed_call)}: give a first_failed_call of this problem, with its "
                "`context` and `stream`."
            ) from None
        if self.simulate_batch:
            return self.simulate_batch(x, np.array(systems), n, rng)
        return self.simulate(x, system, rng)  # type: ignore[misc]

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {'minimise' if self.minimize else 'maximise'} over "
            f"{len(self.systems)} systems, given {', '.join(self.covariates.names)}; delta={self.delta:g}>"
        )


def check_problem(problem: object) -> None:
    """Refuse an argument that is not a problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem = {brief(problem)}: it must be an rscc.Problem.")


def declare(problem: Problem, **settings: Any) -> None:
    """Check and set any of `SETTINGS`, on a problem that nothing else holds yet."""
    for key, given in settings.items():
        default = getattr(Problem, key, ...)
        value = None if given is None is default else SETTINGS[key](given)
        if value == default:
            vars(problem).pop(key, None)
        else:
            setattr(problem, key, value)
    if problem.timeout and not group.AVAILABLE:
        raise InputError("timeout needs Linux or macOS. Remove it, or run under WSL.")
    low, high = problem.output_range or (-np.inf, np.inf)
    if not isinstance(problem.on_failure, str) and not low <= problem.on_failure <= high:
        raise InputError(
            f"on_failure = {problem.on_failure:.12g} is outside output_range = ({low:.12g}, {high:.12g}). "
            "Widen the range."
        )


def _check_on_failure(given: Any) -> str | float:
    if isinstance(given, str) and given in ("stop", "redraw"):
        return given
    with suppress(InputError):
        if abs(number := check("on_failure", given, Finite)) < 1e100:
            return float(number)
    raise InputError(f'on_failure = {brief(given)}: it must be "stop", "redraw" or a finite number.')


def _check_range(given: Any) -> tuple[float, float]:
    """An `output_range` as a pair of floats."""
    low, high = check("output_range", given, Range)
    if not low < high:
        raise InputError(
            f"output_range = {brief(given)}: give the least output first, and then a greater one."
        )
    return low, high


# What an entry of a study file may set on any problem, each with its check.
SETTINGS: dict[str, Callable[[Any], Any]] = {
    "delta": partial(check, "delta", rule=Positive),
    "output_range": _check_range,
    "timeout": partial(check, "timeout", rule=Timeout),
    "retries": partial(check, "retries", rule=Retries),
    "on_failure": _check_on_failure,
}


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
