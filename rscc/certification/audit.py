"""Testing a policy's choice at fresh contexts, in rounds of runs.

A context passes once the choice is shown to be less than δ behind every rival. Where the choice is bad, that
includes the true best, against which the test errs with probability at most β. So β needs no correction for
the number of rivals. Each round is planned from the runs so far and nothing else.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rscc.certification.evidence import bet_evidence, bounded_stake
from rscc.certification.leads import Leads
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.checks import Map
from rscc.core.failures import Failures, counting
from rscc.core.progress import Status, tell
from rscc.core.revisions import note_revised
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Run, Runner, joined
from rscc.simulation.sampler import MAX_BLOCK

_GROWTH = 0.25  # of a test's replications, in one round
_LEAST_ROUND = 64  # replications, so that a round is worth sending to several workers
_LARGEST_ROUND = 2**22
_LOOKOUT = 500  # the choice is run so often, over all contexts, before the absence of losses is believed


@dataclass(frozen=True)
class Patience:
    """How hard to try at one context. Giving up counts as a failure, so it can only lower the bound.

    Attributes:
        beta: The chance that a bad choice may pass.
        slope: The mean lead, in δ, below which a test is given up.
        resolution: The standard error, in δ, at which an undecided test is given up.
    """

    beta: float
    slope: float
    resolution: float


class Audit:
    """The tests at the contexts that have been opened so far.

    Attributes:
        failed: Marks the contexts that were given up.
        exhausted: Marks those among them that reached `cap`, the most replications at one context.
        waiting: Marks the (context, rival) pairs that need more replications.
        failures: The simulator's calls that failed.
        output_range: The declared range; else (0, 1) for as long as no other output is seen; else None.
    """

    def __init__(
        self, problem: Problem, key: tuple[int | str, ...], patience: Patience, n0: int, cap: int
    ) -> None:
        note_revised("the certificate")
        self._problem, self._patience, self._n0, self._cap = problem, patience, n0, cap
        self._runner, self._leads = Runner(problem, key), Leads(len(problem.systems))
        self.failures = Failures()
        self.contexts = np.empty((0, len(problem.covariates.names)))
        self.choices = np.empty(0, np.intp)
        self.failed, self.exhausted = np.empty(0, bool), np.empty(0, bool)
        self.waiting = np.empty((0, len(problem.systems)), bool)
        self.output_range = problem.output_range or ((0.0, 1.0) if problem.delta < 1 else None)
        self._counts = np.empty(0, np.int64)  # of the choice
        self._spent = np.empty(0, np.int64)
        self._variances = np.empty(self.waiting.shape)

    @property
    def replications(self) -> int:
        return int(self._spent.sum())

    @property
    def unpassed(self) -> Flags:
        """Marks the contexts that failed, or are not yet decided."""
        return np.asarray(self.failed | self.waiting.any(axis=1))

    def open(self, contexts: Floats, choices: Integers) -> None:
        """Add contexts to test, with the policy's choice at each."""
        rivals = np.arange(self.waiting.shape[1]) != choices[:, None]
        self.contexts, self.choices = np.vstack([self.contexts, contexts]), np.append(self.choices, choices)
        self.waiting = np.vstack([self.waiting, rivals])
        self._variances = np.vstack([self._variances, np.zeros(rivals.shape)])
        self.failed, self.exhausted, self._counts, self._spent = (
            np.pad(values, (0, len(choices)))
            for values in (self.failed, self.exhausted, self._counts, self._spent)
        )
        self._leads.extend(self.contexts / self._problem.covariates.scale, self.choices)

    def advance(self, budget: float, map: Map) -> bool:
        """Do one round, of at most `budget` replications. False if there is none to do, or to afford."""
        sizes = self._plan(budget)
        if not sizes.any():
            return False
        pairs = self.waiting & (sizes > 0)[:, None]
        leads = self._simulate(pairs, sizes, map)
        stakes = self._stakes()[pairs] if self.output_range else None
        self._leads.add(pairs, sizes[pairs.nonzero()[0]], leads, stakes)
        self._judge()
        failed, undecided = int(self.failed.sum()), int(self.waiting.any(axis=1).sum())
        passed = len(self.contexts) - failed - undecided
        tell(Status(f"certifying: {passed:,} contexts passed, {failed:,} failed, {undecided:,} undecided"))
        return True

    def drop_stragglers(self) -> None:
        """Give up a context that has cost so much that the further contexts to make up for it are cheaper."""
        costly = self._spent > max(self.replications / 3, 30 * self._spent.mean())
        self.failed |= costly & self.waiting.any(axis=1)
        self.waiting[self.failed] = False

    def _plan(self, budget: float) -> Integers:
        """How many replications each context's choice and waiting rivals get in the next round."""
        n, width = self._leads["n"], self.waiting.sum(axis=1) + 1
        # Skip the looks at which even a lucky lead could not be shown.
        lucky = np.maximum(self._leads.means, 0) + 1 + np.sqrt(self._variances / np.maximum(n, 1))
        wanted = np.maximum(_GROWTH * n, np.minimum(2 * self._variances / lucky**2 - n, 3 * n))
        wanted = np.maximum(wanted, self._n0 - n)
        sizes = np.where(width > 1, np.ceil(np.where(self.waiting, wanted, np.inf).min(axis=1)), 0)
        sizes = np.ceil(sizes * max(1, _LEAST_ROUND / max(sizes @ width, 1)))
        sizes = np.minimum(sizes, np.minimum(self._cap - self._spent, MAX_BLOCK + width) // width)
        fresh = self._counts == 0
        sizes[fresh] = self._n0
        # What cannot all be afforded is shrunk alike, and then taken in order.
        room = min(budget, max(_LARGEST_ROUND, self._n0 * self.waiting.shape[1]))
        if sizes @ width > room:
            sizes[~fresh] = np.ceil(sizes[~fresh] * room / (sizes @ width))
            sizes[(sizes * width).cumsum() > room] = 0
        return np.asarray(sizes, np.int64)

    def _simulate(self, pairs: Flags, sizes: Integers, map: Map) -> Floats:
        """The leads of the marked pairs, one pair after another."""
        sites = sizes.nonzero()[0]
        cells = pairs.copy()
        cells[sites, self.choices[sites]] = True
        blocks = (
            Run(i, self.contexts[i], tuple(cells[i].nonzero()[0].tolist()), first, n)
            for i, first, n in zip(
                sites.tolist(), self._counts[sites].tolist(), sizes[sites].tolist(), strict=True
            )
        )
        with counting() as failures:
            outputs = joined(map(self._runner, list(self._runner.divide(blocks))))
        self.failures.add(failures)
        lengths = cells * sizes[:, None]
        self._counts += sizes
        self._spent += lengths.sum(axis=1)
        supposed = self.output_range and not self._problem.output_range
        if supposed and not ((outputs == 0) | (outputs == (-1 if self._problem.minimize else 1))).all():
            self.output_range = None
            self._leads.forget()

        starts = lengths.cumsum().reshape(cells.shape) - lengths
        site, each = pairs.nonzero()[0], lengths[pairs]
        within = np.arange(each.sum()) - (each.cumsum() - each).repeat(each)
        chosen = outputs[starts[site, self.choices[site]].repeat(each) + within]
        return np.asarray((chosen - outputs[starts[pairs].repeat(each) + within]) / self._problem.delta + 1)

    @property
    def _least_lead(self) -> float:
        low, high = self.output_range or (-math.inf, math.inf)
        return 1 - (high - low) / self._problem.delta

    def _stakes(self) -> Floats:
        """The bounded bet's, for the lead seen so far, pulled toward δ as far as that is uncertain."""
        n = self._leads["n"]
        variances = np.where(n > 0, self._variances, self._least_lead**2 / 4)
        weight = variances + 1  # of the prior, in replications
        hoped = np.maximum((self._leads["total"] + 1.5 * weight) / (n + weight), 2 * self._patience.slope)
        return bounded_stake(hoped, variances, self._least_lead)

    def _judge(self) -> None:
        """Decide every pair afresh: a loss seen since, at any context, can reopen one that was cleared."""
        leads, needed = self._leads, -math.log(self._patience.beta)
        n, means = leads["n"], leads.means
        rivals = np.arange(n.shape[1]) != self.choices[:, None]
        if self.output_range:
            cleared = leads["wealth"] >= needed
            # A rare output that has not come up yet could still do so.
            self._variances = leads.pooled_variances() + (1 - self._least_lead) ** 2 / (n.sum() + 4)
        else:
            downside, cleared = leads.downside(), (leads["t"] >= needed) & ~leads.could_hide_losses()
            cleared[cleared] = bet_evidence(n[cleared], leads["won"][cleared], downside[cleared]) >= needed
            self._variances = np.maximum(leads.variances, downside + np.maximum(downside, leads.upside()))
        if not self._problem.output_range:
            closest = np.where(rivals, means, np.inf).argmin(axis=1)
            cleared[np.arange(len(n)), closest] &= self._counts >= _LOOKOUT / len(n)
        waiting = rivals & ~cleared
        self.failed |= (waiting & self._is_hopeless()).any(axis=1)
        self.exhausted |= (
            ~self.failed & waiting.any(axis=1) & (self._spent + waiting.sum(axis=1) >= self._cap)
        )
        self.failed |= self.exhausted
        self.waiting = waiting & ~self.failed[:, None]

    def _is_hopeless(self) -> Flags:
        """Marks the pairs whose lead is clearly too small to be shown at a fair cost."""
        n, means = self._leads["n"], self._leads.means
        variances = np.maximum(self._variances, self._leads.variances)
        slope, error = self._patience.slope, np.sqrt(variances / np.maximum(n, 1))
        behind = (n * (slope - means) > 5 * variances) | (slope - means > 4 * error)
        stuck = (error < self._patience.resolution) & (means < 3 * self._patience.resolution)
        return np.asarray((n > 0) & (behind | stuck))
