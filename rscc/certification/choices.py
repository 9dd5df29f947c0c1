"""Asking a policy about a problem's contexts, when its covariates and systems may be in another order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rscc.classifiers.base import selections
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.checks import brief, offers
from rscc.core.errors import InputError, RunError
from rscc.files.tables import match_columns
from rscc.policy.beliefs import summary_beside, typical_contexts
from rscc.policy.cautions import extrapolation
from rscc.policy.policy import Policy
from rscc.policy.simplifying import can_simplify
from rscc.simulation.problem import Problem

_TYPICAL = 200  # contexts
_FIX = "Test it against the problem, or the study, that it came from."


class Chooser:
    """Every system that it takes or gives is an index into the problem's."""

    def __init__(self, policy: Any, problem: Problem) -> None:
        if not offers(policy, "predict"):
            raise InputError(
                f"policy = {brief(policy)}: it must be a fitted policy, with a `predict` method."
            )
        self._policy, self._problem = policy, problem
        self._other = f"the policy was not fitted for problem {problem.name!r}"
        self._has_surrogate = isinstance(policy, Policy) and policy.has_surrogate
        self._can_have_one = self._has_surrogate or (isinstance(policy, Policy) and can_simplify(policy))
        if isinstance(policy, Policy):
            self._points(np.empty((0, len(problem.covariates.names))))
            self._ours(
                policy.grid.spread if policy.grid else np.arange(len(policy.systems)), strict=not policy.grid
            )

    def choices(self, contexts: Floats) -> Integers:
        """The policy's selections."""
        policy, problem = self._policy, self._problem
        if isinstance(policy, Policy):
            policy.say_once("range", extrapolation(policy, points := self._points(contexts)))
            return self._ours(selections(policy.rule, points, len(policy.systems)), strict=True)
        chosen = selections(policy, problem.covariates.coding.contexts(contexts), len(problem.systems))
        if (grid := problem.grid) and (forbidden := grid.indices(grid.positions(chosen)) < 0).any():
            raise RunError(
                f"the policy chose {problem.labels[chosen[forbidden][0]]!r}, which `where` forbids."
            )
        return chosen

    def contenders(self, x: Floats) -> Integers:
        """Those that its surrogate puts near the best here. Without a surrogate, none."""
        if not (self._has_surrogate and self._policy.grid):
            return np.empty(0, np.int64)
        found = self._ours(self._policy.surrogate.contenders(self._points(x[None]))[0])
        return np.asarray(found[found >= 0])

    def by_threat(self, x: Floats, choice: int, rivals: Integers) -> Integers:
        """The rivals, with those first that its surrogate finds likeliest to beat the choice by δ.

        A rival's z is the least of (its lead − δ)/σ, and each (slack − 1)/σ. One that the surrogate lacks
        comes first.
        """
        if not (self._has_surrogate and len(rivals)):
            return rivals
        surrogate, point = self._policy.surrogate, self._points(x[None])
        systems, known = self._theirs(np.append(choice, rivals)[None])
        scores, *slacks = surrogate.means(point, systems)[:, 0]
        variances = surrogate.objective.doubt(point, systems).of_leads(np.zeros(1, np.intp))[0]
        z = [(scores - scores[0] - 1) / np.sqrt(variances + np.finfo(float).eps)]
        for slack, posterior in zip(slacks, surrogate.slacks, strict=True):
            z.append(
                (slack - 1) / np.sqrt(posterior.doubt(point, systems).marginal()[0] + np.finfo(float).eps)
            )
        threats = np.where(known[0], np.min(z, axis=0), np.inf)[1:]
        return np.asarray(rivals[np.argsort(-threats, kind="stable")])

    def prospects(self, contexts: Floats, systems: Integers) -> tuple[Floats, Floats]:
        """By its surrogate, in δ: each system's gap behind the first, and that gap's variance in one run.

        An empty slot is infinitely far behind. What no surrogate knows is taken for a tie, of variance 1.
        """
        gaps, variances = np.zeros(systems.shape), np.ones(systems.shape)
        if self._can_have_one:
            surrogate, points, unit = self._policy.surrogate, self._points(contexts), self._problem.delta
            theirs, known = self._theirs(systems)
            values = surrogate.means(points, theirs)
            scores = surrogate.natural_scores(values) / unit
            gaps = (scores[:, :1] - scores) * known
            variances = surrogate.natural_noises(points, theirs, values)[0] * (surrogate.delta / unit) ** 2
        return np.where(systems < 0, np.inf, gaps), variances

    def worst_gap(self) -> float:
        """In δ, the most that it may well lose at a typical context, by its surrogate."""
        if not self._can_have_one:
            return 0.0
        policy = self._policy
        points = typical_contexts(policy, _TYPICAL // (4 if policy.grid else 1))
        summary = summary_beside(
            policy, points, chosen := selections(policy.rule, points, len(policy.systems))
        )
        return float(summary.high[summary.of(chosen)].max() / self._problem.delta)

    def best_fixed(self, *, fitting: bool = False) -> int | None:
        """The single system that its surrogate finds best, if it has one and the problem has that system.

        With `fitting`, a policy that selects by no surrogate gets one, where it can.
        """
        known = self._has_surrogate or (fitting and self._can_have_one)
        found = int(self._ours(np.array([self._policy.best_fixed]))[0]) if known else -1
        return None if found < 0 else found

    def _theirs(self, systems: Integers) -> tuple[Integers, Flags]:
        """The policy's indices, and marks on those that it has. Its first system stands in for the others."""
        found = _translated(systems.clip(0).ravel(), self._problem.labels, self._policy.systems)
        return found.clip(0).reshape(systems.shape), (found >= 0).reshape(systems.shape)

    def _ours(self, systems: Integers, *, strict: bool = False) -> Integers:
        found = _translated(systems, self._policy.systems, self._problem.labels)
        if (found < 0).all() or (strict and (found < 0).any()):
            label = self._policy.systems[systems[found < 0][0]]
            if strict or len(systems) > 1:
                raise InputError(
                    f"{self._other}: its system {label!r} is not among {brief(self._problem.labels[:10])}. "
                    f"{_FIX}"
                )
        return found

    def _points(self, contexts: Floats) -> Floats:
        """The contexts with the policy's order of covariates, and its codes of labels."""
        policy, covariates = self._policy, self._problem.covariates
        try:
            columns = match_columns(policy.covariates, covariates.names)
        except InputError:
            ours, theirs = brief(policy.covariates), brief(covariates.names)
            raise InputError(f"{self._other}: its covariates are {ours}, not {theirs}. {_FIX}") from None
        points = contexts[:, columns]
        for i, (name, column) in enumerate(zip(policy.covariates, columns, strict=True)):
            if (labels := covariates.categories.get(covariates.names[column])) is not None:
                codes = policy.coding.encode(name, labels, f"{self._other}: the problem's labels")
                points[:, i] = codes[points[:, i].astype(int)]
            elif name in policy.categories:
                raise InputError(f"{self._other}: its covariate {name!r} is a category. {_FIX}")
        return points


def _translated(systems: Integers, source: Sequence[str], target: Sequence[str]) -> Integers:
    """Their indices among the target's labels, or −1."""
    if source == target:
        return systems
    distinct, places = np.unique(systems, return_inverse=True)
    labels = (source[j] for j in distinct.tolist())
    return np.array([target.index(label) if label in target else -1 for label in labels], np.int64)[places]
