"""Planning the rounds of an adaptive fit. No plan depends on the budget, so a larger one only adds runs."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import brief
from rscc.core.errors import RunError
from rscc.core.streams import stream
from rscc.covariates import Covariates
from rscc.covariates.coding import one_hot
from rscc.designs import KMeans
from rscc.procedures.adaptive.belief import Belief
from rscc.procedures.adaptive.ledger import Ledger
from rscc.procedures.adaptive.modeller import Modeller
from rscc.simulation.moments import COUNT
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Run

_SITES, _SURVEYED, _PROBES = 144, 24, 400
_CROWDED, _MORE_SITES, _MOST_SITES = 2000, 24, 336  # sites are added each time the runs double from there
_FEW = 12  # so few distinct contexts all belong to the first design
_GROWTH = 1 / 8  # of the replications so far, in one round
_LEAST_ROUND = 16
_PICKS = 48  # at most about so many in a round
_SURVEY_SHARE = 0.15

# The counts that a cell can have. Blocks begin at the same replications for every system, so that they pair.
_LADDER = [0, 2]
while _LADDER[-1] < 10**9:
    _LADDER.append(_LADDER[-1] + min(max(1, _LADDER[-1] // 8), 2**16))


def first_sites(covariates: Covariates, *, surveyed: bool) -> int:
    """The size of the first design. A rule that surveys no further sites itself gets a larger one."""
    distinct = len(np.unique(covariates.sample(2000, stream("distinct contexts")), axis=0))
    d = len(covariates.names)
    wanted = max(d + 2, 5) if surveyed else max(2 * d + 2, _FEW)
    labels = max(covariates.coding.sizes or [0])  # each gets a site
    return max(labels, distinct if distinct <= _FEW else min(wanted, distinct, _SURVEYED))


class Planner:
    """Chooses the sites, and then each round's runs. `estimate` is the latest belief's PGS."""

    def __init__(self, problem: Problem, rule: Any, seed: int) -> None:
        self._problem, self._rule, self._seed = problem, rule, seed
        self._explores = getattr(rule, "explores", False)
        covariates, rng = problem.covariates, stream(seed, "design")
        self._first = first_sites(covariates, surveyed=self._explores)
        sites = _sites(covariates, self._first, rng)
        self._first = min(self._first, len(sites))  # a very rare context may not have come up
        self.ledger = Ledger(sites.shape[1], len(problem.systems), problem.crn, len(problem.constraints))
        self._own = self.ledger.add_sites(sites)  # the ledger's numbers for the sites where runs can be made
        self._planned = np.zeros((len(sites), len(problem.systems)), np.int64)
        self._rounds = self._surveyed = 0
        centre = one_hot(sites, covariates.coding.sizes).mean(axis=0)
        self.modeller, *self.slack_modellers = (
            Modeller(problem, self.ledger, centre, plain=not self._explores, constraint=c)
            for c in (None, *range(len(problem.constraints)))
        )
        self._crowded_at, self._probes = _CROWDED, sites
        self.estimate: float | None = None

    def next_round(self) -> list[Run]:
        """Blocks of one system each. Those planned earlier may still be under way."""
        self._rounds += 1
        total, p = int(self._planned.sum()), self._planned.shape[1]
        if self._rounds == 1:
            return [run for i in range(self._first) for j in range(p) for run in self._raise(i, j, 1)]
        size, blocks = max(_LEAST_ROUND, int(_GROWTH * total)), []
        if not self.ledger.moments[:, COUNT].any():
            return self._survey(1)
        if self._explores:
            blocks = self._survey(int(_SURVEY_SHARE * (total + size)) - self._surveyed)
        belief = self._belief(max(1, size // _PICKS))
        self.estimate, rivals = float(belief.probe_weights @ belief.chances_good()), belief.closest_rivals()
        for site, system in self._picks(belief):
            wanted = [(system, self._planned[site, system] + belief.step)]
            if belief.paired and wanted[0][1] > np.delete(self._planned[site], system).max():
                wanted.append((int(rivals[site, system]), wanted[0][1]))
            for j, count in wanted:
                more = self._raise(site, j, count)
                belief.expect(site, j, sum(run.n for run in more))
                blocks += more
            if self._planned.sum() >= total + size:
                break
        if self._explores and total >= self._crowded_at and len(self._own) < _MOST_SITES:
            self._add_sites(belief)
        return blocks

    def _belief(self, step: int) -> Belief:
        order = np.append(self._own, np.setdiff1d(np.arange(len(self.ledger.sites)), self._own))
        model, m = self.modeller.current().reordered(order), len(self._own)
        # Fresh probes for each round; or all the contexts that there are, if they are few.
        rng = stream(self._seed, "probes", self._rounds)
        contexts = self._problem.covariates.sample(_PROBES * (50 if m < _SURVEYED else 1), rng)
        self._probes, repeats = np.unique(contexts, axis=0, return_counts=True)
        counts = np.vstack([self._planned, model.seen.counts[m:]])
        slacks = [modeller.current().reordered(order) for modeller in self.slack_modellers]
        return Belief(
            model, counts, m, self.modeller.standardised(self._probes), repeats / repeats.sum(), step, slacks
        )

    def _add_sites(self, belief: Belief) -> None:
        """At the probes where the model is least sure, so that a large budget is not held to few sites."""
        taken = {site.tobytes() for site in self.ledger.sites[self._own]}
        new = [
            x for x in self._probes[belief.chances_good().argsort(kind="stable")] if x.tobytes() not in taken
        ]
        if new := new[:_MORE_SITES]:
            self._own = np.append(self._own, self.ledger.add_sites(np.array(new)))
            self._planned = np.pad(self._planned, ((0, len(new)), (0, 0)))
        self._crowded_at *= 2

    def _picks(self, belief: Belief) -> Iterator[tuple[int, int]]:
        """The rule's, checked."""
        (m, p), picked = belief.counts.shape, False
        for pick in self._rule.picks(belief, stream(self._seed, "rule", self._rounds)):
            cell, picked = np.asarray(pick), True
            if (
                cell.shape != (2,)
                or cell.dtype.kind not in "iu"
                or not (0 <= cell[0] < m and 0 <= cell[1] < p)
            ):
                raise RunError(
                    f"the rule gave {brief(pick)}. Yield (site, system): indices below {m} and {p}."
                )
            yield int(cell[0]), int(cell[1])
        if not picked:
            raise RunError("the rule gave no pick. Its `picks` must yield at least one (site, system).")

    def _survey(self, replications: int) -> list[Run]:
        """Run every system at more of the first sites, so that none is written off on little evidence."""
        blocks: list[Run] = []
        surveyed = self._planned[: max(_SURVEYED, self._first) if self._explores else self._first]
        while replications > 0:
            site = int(surveyed.min(axis=1).argmin())
            count = surveyed[site].min() + 1
            more = [run for j in range(surveyed.shape[1]) for run in self._raise(site, j, count)]
            spent = sum(run.n for run in more)
            replications, self._surveyed = replications - spent, self._surveyed + spent
            blocks += more
        return blocks

    def _raise(self, site: int, system: int, count: int) -> list[Run]:
        """The blocks that bring a cell to at least this count."""
        rungs = _LADDER[bisect_left(_LADDER, self._planned[site, system]) : bisect_left(_LADDER, count) + 1]
        if len(rungs) > 1:
            self._planned[site, system] = rungs[-1]
        number = self._own.item(site)
        return [
            Run(number, self.ledger.sites[number], (system,), low, high - low)
            for low, high in pairwise(rungs)
        ]


def _sites(covariates: Covariates, first: int, rng: np.random.Generator) -> Floats:
    """Distinct contexts: the first design, then the rest of the survey, then the others."""
    groups = [KMeans(m).points(covariates, rng) for m in (first, _SURVEYED, _SITES - _SURVEYED)]
    # Of the survey's, those furthest from the sites before them come first.
    sites, rest = list(groups[0]), groups[1]
    while len(sites) < _SURVEYED:
        gaps = np.min([covariates.distances(rest, site) for site in sites], axis=0)
        sites.append(rest[gaps.argmax()])
    points = np.vstack([*sites, groups[2]])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
