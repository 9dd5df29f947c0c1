"""What a finished fit must tell its user. A study says none of it, as it measures each policy instead."""

from __future__ import annotations

import numpy as np

from rscc.core.errors import warn
from rscc.core.streams import stream
from rscc.policy.policy import Policy
from rscc.policy.simplifying import typical_contexts
from rscc.simulation.constraints import borderline_limits
from rscc.simulation.problem import Problem
from rscc.surrogates.summary import summarise

_WEAK = 0.7  # an estimated PGS. The estimate errs on the high side, so a fit below this is surely poor.
_CONTEXTS = 200  # that the estimates average over: a standard error of 0.035 at most


def advise(policy: Policy, problem: Problem) -> None:
    """Warn of a policy that is weak or not certified, and of limits that hide the objective."""
    points, surrogate = typical_contexts(policy), policy.stored_surrogate
    points = points[stream("advice").permutation(len(points))[:_CONTEXTS]]
    if problem.constraints and (sentences := borderline_limits(problem.constraints, policy.slacks(points))):
        warn(f"problem {problem.name!r}: {sentences}")
    if policy.certified is False:
        warn(
            f"the policy is NOT certified: the budget ended, after {policy.replications:,} replications, "
            "before a certificate passed. This is the best policy found. Raise max_replications, or lower "
            "the target."
        )
    elif surrogate and not policy.certified:
        summary = summarise(surrogate, points)
        estimate = float(summary.good[summary.of(surrogate.predict(points))].mean())
        if estimate < _WEAK:
            lacking = float(np.mean(policy.lacks_feasible(points)))
            limits = f" In {lacking:.0%} no system seems to meet the limits: relax one, or add a system."
            warn(
                f"problem {problem.name!r}: the fit is weak. By its own model, the selection is good in only "
                f"about {estimate:.0%} of contexts.{limits * (lacking >= 0.01)} Spend several times these "
                f"{policy.replications:,} replications; or raise delta = {problem.delta:g}, if a loss that "
                "small does not matter; or leave out covariates that have no effect."
            )
