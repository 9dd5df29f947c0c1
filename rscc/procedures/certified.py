"""Growing the design until a certificate on fresh points passes."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc import classifiers
from rscc.certification.certify import FIRST_STAGE, certify_target, least_points
from rscc.classifiers import GP, KNN
from rscc.classifiers.gp import MAX_POINTS
from rscc.core.arrays import Floats
from rscc.core.checks import Count, FirstStage, Map
from rscc.core.errors import InputError
from rscc.core.streams import derive_seed, stream
from rscc.designs import KMeans
from rscc.designs.base import draw_design
from rscc.policy.policy import Policy
from rscc.procedures.assumptions import check_assumptions
from rscc.procedures.base import Procedure, set_part
from rscc.procedures.classification import RSCC
from rscc.procedures.outcomes import Outcomes, outcome
from rscc.selectors import KN
from rscc.simulation.problem import Problem
from rscc.simulation.sampler import CapReached, Sampler

Level = Annotated[float, Interval(ge=0.5, le=0.9999), "a number from 0.5 to 0.9999"]
_FIRST_DESIGN = 16


@dataclass(frozen=True, kw_only=True)
class Certified(Procedure):
    """Return a policy whose PGS is at least `target`, with this `confidence`. There is no m to choose.

    Each round runs KN at the new design points, trains the classifier, and tests the policy at fresh
    contexts as `certify` does. If that fails the design doubles, first at the contexts that failed. Round t
    may err with probability (1 − confidence)/(t·(t + 1)), so the confidence holds over all rounds together.

    `max_replications` is the budget for everything. If it ends first, the best policy so far comes back
    with `certified` False.
    """

    target: Level = 0.95
    confidence: Level = 0.95
    max_replications: Count = 10_000_000
    n0: FirstStage = 10
    classifier: Any = GP()  # noqa: RUF009

    def __post_init__(self) -> None:
        super().__post_init__()
        set_part(self, "classifier", classifiers.BUILT_IN, "train", "fit")

    @cached_property
    def _rscc(self) -> RSCC:
        return RSCC(design=KMeans(_FIRST_DESIGN), n0=self.n0, classifier=self.classifier)

    @property
    def saveable(self) -> bool:
        return self._rscc.saveable

    def check_against(self, problem: Problem) -> None:
        least = _FIRST_DESIGN * self.n0 * len(problem.systems)
        if self.max_replications < least:
            raise InputError(
                f"max_replications = {self.max_replications:,} does not cover the first stage at the first "
                f"{_FIRST_DESIGN} design points. Raise it well above {least:,}."
            )
        if isinstance(self.classifier, KNN):
            self._rscc.check_against(problem)

    def solve(self, problem: Problem, seed: int, map: Map) -> Policy:
        design = draw_design(self._rscc.design, problem.covariates, seed)
        outcomes: list[Floats] = []
        rounds: list[Policy] = []
        testing = 0  # replications spent on certificates
        left = self.max_replications
        for t in itertools.count(1):
            new = list(enumerate(design))[len(outcomes) :]
            outcomes += map(partial(self._select, problem, seed, left // len(new)), new)
            if t == 1:
                check_assumptions(problem, Outcomes.of(outcomes), self.n0)
            policy = self._rscc.classify(
                problem, derive_seed(seed, "round", t), design, Outcomes.of(outcomes)
            )

            confidence = 1 - (1 - self.confidence) / (t * (t + 1))
            left = self.max_replications - policy.replications - testing
            certificate = certify_target(
                policy, problem, (seed, "round", t), self.target, confidence, left, map
            )
            policy.certificate, policy.certified = certificate, certificate.met
            rounds.append(policy)

            testing += certificate.replications
            left -= certificate.replications
            next_round = self.n0 * len(design) + FIRST_STAGE * least_points(self.target, confidence)
            if (
                policy.certified
                or not len(certificate.failed)
                or left < 2 * next_round * len(problem.systems)
            ):
                break
            design = _grown(design, certificate.failed, problem, stream(seed, "growth", t))
            if len(design) == len(outcomes):
                break
        best = policy if policy.certified else min(reversed(rounds), key=_least_plausible_failure_rate)
        return dataclasses.replace(best, replications=self.max_replications - left)

    def _select(self, problem: Problem, seed: int, cap: int, item: tuple[int, Floats]) -> Floats:
        """KN, or the leader when the budget ends. Only the certificate vouches for the policy."""
        sampler = Sampler(problem, item[1], (seed, "select", item[0]), max_replications=cap)
        try:
            winner = KN().select(sampler, delta=problem.delta, alpha=self._rscc.alpha, n0=self.n0)
        except CapReached:
            winner = int(sampler.means.argmax())
        return outcome(sampler, winner)


def _grown(design: Floats, failed: Floats, problem: Problem, rng: np.random.Generator) -> Floats:
    """Up to twice the points: the failed contexts, then the candidates furthest from any design point."""
    m, scale = min(2 * len(design), MAX_POINTS), problem.covariates.scale
    design = np.vstack([design, failed])[:m]
    candidates = problem.covariates.sample(8 * m, rng)
    points, gaps = list(design), np.full(len(candidates), np.inf)
    for i in range(m):
        if i == len(points):
            points.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, (((candidates - points[i]) / scale) ** 2).sum(axis=1))
    return np.array(points)


def _least_plausible_failure_rate(policy: Policy) -> float:
    """A lower bound on it, so that a later, larger design is preferred unless its tests speak against it."""
    from scipy.special import betaincinv

    assert policy.certificate is not None
    failures = len(policy.certificate.failed) - policy.certificate.out_of_budget
    return float(betaincinv(failures, policy.certificate.points - failures + 1, 0.05)) if failures else 0.0
