"""What an allocation rule sees."""

from __future__ import annotations

import numpy as np

from rscc.classifiers.neighbours import squared_distances
from rscc.core.arrays import Floats, Integers
from rscc.procedures.adaptive.model import Model


class Belief:
    """What is known when a round is planned, at the m sites where runs can be made and at q probes.

    Probes are contexts that stand for the covariates' distribution. Outputs are in units of δ, and larger is
    better. Counts and variances include the runs that are planned or under way; means do not.

    Attributes:
        sites: (m, d) contexts, in standard deviations from their mean.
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
    """

    def __init__(
        self, model: Model, counts: Floats, m: int, probes: Floats, weights: Floats, step: int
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

    def expect(self, site: int, system: int, n: int) -> None:
        """Lower the variances as n more replications of this cell will."""
        column = self._covariances[system, :, site].copy()
        gain = column / (self.variances[site, system] + self.noise[site, system] / n)
        self._covariances[system] -= np.outer(gain, column[: len(self.sites)])
        self._variances[:, system] = np.maximum(self._variances[:, system] - gain * column, 1e-9)
        self.counts[site, system] += n

    def closest_rivals(self) -> Integers:
        """(m, p): the leader at each site, or for the leader itself, the runner-up."""
        second, first = np.argsort(self.means, axis=1)[:, -2:].T
        leading = np.arange(self.means.shape[1]) == first[:, None]
        return np.asarray(np.where(leading, second[:, None], first[:, None]))

    def chances_good(self) -> Floats:
        """At each probe, the chance that the leader is good, taking the rivals' errors as independent."""
        from scipy.special import ndtr

        at_leader = np.arange(len(self.probe_means)), self.probe_means.argmax(axis=1)
        leads = self.probe_means[at_leader][:, None] - self.probe_means + 1
        chances = ndtr(leads / np.sqrt(self.probe_variances + self.probe_variances[at_leader][:, None]))
        chances[at_leader] = 1
        return np.asarray(chances.prod(axis=1))
