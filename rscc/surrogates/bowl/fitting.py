"""Bringing one output's posterior up to date with its runs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats
from rscc.decisions.grid import Grid
from rscc.surrogates.bowl import priors
from rscc.surrogates.bowl.basis import Basis
from rscc.surrogates.bowl.blocks import Blocks, raised
from rscc.surrogates.bowl.checking import Record, checked
from rscc.surrogates.bowl.kernel import Places
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.posterior import BowlPosterior
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.scales import objective_link, rough_scales, short_of_bounds, slack_link
from rscc.surrogates.bowl.scoring import Placed, Step
from rscc.surrogates.bowl.settings import Settings
from rscc.surrogates.spreading import far_apart

_DEEPEST = 3.0  # times the prior mean of H, which is five of its standard deviations above it
SURPRISE = 5.0  # in the link's scales: a system seen to beat its block's anchor by this takes its place
CENTRES = 3.0  # for each degree of freedom that g last used
_FEWEST_CENTRES, _MOST_CENTRES = 150, 700  # a step costs their square for each row
_FIRST_STEPS, _STEPS, _ROWS = 20, (2, 8), 1500  # later fits take as many steps as cost about so many rows
_MOST_TUNED = 5000  # rows. With more, the settings are tuned on some, and the weights use them all.


class Fit(NamedTuple):
    """A posterior, and what the next fit starts from. `freedom` is the degrees that g used."""

    posterior: BowlPosterior
    settings: Settings
    freedom: float
    record: Record


@dataclass(frozen=True)
class Fitter:
    """Of an objective, or of a slack.

    Attributes:
        start: The ridge of today's practice. Without evidence, the best decisions move as its do.
        summits: As for `BowlPosterior`.
        is_limited: Whether the problem has limits.
        is_behind: Whether the settings have many runs to catch up with, and so need the most steps.
    """

    grid: Grid
    ridge: Ridge
    start: Ridge
    summits: Floats
    crn: bool
    is_limited: bool
    is_behind: bool

    def fit(
        self, blocks: list[Blocks], earlier: Fit | None, *, is_slack: bool, two: Floats | None = None
    ) -> Fit:
        """`two` are a slack's only values, if it has one on either side of 0."""
        if earlier and (earlier.posterior.link.floor is None) != (two is None):
            earlier = None
        blocks = blocks if is_slack else raised(blocks)
        known = earlier.posterior if earlier else None
        parts = [self._part(each, known, None, is_slack) for each in blocks]
        link, steepness = (
            (slack_link(blocks, two), 1.0)
            if is_slack
            else objective_link(parts, known.link if known else None, is_limited=self.is_limited)
        )
        for part in parts:
            part.eta = link.inverse(part.eta if earlier else short_of_bounds(part.eta, link))
        base, scales = rough_scales(parts, link)
        expected = priors.priors_for(self.ridge, link, scales, crn=self.crn)
        settings, centres = (
            earlier.settings if earlier else Settings.at_first(expected),
            _centres(parts, link, earlier),
        )
        curvature = _curvature(known.basis, known.bowl) if known else None
        rows = sum(part.eta.size for part in parts)
        tuned = parts if rows <= _MOST_TUNED else _some(parts)
        later_steps = max(_STEPS) if self.is_behind else int(np.clip(_ROWS / rows, *_STEPS))
        for _ in range(later_steps if earlier else _FIRST_STEPS):
            pull = self._pull(None if is_slack else curvature)
            basis, noise = priors.built(settings, self.ridge, centres, pull, scales, anchored=not is_slack)
            noise = replace(noise, steepness=steepness)
            step = Step(tuned, basis, link, noise, base, for_tuning=True)
            settings = settings.improved(step.advance(), expected)
            curvature = _curvature(
                basis, basis.prior_means + basis.deviations * step.weights[: len(basis.deviations)]
            )

        def posterior_of(step: Step, caution: float = 1.0) -> BowlPosterior:
            bowl, own, levels = np.split(
                step.concave_weights(), [basis.of_centres.start, basis.of_centres.stop]
            )
            weights = basis.prior_means + basis.deviations * bowl, basis.whitener.T @ own, levels
            root = step.factor.whiten(np.eye(len(step.weights)))
            return BowlPosterior(self.grid, basis, link, noise, base, *weights, root, self.summits, caution)

        if tuned is not parts:
            parts = [self._part(each, posterior_of(step), link, is_slack) for each in blocks]
            step = Step(parts, basis, link, noise, base, for_tuning=False)
        record = checked(earlier.record, earlier.posterior, blocks) if earlier else Record.of(blocks)
        freedom = float((1 - step.covariance.diagonal()[basis.of_centres]).sum())
        return Fit(posterior_of(step, record.caution), settings, freedom, record)

    def _pull(self, curvature: Floats | None) -> Floats:
        """The slopes that there would be on the ridge, if the best decisions moved as the start's do."""
        apart = (self.start.under(self.ridge.warp).weights - self.ridge.weights)[:, self.ridge.ordered] * (
            self.ridge.degrees > 0
        )[:, None]
        return np.zeros(apart.shape) if curvature is None else np.asarray(apart @ curvature)

    def _part(self, blocks: Blocks, known: BowlPosterior | None, link: Link | None, is_slack: bool) -> Placed:
        """With the means that are `known`, or else those seen. Without a `link`, `eta` holds their gaps."""
        at = self.ridge.placed(self.grid, blocks.points, blocks.rows)
        (b, m), each = blocks.means.shape, np.arange(len(blocks.means))
        seen = blocks.means.argmax(axis=1)
        v = np.concatenate(
            [at.v, np.broadcast_to(self.summits, (b, *self.summits.shape))[:, : 0 if is_slack else None]],
            axis=1,
        )
        # Beside limits, a block's best is often infeasible, and far above the summits that anchor a forecast.
        first = m * (self.is_limited and not is_slack)
        if known is None:  # the ridge, which is the first summit, stands in for one that the block lacks
            means, anchors = blocks.means, np.full(b, m) if first or m == 1 else seen
            level = means.max(axis=1, keepdims=True)
        else:
            theirs, u = known.basis.ridge, self.ridge.warp.inverse(v + at.ridge[:, None])
            there = theirs.at(at.z)
            level, eta = known.latent(Places(at.z, there, theirs.warp(u) - there[:, None]))
            means = level + known.link.mean(eta)
            leads = blocks.means[each, seen] - blocks.means[each, means[:, :m].argmax(axis=1)]
            ahead = leads - (means.max(axis=1) - means[:, :m].max(axis=1)) > SURPRISE * known.link.scale
            anchors = np.where(ahead | blocks.sunken, seen, first + means[:, first:].argmax(axis=1))
            level = means[:, first:].max(axis=1, keepdims=True)
        level = level * (not is_slack)
        at = at if is_slack else at._replace(v=np.concatenate([at.v, v[each, anchors, None]], axis=1))
        return Placed(blocks, at, level, link.inverse(means[:, :m] - level) if link else means[:, :m] - level)


def _curvature(basis: Basis, bowl: Floats) -> Floats:
    """H, within reason. It sets the slopes' prior mean, which moves the next H. The two could run away."""
    depths = basis.coefficients(basis.prior_means).diagonal
    most = _DEEPEST * np.sqrt(np.outer(depths, depths))
    return np.asarray(basis.coefficients(bowl).curvature.clip(-most, most))


def _centres(parts: list[Placed], link: Link, earlier: Fit | None) -> Places:
    """Rows that are far apart, with more among those that are near the best and were run often."""
    rows = [(part.at.z, part.at.ridge, part.blocks.counts) for part in parts]
    z, ridge, counts = (
        np.concatenate([a.repeat(p.eta.shape[1], axis=0) for a, p in zip(each, parts, strict=True)])
        for each in zip(*rows, strict=True)
    )
    at = Places(z, ridge, np.concatenate([part.v.reshape(-1, 1, ridge.shape[1]) for part in parts]))
    gaps = np.abs(link.mean(np.concatenate([part.eta.ravel() for part in parts])))
    if earlier:
        kernel = earlier.posterior.basis.kernel
        places = np.hstack([z / kernel.context_lengths, kernel.sheared(at)[:, 0]])
    else:
        places = np.hstack([z / priors.CONTEXT_LENGTH, at.v[:, 0] / priors.DECISION_LENGTH])
    wanted = int(np.clip(CENTRES * earlier.freedom if earlier else 0, _FEWEST_CENTRES, _MOST_CENTRES))
    kept = far_apart(places, np.sqrt(counts / (1 + (gaps / (1 + np.median(gaps))) ** 2)), wanted)
    return Places(*(each[kept] for each in at))


def _some(parts: list[Placed]) -> list[Placed]:
    """About `_MOST_TUNED` rows, in whole blocks. One of many replications is likelier to be kept."""
    counts = np.concatenate([part.blocks.counts for part in parts])
    widths = np.concatenate([np.full(*part.eta.shape) for part in parts])
    golden = (
        np.arange(1, len(counts) + 1) * (np.sqrt(5) - 1) / 2 % 1
    )  # evenly spread stand-ins for random numbers
    order, kept = np.argsort(golden / counts, kind="stable"), np.zeros(len(counts), bool)
    kept[order[widths[order].cumsum() <= _MOST_TUNED]] = True
    chosen = map(np.flatnonzero, np.split(kept, np.cumsum([len(part.eta) for part in parts])[:-1]))
    return [
        Placed(part.blocks.at(i), Places(*(each[i] for each in part.at)), part.level[i], part.eta[i])
        for part, i in zip(parts, chosen, strict=True)
        if len(i)
    ]
