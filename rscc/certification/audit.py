"""A lower confidence bound on a policy's probability of good selection, from fresh simulation alone.

A bad selection passes its test with probability at most β. So the share q of contexts that fail is at
least (1 − PGS)·(1 − β), and an upper confidence bound U on q gives PGS ≥ 1 − U/(1 − β).
"""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.certification.choice_test import BETA, FAILED, PASSED, judge_choice
from rscc.classifiers.base import selections
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Count, FirstStage, Map, Probability, Seed, brief, check, check_map, offers
from rscc.core.errors import InputError
from rscc.core.streams import stream
from rscc.files.tables import match_columns
from rscc.policy.certificate import Certificate
from rscc.policy.policy import Policy
from rscc.simulation.problem import Problem, check_problem

Points = Annotated[int, Interval(ge=1, le=1_000_000), "a whole number from 1 to 1,000,000"]
CAP_PER_POINT = 100_000


def certify(
    policy: Any,
    problem: Problem,
    *,
    points: int = 400,
    confidence: float = 0.95,
    seed: int = 0,
    n0: int = 10,
    max_replications: int | None = None,
    map: Map = map,
) -> Certificate:
    """Bound a policy's PGS from below, by testing its selection at fresh contexts. No true means are used.

    The bound assumes normal output, as KN does. Its streams are independent of every fit's, whatever the
    seeds. Choose `points` and `seed` beforehand: the best of several bounds has lost its confidence.

    Args:
        policy: A `Policy`, or any object whose `predict` maps an (n, d) array to system indices.
        problem: The simulator, covariates and δ to test against.
        points: How many contexts to test.
        confidence: The bound's confidence level.
        seed: Addresses the random streams.
        n0: The first-stage size of each test.
        max_replications: The cap on the total, shared equally among the points; by default 100,000 each.
        map: Spreads the tests, as the built-in `map` does by default.
    """
    check_problem(problem)
    check_map(map)
    points, confidence = check("points", points, Points), check("confidence", confidence, Probability)
    seed, n0 = check("seed", seed, Seed), check("n0", n0, FirstStage)
    first_stage = n0 * len(problem.systems)
    cap = max(CAP_PER_POINT, 10 * first_stage)
    if max_replications is not None:
        cap = check("max_replications", max_replications, Count) // points
    if cap < first_stage:
        raise InputError(
            f"max_replications = {max_replications:,} does not cover the first stage at {points} points. "
            f"Raise it well above {first_stage * points:,}, or test fewer points."
        )
    audit = Audit(policy, problem, (seed, "certificate"), points, n0)
    audit.extend(points, cap, map)
    return audit.certificate(confidence)


def lower_bound(failures: int, points: int, confidence: float) -> float:
    """1 − U/(1 − β), where U is the Clopper–Pearson upper bound on the share of failures.

    >>> round(lower_bound(0, 400, 0.95), 4)
    0.9917
    """
    from scipy.special import betaincinv

    upper = 1.0 if failures >= points else float(betaincinv(failures + 1, points - failures, confidence))
    return max(0.0, 1 - upper / (1 - BETA))


class Audit:
    """The tests of one policy at a planned number of fresh contexts, run a part at a time."""

    def __init__(
        self, policy: Any, problem: Problem, key: tuple[int | str, ...], points: int, n0: int
    ) -> None:
        self._problem, self._key, self._n0 = problem, key, n0
        self._contexts = problem.covariates.sample(points, stream(*key, "contexts"))
        self._choices = _choices(policy, problem, self._contexts)
        self._outcomes = np.empty((0, 2), np.int64)  # each test's verdict and cost

    @property
    def tested(self) -> int:
        return len(self._outcomes)

    @property
    def failures(self) -> int:
        return int((self._outcomes[:, 0] != PASSED).sum())

    @property
    def replications(self) -> int:
        return int(self._outcomes[:, 1].sum())

    def extend(self, points: int, cap: int, map: Map) -> None:
        """Test the next contexts, with at most `cap` replications at each."""
        test = partial(judge_choice, self._problem, self._key, self._n0, cap)
        items = [
            (i, self._contexts[i], int(self._choices[i])) for i in range(self.tested, self.tested + points)
        ]
        self._outcomes = np.vstack([self._outcomes, *map(test, items)]).astype(np.int64)

    def certificate(self, confidence: float) -> Certificate:
        """The bound. Any planned context left untested counts against it, so stopping early is safe."""
        verdicts, untested = self._outcomes[:, 0], len(self._contexts) - self.tested
        failed = (verdicts != PASSED).nonzero()[0]
        return Certificate(
            lower_bound=lower_bound(self.failures + untested, len(self._contexts), confidence),
            confidence=confidence,
            delta=self._problem.delta,
            points=self.tested,
            untested=untested,
            replications=self.replications,
            out_of_budget=int((verdicts[failed] != FAILED).sum()),
            covariates=self._problem.covariates.names,
            failed=self._contexts[failed],
            failed_selections=tuple(self._problem.labels[j] for j in self._choices[failed]),
        )


def _choices(policy: Any, problem: Problem, contexts: Floats) -> Integers:
    """The policy's selections, as indices into the problem's systems, whose order may be another."""
    if not offers(policy, "predict"):
        raise InputError(f"policy = {brief(policy)}: it must be a fitted policy, with a `predict` method.")
    if not isinstance(policy, Policy):
        return selections(policy, contexts, len(problem.systems))
    other = f"the policy was not fitted for problem {problem.name!r}"
    fix = "Certify it against the problem, or the study, that it came from."
    try:
        columns = match_columns(policy.covariates, problem.covariates.names)
    except InputError:
        ours, theirs = brief(policy.covariates), brief(problem.covariates.names)
        raise InputError(f"{other}: its covariates are {ours}, not {theirs}. {fix}") from None
    if unknown := [label for label in policy.systems if label not in problem.labels]:
        raise InputError(f"{other}: its system {unknown[0]!r} is not among {brief(problem.labels)}. {fix}")
    return np.array([problem.labels.index(label) for label in policy.systems])[
        policy.choose(contexts[:, columns])
    ]
