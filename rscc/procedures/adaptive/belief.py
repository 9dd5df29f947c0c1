"""What an allocation rule sees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rscc.classifiers.neighbours import squared_distances
from rscc.classifiers.posterior import Model
from rscc.core.arrays import Floats, Integers
from rscc.core.goodness import best_feasible


class Belief:
    """What is known when a round is planned, at the m sites where runs can be made and at q probes.

    Probes are contexts that stand for the covariates' distribution. Outputs are in units of δ, and larger is
    better. Counts and variances include the runs that are planned or under way; means do not.

    Attributes:
        sites: (m, d) contexts, in standard deviations from their mean, with a column for each label of a
            category.
        weights: (m,) the share of the probes that is nearest to each site.
        counts: (m, p) replications.
        sample_means: (m, p) their means, or NaN.
        noise: (m, p) the variance of one replication.
        means: (m, p) posterior means.
        variances: (m, p) posterior variances.
        probe_weights: (q,) each probe's share.
        probe_means: (q, p) posterior means.
        probe_variances: (q, p) posterior variances.
        covariances: (p, q, m) for each system, the posterior covariance of a probe and a site.
        step: The least number of replications that one pick brings.
        paired: Whether a cell that gets ahead of all others at its site takes its closest rival along.
        slacks: For each constraint, the belief about how far inside its limit a system is, in tolerances.
    """

    def __init__(
        self,
        model: Model,
        counts: Floats,
        m: int,
        probes: Floats,
        weights: Floats,
        step: int,
        slacks: Sequence[Model] = (),
    ) -> None:
        self.sites, self.probe_weights, self.step, self.paired = model.points[:m], weights, step, model.shared
        nearest = squared_distances(probes, self.sites, np.ones(probes.shape[1])).argmin(axis=1)
        self.weights = np.bincount(nearest, weights, m)
        self.counts, self.noise = counts[:m].copy(), model.seen.noise[:m]
        self.sample_means = np.where(model.seen.known, model.seen.values, np.nan)[:m]
        means, self._variances, self._covariances = model.at(np.vstack([self.sites, probes]), m, counts)
        self.means, self.probe_means = means[:m], means[m:]
        self.variances, self.probe_variances = self._variances[:m], self._variances[m:]
        self.covariances = self._covariances[:, m:]
        self.slacks = [Belief(each, counts, m, probes, weights, step) for each in slacks]

    def expect(self, site: int, system: int, n: int) -> None:
        """Lower the variances as n more replications of this cell will."""
        column = self._covariances[system, :, site].copy()
        gain = column / (self.variances[site, system] + self.noise[site, system] / n)
        self._covariances[system] -= np.outer(gain, column[: len(self.sites)])
        self._variances[:, system] = np.maximum(self._variances[:, system] - gain * column, 1e-9)
        self.counts[site, system] += n
        for slack in self.slacks:
            slack.expect(site, system, n)

    def closest_rivals(self) -> Integers:
        """(m, p): the leader at each site, or for the leader itself, the runner-up."""
        means = self.means
        if self.slacks:  # those that seem infeasible come last, the closest first
            least = np.min([slack.means for slack in self.slacks], axis=0)
            means = np.where(least >= 0, means, means.min() - 1 + least)
        second, first = np.argsort(means, axis=1)[:, -2:].T
        leading = np.arange(self.means.shape[1]) == first[:, None]
        return np.asarray(np.where(leading, second[:, None], first[:, None]))

    def leaders(self) -> Integers:
        """At each probe, the system that the policy would select now."""
        if not self.slacks:
            return np.asarray(self.probe_means.argmax(axis=1))
        return best_feasible(self.probe_means, np.min([slack.probe_means for slack in self.slacks], axis=0))

    def chances_inside(self, margin: float) -> Floats:
        """(q, p): the chance that every slack is above this margin."""
        from scipy.special import ndtr

        each = [ndtr((slack.probe_means - margin) / np.sqrt(slack.probe_variances)) for slack in self.slacks]
        return np.asarray(np.prod([np.ones(self.probe_means.shape), *each], axis=0))

    def chances_good(self) -> Floats:
        """At each probe, the chance that the leader is good, taking the rivals' errors as independent."""
        from scipy.special import ndtr

        at_leader = np.arange(len(self.probe_means)), self.leaders()
        leads = self.probe_means[at_leader][:, None] - self.probe_means + 1
        chances = ndtr(leads / np.sqrt(self.probe_variances + self.probe_variances[at_leader][:, None]))
        if self.slacks:
            chances = 1 - (1 - chances) * self.chances_inside(1)
        chances[at_leader] = self.chances_inside(-1)[at_leader]
        return np.asarray(chances.prod(axis=1))
