"""Planning the rounds of an adaptive fit to a list of systems.

No plan depends on the budget, so a larger one only adds runs. The constants were tuned on the built-in
problems.
"""

from __future__ import annotations

import copy
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rscc.classifiers import KNN, Rule
from rscc.classifiers.database import Database
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import brief
from rscc.core.errors import RunError, warn
from rscc.core.streams import stream
from rscc.covariates import Covariates
from rscc.decisions.space import keys_of
from rscc.designs import KMeans
from rscc.procedures.adaptive.belief import Belief
from rscc.procedures.adaptive.chance_fitter import ChanceFitter
from rscc.procedures.adaptive.gathering import gathered, shares_streams
from rscc.procedures.adaptive.ledger import Ledger
from rscc.procedures.adaptive.list_fitter import ListFitter
from rscc.procedures.adaptive.resuming import resumed_design, streams_lacking
from rscc.procedures.adaptive.targets import known_scores
from rscc.runs.record import UNKNOWN, Runs, replications_of, sites_of
from rscc.simulation.moments import COUNT
from rscc.simulation.outputs import scores_of
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Run
from rscc.surrogates.chance.posterior import ChancePosterior
from rscc.surrogates.doubting import DoubtingSurrogate
from rscc.surrogates.observations import Samples
from rscc.surrogates.posterior import Posterior
from rscc.surrogates.surrogate import Surrogate, ceilings_of, easing

_DESIGN_POINTS = 144  # at which runs can be made
_CROWDED, _MORE_POINTS, _MOST_POINTS = 2000, 24, 336  # more are added each time the runs double from there
_SURVEYED, _SURVEY_SHARE = 24, 0.15  # so many points get this share of the runs, evenly over all systems
_INTEGRATION_POINTS = 400  # contexts that stand for the covariates' distribution in one round
_THOROUGH = 50  # times as many, if the contexts are few: then they all come up, each with its weight
_FEW = 12  # so few distinct contexts all belong to the first design
_LEAST_FIRST = 5  # design points
_GROWTH, _LEAST_ROUND = 1 / 8, 16  # a round adds this share to the replications, and at least so many
_MOST_RUNS = 0.5  # of the earlier ones: using fewer than this is worth a warning
_PICKS = 48  # at most about so many in a round

# The counts that a sample can have. Blocks begin at the same replications for every system, so that they
# pair.
_LADDER = [0, 2]
while _LADDER[-1] < 10**9:
    _LADDER.append(_LADDER[-1] + min(max(1, _LADDER[-1] // 8), 2**16))


def first_design_size(covariates: Covariates, *, surveyed: bool) -> int:
    """Its design points. A rule that surveys no further ones itself gets more."""
    distinct = len(np.unique(covariates.sample(2000, stream("distinct contexts")), axis=0))
    d = len(covariates.names)
    wanted = max(d + 2, _LEAST_FIRST) if surveyed else max(2 * d + 2, _FEW)
    labels = max(covariates.coding.sizes or [0])  # each gets a point
    return max(labels, distinct if distinct <= _FEW else min(wanted, distinct, _SURVEYED))


class ListLearner:
    """Chooses the design points, and then each round's runs. `estimate` is the latest belief's PGS.

    If its first call names an n, or has pending runs, it carries on where the record ends: at its design
    points, and on its streams. A fit cannot run a table's seeds, so earlier runs are only its evidence.
    """

    def __init__(self, problem: Problem, rule: Any, seed: int) -> None:
        self._problem, self._rule, self._seed = problem, rule, seed
        self._explores = getattr(rule, "explores", False)
        covariates = problem.covariates
        self._first = first_design_size(covariates, surveyed=self._explores)
        points = _design(covariates, self._first, stream(seed, "design"))
        self._first = min(self._first, len(points))  # a very rare context may not have come up
        self._begin_at(points)
        self._resumed: dict[bytes, int] = {}  # the design points, by context, if it carries on
        self._met: dict[
            int, tuple[Integers, Integers]
        ] = {}  # the streams and systems of their runs, under crn
        self._rounds = self._surveyed = self._learned = 0
        self._scaling = covariates.scaling.centred_on(points)
        self._fitters = [
            ListFitter(self._scaling, is_slack=i > 0, free_offsets=None if self._explores else False)
            for i in range(1 + len(problem.limits))
        ]
        self._known = known_scores(problem, by_number=True)
        self._of_chances = {
            i: ChanceFitter(problem, limit, self._scaling)
            for i, limit in enumerate(problem.limits.values(), 1)
            if limit.chance
        }
        self._placed = np.empty(0, np.int64)  # the ledger's number for each finished run's point, or −1
        self._crowded_at, self._probes = _CROWDED, points
        self.estimate: float | None = None

    def ask(self, runs: Runs, n: int | None = None) -> list[Run]:
        """Blocks of one system each."""
        is_first = not self._rounds
        if resumes := is_first and (n is not None or bool(runs.pending.any())):
            self._resume(runs)
        self._learn(runs.done)
        self._rounds += 1
        total, p = int(self._planned.sum()), self._planned.shape[1]
        if is_first and not (resumes and self._has_first_design()):
            return [run for i in range(self._first) for j in range(p) for run in self._raise(i, j, 2)]
        size, blocks = n or max(_LEAST_ROUND, int(_GROWTH * total)), []
        if not self._can_plan():
            return self._survey(n or 1)
        if resumes and self._is_crowded(total) and len(self._own) < _crowd(total):
            self._add_points(self._belief(1))  # now, as it may never be asked again
        if self._explores:
            owed = int(_SURVEY_SHARE * (total + size)) - self._surveyed
            blocks = self._survey(owed if n is None else min(owed, int(2 * _SURVEY_SHARE * n)))
        belief = self._belief(max(1, size // _PICKS))
        self.estimate, rivals = float(belief.probe_weights @ belief.chances_good()), belief.closest_rivals()
        for point, system in self._picks(belief):
            wanted = [(system, self._planned[point, system] + belief.step)]
            if belief.paired and wanted[0][1] > np.delete(self._planned[point], system).max():
                wanted.append((int(rivals[point, system]), wanted[0][1]))  # or it has nothing to differ from
            for j, count in wanted:
                more = self._raise(point, j, count)
                belief.expect(point, j, sum(run.n for run in more))
                blocks += more
            if self._planned.sum() >= total + size:
                break
        if self._is_crowded(total) and not resumes:
            self._add_points(belief)
        return blocks

    def posteriors(self) -> list[Posterior]:
        """The objective's and each slack's, tuned to all the runs so far."""
        found: list[Posterior] = []
        for i, samples in enumerate(self._samples()):
            special = self._known[i] or self._chance(i)
            found.append(special or self._fitters[i].final(self._ledger.points, samples).pruned())
        return found

    def _chance(self, i: int, order: Integers | None = None) -> ChancePosterior | None:
        """Score i's posterior, if that is a chance's that can be learned from margins."""
        fitter = self._of_chances.get(i)
        return fitter.fitted(self._ledger, self._done, self._placed, order) if fitter else None

    def recommend(self, runs: Runs) -> tuple[Database, Rule]:
        return self.after(runs).conclude()

    def after(self, runs: Runs) -> ListLearner:
        """A copy that has learned from these runs too."""
        later = copy.copy(self)
        later._ledger = copy.deepcopy(self._ledger)  # noqa: SLF001  (of this class)
        later._learn(runs)  # noqa: SLF001
        return later

    def _begin_at(self, points: Floats) -> None:
        problem, p = self._problem, len(self._problem.systems)
        self._ledger = Ledger(points.shape[1], p, problem.crn, len(problem.limits))
        self._own = self._ledger.add_points(points)  # the ledger's numbers for those where runs can be made
        self._planned = np.zeros((len(points), p), np.int64)

    def _resume(self, runs: Runs) -> None:
        """Take the runs that have streams, pending or not, as those that it planned."""
        systems = self._problem.space.numbers(runs.decisions)
        usable = (runs.streams != UNKNOWN) & (systems >= 0)
        runs, systems, self._rounds = runs[usable], systems[usable], len(runs)
        if not len(runs):
            return
        shared = runs.contexts, systems, self._scaling, _MOST_POINTS
        self._begin_at(points := resumed_design(self._ledger.points, *shared, crn=self._problem.crn))
        self._first = min(self._first, len(points))
        self._resumed = {key: i for i, key in enumerate(keys_of(points))}
        sites = self._sites(runs)
        np.add.at(self._planned, (sites[sites >= 0], systems[sites >= 0]), 1)
        for site in np.unique(sites[sites >= 0]).tolist() if self._problem.crn else ():
            self._met[site] = runs.streams[sites == site], systems[sites == site]
        # A survey raises its points evenly. What lies more than a step above the least was picked.
        least = self._planned[: max(_SURVEYED, self._first)].min(axis=1)
        even = least.clip(max=_LADDER[bisect_right(_LADDER, least.min())]).sum()
        self._surveyed = max(0, int(even) - _LADDER[1] * self._first) * self._planned.shape[1]

    def _sites(self, runs: Runs) -> Integers:
        """The ledger's number for the design point of each run, or −1 if it was made at none."""
        sites = sites_of(runs.streams)
        own = np.isin(sites, self._own)
        own[own] = (self._ledger.points[sites[own]] == runs.contexts[own]).all(axis=1)
        others = [self._resumed.get(key, -1) for key in keys_of(runs.contexts)] if self._resumed else -1
        return np.where(own, sites, np.where(runs.streams == UNKNOWN, -1, others)).astype(np.int64)

    def _has_first_design(self) -> bool:
        """Whether the record has as many points, anywhere, at which every system is run twice."""
        counts = self._ledger.moments[:, COUNT].copy()
        counts[self._own] = self._planned
        return bool((counts.min(axis=1) >= _LADDER[1]).sum() >= self._first)

    def _can_plan(self) -> bool:
        """Whether every output is known of every system, and any first design of its own has come in."""
        counts = np.array([self._ledger.moments, *self._ledger.slacks])[:, :, COUNT]
        waits = self._planned.any() and not counts[:, self._own].any() and not self._resumed
        return bool(counts.any(axis=1).all()) and not waits

    def _is_crowded(self, total: int) -> bool:
        return bool(self._explores) and total >= self._crowded_at and len(self._own) < _MOST_POINTS

    def _learn(self, done: Runs) -> None:
        """Put the runs that are new in the ledger: its own at their design points, and others at theirs."""
        new, self._learned, ledger = done[self._learned :], len(done), self._ledger
        systems, sites = self._problem.space.numbers(new.decisions), self._sites(new)
        found, usable, self._done = scores_of(self._problem, new), systems >= 0, done
        if not usable.all():
            warn(
                f"problem {self._problem.name!r}: {(~usable).sum():,} earlier runs are left out, as the grid "
                f"has no such systems, and the rule {brief(self._rule)} learns of each apart.\nThe "
                "default rule can use them."
            )
        rows = np.flatnonzero(usable & (sites >= 0))
        for same in np.split(rows, 1 + np.flatnonzero(np.diff(sites[rows]) | np.diff(systems[rows]))):
            if len(same):
                ledger.add(int(sites[same[0]]), int(systems[same[0]]), found[:, same], new.streams[same])
        for part in (new.streams == UNKNOWN, new.streams != UNKNOWN):  # which cannot pair with each other
            if (part := part & usable & (sites < 0)).any():
                sites[part] = self._take_in(new[part], systems[part], found[:, part])
        self._placed = np.append(self._placed, np.where(usable, sites, -1))

    def _take_in(self, runs: Runs, systems: Integers, found: Floats) -> Integers:
        """Gives the ledger's number for each one's point, or −1."""
        placed = np.full(len(runs), -1)
        points, members, logged = zip(*gathered(runs, systems, self._scaling), strict=True)
        numbers = self._ledger.add_points(np.array(points), np.array(logged))
        for point, rows in zip(numbers.tolist(), members, strict=True):
            placed[rows], shared = point, shares_streams(runs.streams[rows], systems[rows])
            for system in np.unique(systems[rows]).tolist():
                own = rows[systems[rows] == system]
                self._ledger.add(point, system, found[:, own], runs.streams[own] if shared else None)
        if (used := sum(map(len, members))) < _MOST_RUNS * len(runs):
            warn(
                f"problem {self._problem.name!r}: the earlier runs lie at too many scattered contexts for "
                f"the surrogate to hold them all.\nIt learned from {used:,} of the {len(runs):,}. Fewer "
                "covariates would let it use more."
            )
        return placed

    def conclude(self) -> tuple[Database, Rule]:
        """What the ledger holds, and the best rule that it allows."""
        problem, database = self._problem, self._ledger.database(self._problem)[0]
        if not (getattr(self._rule, "smooths", True) or problem.constraints):
            return database, KNN().train(database, stream(self._seed, "classifier"))
        objective, *others = self.posteriors()
        ceilings = ceilings_of(self._ledger.slack_samples())
        kind = DoubtingSurrogate if others else Surrogate
        surrogate = kind(problem.delta, objective, tuple(others), ceilings, len(problem.systems))
        return replace(database, winners=surrogate.predict(database.points)), surrogate

    def _samples(self) -> list[Samples]:
        return [self._ledger.samples().in_units(self._problem.delta), *self._ledger.slack_samples()]

    def _belief(self, step: int) -> Belief:
        # Fresh integration points for each round; or all the contexts that there are, if they are few.
        m, rng = len(self._own), stream(self._seed, "probes", self._rounds)
        contexts = self._problem.covariates.sample(
            _INTEGRATION_POINTS * (_THOROUGH if m < _SURVEYED else 1), rng
        )
        self._probes, repeats = np.unique(contexts, axis=0, return_counts=True)
        order = np.append(self._own, np.setdiff1d(np.arange(len(self._ledger.points)), self._own))
        samples, shared = self._samples(), (self._planned, self._probes, repeats / repeats.sum(), step)

        def belief(i: int, **more: Any) -> Belief:
            if chance := self._chance(i, order):
                return Belief(chance.body, *shared, means=chance.room, **more)
            posterior, formula = (
                self._fitters[i].current(self._ledger.points[order], samples[i].at(order)),
                self._known[i],
            )
            return Belief(
                posterior, *shared, means=formula.means if formula else None, exact=bool(formula), **more
            )

        easings = map(easing, ceilings_of(samples[1:]))
        return belief(0, slacks=[belief(i, shift=shift) for i, shift in enumerate(easings, 1)])

    def _add_points(self, belief: Belief) -> None:
        """Where the surrogate is least sure, so that a large budget is not held to a few design points."""
        taken = {point.tobytes() for point in self._ledger.points[self._own]}
        new = [
            x for x in self._probes[belief.chances_good().argsort(kind="stable")] if x.tobytes() not in taken
        ]
        if new := new[:_MORE_POINTS]:
            self._own = np.append(self._own, self._ledger.add_points(np.array(new)))
            self._planned = np.pad(self._planned, ((0, len(new)), (0, 0)))
        self._crowded_at *= 2

    def _picks(self, belief: Belief) -> Iterator[tuple[int, int]]:
        """The rule's, checked."""
        (m, p), picked = belief.counts.shape, False
        for pick in self._rule.picks(belief, stream(self._seed, "rule", self._rounds)):
            sample, picked = np.asarray(pick), True
            if (
                sample.shape != (2,)
                or sample.dtype.kind not in "iu"
                or not (0 <= sample[0] < m and 0 <= sample[1] < p)
            ):
                raise RunError(
                    f"the rule gave {brief(pick)}. Yield (site, system): indices below {m} and {p}."
                )
            yield int(sample[0]), int(sample[1])
        if not picked:
            raise RunError("the rule gave no pick. Its `picks` must yield at least one (site, system).")

    def _survey(self, replications: int) -> list[Run]:
        """Run every system at more of the first points, so that none is written off on little evidence."""
        blocks: list[Run] = []
        surveyed = self._planned[: max(_SURVEYED, self._first) if self._explores else self._first]
        while replications > 0:
            point = int(surveyed.min(axis=1).argmin())
            count = surveyed[point].min() + 1
            more = [run for j in range(surveyed.shape[1]) for run in self._raise(point, j, count)]
            spent = sum(run.n for run in more)
            replications, self._surveyed = replications - spent, self._surveyed + spent
            blocks += more
        return blocks

    def _raise(self, point: int, system: int, count: int) -> list[Run]:
        """The blocks that bring a sample to at least this count."""
        had, number = self._planned.item(point, system), self._own.item(point)
        if count <= had:
            return []
        x, row = self._ledger.points[number], self._problem.space.rows(np.array([system]))
        self._planned[point, system] = wanted = _LADDER[bisect_left(_LADDER, count)]
        blocks = []
        if number in self._met:  # first the streams that its rivals met, so that it pairs with them
            streams, systems = self._met[number]
            lacking = streams_lacking(streams, systems, system)[had - (systems == system).sum() :][
                : wanted - had
            ]
            pairs = zip(sites_of(lacking).tolist(), replications_of(lacking).tolist(), strict=True)
            blocks = [Run(site, x, row, first, 1) for site, first in pairs]
        had += len(blocks)
        rungs = [had, *_LADDER[bisect_right(_LADDER, had) : bisect_right(_LADDER, wanted)]]
        return blocks + [Run(number, x, row, low, high - low) for low, high in pairwise(rungs)]


def _crowd(total: int) -> int:
    """How many design points a fit has once it has planned so many runs."""
    return _DESIGN_POINTS + _MORE_POINTS * (total // _CROWDED).bit_length()


def _design(covariates: Covariates, first: int, rng: np.random.Generator) -> Floats:
    """Distinct contexts: the first design, then the rest of the survey, then the others."""
    groups = [KMeans(m).points(covariates, rng) for m in (first, _SURVEYED, _DESIGN_POINTS - _SURVEYED)]
    # Of the survey's, those furthest from the points before them come first.
    chosen, rest = list(groups[0]), groups[1]
    while len(chosen) < _SURVEYED:
        gaps = np.min([covariates.distances(rest, point) for point in chosen], axis=0)
        chosen.append(rest[gaps.argmax()])
    points = np.vstack([*chosen, groups[2]])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
