"""Allocation rules: which (site, system) to run next. The belief is brought up to date after every pick."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rscc.core.arrays import Floats
from rscc.covariates.scaling import squared_distances
from rscc.procedures.adaptive.belief import Belief

Picks = Iterator[tuple[int, int]]
_MARGIN = 0.5  # in δ, or in tolerances: `Risk` aims halfway between what is best and what is bad; tuned
_LEAST_Z = 0.5  # with constraints a rival may lead, and a weight must not vanish where z passes 0
_RUNG = 8  # a pick adds about one part in so many to a sample, and two replications to an empty one


@dataclass(frozen=True)
class Risk:
    """Run what most lowers the chance of a bad selection, over all contexts.

    At a probe, a rival's weight is how fast its chance of beating the leader falls with the pair's variance
    V: φ(z)·z/V, with z = (lead + δ/2)/√V. The leader's weight is their sum. The pick is the sample that most
    lowers the weighted variance, for each replication spent.

    With constraints, a rival counts as far as it may be feasible. A slack has a weight of the same form: the
    leader's for being unacceptable, and a rival's for being clearly feasible, as far as it may be better.
    """

    explores: ClassVar[bool] = True
    checks_feasibility: ClassVar[bool] = True

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        outputs, weights = [belief, *belief.slacks], _weights(belief)
        rivals, reach = belief.closest_rivals(), np.zeros((len(outputs), *belief.counts.shape))
        totals = np.full(belief.counts.shape[1], -1.0)
        while True:
            for j in np.flatnonzero(belief.counts.sum(axis=0) != totals):
                for k, output in enumerate(outputs):
                    reach[k, :, j] = weights[k][:, j] @ output.covariances[j] ** 2
            totals = belief.counts.sum(axis=0)
            n = np.maximum(belief.counts // _RUNG, belief.step).clip(2 * (belief.counts == 0))
            # n more runs at a site s lower the variance at a probe x by cov(x, s)²/(v(s) + noise/n).
            gains = (reach / [output.variances + output.noise / n for output in outputs]).sum(axis=0)
            if belief.paired:  # a sample that is ahead at its site takes its closest rival along
                alone = belief.counts == belief.counts.max(axis=1, keepdims=True)
                gains, n = (each + alone * np.take_along_axis(each, rivals, 1) for each in (gains, n))
            yield _largest(gains / n)


def _weights(belief: Belief) -> Floats:
    """(outputs, q, p): what a fall in each variance is worth to `Risk`, relative to the largest."""
    from scipy.special import log_ndtr

    def log_rate(z: Floats, variances: Floats) -> Floats:
        """log(w·φ(z)·z/V), less a constant: how fast Φ(−z) falls with V, at a probe of weight w."""
        z = np.maximum(np.abs(z), _LEAST_Z if belief.slacks else 0)
        return np.asarray(np.log(z / variances * belief.probe_weights[:, None]) - z**2 / 2)

    at_leader = np.arange(len(belief.probe_means)), belief.leaders()
    pair_variances = belief.probe_variances + belief.probe_variances[at_leader][:, None]
    z = (belief.probe_means[at_leader][:, None] - belief.probe_means + _MARGIN) / np.sqrt(pair_variances)
    z_inside = [(each.probe_means - _MARGIN) / np.sqrt(each.probe_variances) for each in belief.slacks]
    log_feasible = sum(map(log_ndtr, z_inside))

    # A rival's objective matters as far as it is feasible.
    logs = [log_rate(z, pair_variances) + log_feasible]
    logs[0][at_leader] = -np.inf
    for slack, own in zip(belief.slacks, z_inside, strict=True):
        # A rival's slack matters as far as it is better, and meets the other limits. The leader's always
        # does.
        logs.append(log_rate(own, slack.probe_variances) + log_ndtr(-z) + log_feasible - log_ndtr(own))
        z_acceptable = (slack.probe_means + _MARGIN) / np.sqrt(slack.probe_variances)
        logs[-1][at_leader] = log_rate(z_acceptable, slack.probe_variances)[at_leader]
    weights = np.exp(logs - np.max(logs))
    weights[0][at_leader] = weights[0].sum(axis=1)
    return np.asarray(weights)


@dataclass(frozen=True)
class Equal:
    """Run the sample with the fewest replications, among the sites of the first design."""

    checks_feasibility: ClassVar[bool] = True

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        while True:
            yield _largest(np.where(belief.counts.any(axis=1, keepdims=True), -belief.counts, -np.inf))


@dataclass(frozen=True)
class COCBA:
    """C-OCBA (Gao, Du and Chen 2019): `GPCOCBA` on sample means, at the sites of the first design.

    Its policy does not smooth either: it selects the best sample mean at the nearest site.
    """

    smooths: ClassVar[bool] = False

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        sites = np.flatnonzero(np.isfinite(belief.sample_means).all(axis=1))
        while True:
            counts = belief.counts[sites]
            site, system = _balanced(belief.sample_means[sites], belief.noise[sites] / counts, counts)
            yield int(sites[site]), system


@dataclass(frozen=True)
class GPCOCBA:
    """GP-C-OCBA (Cakmak, Wang, Gao and Zhou 2024): find the least (m_b − m_k)²/(v_b + v_k), and balance it.

    Where the sites are not all the contexts that there are, a count is Σ exp(−distance) over the runs.
    """

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        nearness = np.eye(len(belief.sites))
        if len(belief.probe_weights) > len(belief.sites):
            unit = 1 / np.maximum(np.ptp(belief.sites, axis=0), 1e-12)
            nearness = np.exp(-np.sqrt(squared_distances(belief.sites, belief.sites, unit)))
        while True:
            yield _balanced(belief.means, belief.variances, nearness @ belief.counts)


@dataclass(frozen=True)
class LEVI:
    """LEVI (Pearce and Branke 2018): the largest w·t·f(−D/t) at a site, with t = v/√(v + s²)."""

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        distances, weights = _distances(belief.means), np.log(np.maximum(belief.weights, 1e-300))[:, None]
        while True:
            shifts = belief.variances / np.sqrt(belief.variances + belief.noise)
            yield _largest(weights + _log_improvement(distances, shifts))


@dataclass(frozen=True)
class IKG:
    """IKG (Ding, Hong, Shen and Zhang 2022): `LEVI`'s gain, summed over the contexts that a run informs."""

    def picks(self, belief: Belief, rng: np.random.Generator) -> Picks:
        distances, weights = _distances(belief.probe_means), np.log(belief.probe_weights)[:, None]
        gains, totals = np.zeros(belief.counts.shape), np.full(belief.counts.shape[1], -1.0)
        while True:
            for j in np.flatnonzero(belief.counts.sum(axis=0) != totals):
                shifts = np.abs(belief.covariances[j]) / np.sqrt(belief.variances[:, j] + belief.noise[:, j])
                logs = weights + _log_improvement(distances[:, j, None], shifts)
                top = logs.max(axis=0)
                gains[:, j] = top + np.log(np.exp(logs - top).sum(axis=0))
            totals = belief.counts.sum(axis=0)
            yield _largest(gains)


BUILT_IN: dict[str, Callable[..., Any]] = {
    "risk": Risk,
    "equal": Equal,
    "c_ocba": COCBA,
    "gp_c_ocba": GPCOCBA,
    "levi": LEVI,
    "ikg": IKG,
}


def _largest(scores: Floats) -> tuple[int, int]:
    site, system = divmod(int(scores.argmax()), scores.shape[1])
    return site, system


def _balanced(means: Floats, variances: Floats, counts: Floats) -> tuple[int, int]:
    """At the hardest pair, the leader b if N_b/v_b < Σ N_k/v_k over its rivals, and else the rival."""
    at_leader = np.arange(len(means)), means.argmax(axis=1)
    hardness = (means[at_leader][:, None] - means) ** 2 / (variances + variances[at_leader][:, None])
    hardness[at_leader] = np.inf
    site, rival = _largest(-hardness)
    leader, effort = int(at_leader[1][site]), counts[site] / variances[site]
    return site, leader if 2 * effort[leader] < effort.sum() else rival


def _distances(means: Floats) -> Floats:
    """How far each mean is from the best of the others."""
    second, first = np.sort(means, axis=1)[:, -2:].T
    return np.asarray(np.where(means == first[:, None], (first - second)[:, None], first[:, None] - means))


def _log_improvement(distances: Floats, shifts: Floats) -> Floats:
    """log(t·f(−D/t)) with f(z) = zΦ(z) + φ(z), up to a constant. f itself soon underflows."""
    from scipy.special import erfcx

    # f(−z) = φ(z)·(1 − z·Φ(−z)/φ(z)). Past z = 100 that difference cancels, and is 1/(z² + 3).
    shifts = np.maximum(shifts, 1e-100)
    z = np.minimum(distances / shifts, 1e6)
    rest = np.where(z < 100, 1 - z * np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2)), 1 / (z**2 + 3))
    return np.asarray(np.log(shifts * rest) - z**2 / 2)
