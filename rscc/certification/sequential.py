"""A sequential test that a mean lead is above 0, for many (context, system) pairs at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rscc.certification.e_values import bounded_fraction, log_bet_e_value
from rscc.certification.leads import Leads
from rscc.core.arrays import Flags, Floats, Integers

_LOOKOUT = 500  # the choice is run so often, over all contexts, before the absence of losses is believed
# The rest were tuned for the fewest replications. They decide only when to look, bet or give up.
_UNSEEN_WEIGHT = 4  # replications: as if one output in so many more than were run had crossed the whole range
_HOPED_LEAD = 1.5  # in δ: the prior mean of a lead, for choosing a betting fraction
_BOLDEST_STEP = 3  # times its replications so far: the most that a test adds at once
_TO_CLEAR, _HARD_LEAD = 8, 0.5  # see `still_needed`, which only advises
_FUTILE_ODDS, _FUTILE_ERRORS, _NEAR_ZERO = 5, 4, 3  # see `is_hopeless`


@dataclass(frozen=True)
class FutilityRule:
    """When to give up a test. Giving up counts as a failure, so it can only lower the bound.

    Attributes:
        beta: The chance that a bad choice may pass.
        slope: The mean lead, in δ, below which a test is given up.
        resolution: The standard error, in δ, at which an undecided test is given up.
    """

    beta: float
    slope: float
    resolution: float


class SequentialTest:
    """That the mean lead is above 0. Where it is not, a pair is cleared with probability at most β.

    Attributes:
        limits: The least lead that there can be, and the width of its range; or None if they are unknown.
        declared: Whether they are certain, or only supposed from the outputs so far.
    """

    def __init__(
        self, p: int, futility: FutilityRule, limits: tuple[float, float] | None, *, declared: bool
    ) -> None:
        self._futility, self.limits, self.declared = futility, limits, declared
        self._leads, self._variances = Leads(p), np.empty((0, p))

    @property
    def means(self) -> Floats:
        return self._leads.means

    def extend(self, points: Floats, choices: Integers) -> None:
        """Make room for these contexts, which are standardised and begin with the earlier ones."""
        self._leads.extend(points, choices)
        self._variances = np.pad(self._variances, ((0, len(points) - len(self._variances)), (0, 0)))

    def drop_limits(self) -> None:
        """Start again, once an output has shown that the supposed limits were wrong."""
        self.limits = None
        self._leads.forget()

    def add(self, pairs: Flags, sizes: Integers, leads: Floats) -> None:
        """Take in `sizes[i]` leads for each marked pair of context i, one pair after another."""
        fractions = self._fractions(self.limits[0])[pairs] if self.limits else None
        self._leads.add(pairs, sizes[pairs.nonzero()[0]], leads, fractions)

    def wanted(self, growth: float, n0: int) -> Floats:
        """Each pair's replications until the next look at which a lucky lead could pass.

        A mean lead m with variance v takes about 2v/m² of them. A lucky m is δ and a standard error higher.
        """
        n = self._leads["n"]
        lucky = np.maximum(self.means, 0) + 1 + np.sqrt(self._variances / np.maximum(n, 1))
        wanted = np.maximum(growth * n, np.minimum(2 * self._variances / lucky**2 - n, _BOLDEST_STEP * n))
        return np.asarray(np.maximum(wanted, n0 - n))

    def still_needed(self) -> Floats:
        """Each pair's likely replications until it is decided: a few times v/m², for a mean lead of m."""
        n, known = self._leads["n"], self._leads["n"] > 1
        variances = np.where(known, self._variances, self._variances[known].mean() if known.any() else 0)
        leads = (self._leads["total"] + _HOPED_LEAD * (variances + 1)) / (n + variances + 1)
        return np.asarray(np.maximum(_TO_CLEAR * variances / np.maximum(leads, _HARD_LEAD) ** 2 - n, n / 2))

    def cleared(self, pairs: Flags, counts: Integers) -> Flags:
        """Decide these pairs afresh: a loss seen since, at any context, can reopen one that was cleared.

        `counts` are the choice's replications at each context.
        """
        leads, needed = self._leads, -math.log(self._futility.beta)
        n = leads["n"]
        if self.limits:
            cleared = leads["bounded"] >= needed
            # A rare output that has not come up yet could still do so.
            self._variances = leads.pooled_variances() + self.limits[1] ** 2 / (n.sum() + _UNSEEN_WEIGHT)
        else:
            downside, cleared = leads.downside(), (leads["t"] >= needed) & ~leads.could_hide_losses()
            cleared[cleared] = (
                log_bet_e_value(n[cleared], leads["log_factors"][cleared], downside[cleared]) >= needed
            )
            self._variances = np.maximum(leads.variances, downside + np.maximum(downside, leads.upside()))
        if not self.declared:
            closest = np.where(pairs, self.means, np.inf).argmin(axis=1)
            cleared[np.arange(len(n)), closest] &= counts >= _LOOKOUT / len(n)
        return np.asarray(cleared)

    def is_behind(self) -> Flags:
        """Marks the pairs whose mean lead is 2 standard errors under 1: the choice trails that rival."""
        n = self._leads["n"]
        return np.asarray((n > 1) & (self.means + 2 * np.sqrt(self._leads.variances / np.maximum(n, 1)) < 1))

    def is_hopeless(self) -> Flags:
        """Marks the pairs whose lead is clearly too small to be shown at a fair cost.

        The mean m is below the slope s if n·(s − m) > 5v, as in Wald's test, or by 4 standard errors. Or it
        is known to the resolution, and is under 3 times that.
        """
        n, means = self._leads["n"], self.means
        variances = np.maximum(self._variances, self._leads.variances)
        slope, error = self._futility.slope, np.sqrt(variances / np.maximum(n, 1))
        behind = (n * (slope - means) > _FUTILE_ODDS * variances) | (slope - means > _FUTILE_ERRORS * error)
        stuck = (error < self._futility.resolution) & (means < _NEAR_ZERO * self._futility.resolution)
        return np.asarray((n > 0) & (behind | stuck))

    def _fractions(self, least: float) -> Floats:
        """The bounded bet's, for the lead seen so far, pulled toward δ as far as that is uncertain."""
        n = self._leads["n"]
        variances = np.where(n > 0, self._variances, least**2 / 4)
        weight = variances + 1  # of the prior, in replications
        hoped = np.maximum(
            (self._leads["total"] + _HOPED_LEAD * weight) / (n + weight), 2 * self._futility.slope
        )
        return bounded_fraction(hoped, variances, least)
