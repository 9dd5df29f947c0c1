"""One macroreplication, as a pure function of the plan, the problem, the procedure and its index."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

from rscc.core.checks import Map, brief, offers
from rscc.core.errors import RunError
from rscc.core.failures import counting
from rscc.core.revisions import refusing
from rscc.core.streams import derive_seed
from rscc.procedures.base import Procedure, as_shown_to
from rscc.simulation.problem import Problem
from rscc.study.scoring import Scorer

# pgs, mean gap, replications, seconds, certified (NaN if that does not apply), the count of failed calls, the
# first of those, and the selections' bytes
Outcome = tuple[float, float, float, float, float, int, dict[str, Any] | None, bytes]


def fit_seed(seed: int, problem: str, procedure: str, macrorep: int) -> int:
    """The seed of one macroreplication's fit. It depends on names, and not on positions in the study."""
    return derive_seed(seed, problem, procedure, macrorep)


def fit_policy(procedure: Any, problem: Problem, seed: int, map: Map = map) -> Any:
    """Fit a built-in or a user's procedure, on a problem that is checked and shows only what it may."""
    if isinstance(procedure, Procedure):
        return procedure.solve(problem, seed, map)
    spread = {"map": map} if "map" in inspect.signature(procedure.fit).parameters else {}
    policy = procedure.fit(problem, seed=seed, **spread)
    if not offers(policy, "predict") or not isinstance(getattr(policy, "replications", None), Real):
        raise RunError(
            f"{type(procedure).__name__}.fit returned {brief(policy)}. It must return an object with a "
            "`predict` method and a number, `replications`."
        )
    return policy


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a worker needs to run any macroreplication on one problem. Call it with (procedure, index)."""

    seed: int
    problem: Problem
    procedures: dict[str, Any]
    scorer: Scorer
    selection_type: str | None  # None if selections are not kept
    outdated: Mapping[str, Set[str]]  # by procedure, the revised methods that it must not use

    @cached_property
    def _problems(self) -> dict[str, Problem]:
        return {name: as_shown_to(procedure, self.problem) for name, procedure in self.procedures.items()}

    def __call__(self, name: str, macrorep: int) -> Outcome:
        started = time.perf_counter()
        procedure = self.procedures[name]
        with refusing(self.outdated.get(name, frozenset())), counting() as failures:
            policy = fit_policy(
                procedure, self._problems[name], fit_seed(self.seed, self.problem.name, name, macrorep)
            )
        pgs, mean_gap, chosen = self.scorer.score(policy)
        certified = getattr(policy, "certified", None)
        return (
            pgs,
            mean_gap,
            float(policy.replications),
            time.perf_counter() - started,
            math.nan if certified is None else float(certified),
            failures.calls,
            failures.first,
            chosen.astype(self.selection_type).tobytes() if self.selection_type else b"",
        )
