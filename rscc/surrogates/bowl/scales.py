"""The sizes of things that the runs show: how far the link stays straight, and where the priors begin."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats
from rscc.surrogates.bowl.blocks import Blocks
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.priors import Scales
from rscc.surrogates.bowl.scoring import Placed

LEAST_SCALE = 4.0  # in δ: smaller gaps are the ones that matter, and the link hardly bends them
NOISES = 8.0  # nor does it bend a gap of fewer standard deviations of a difference
# Nor the gaps within blocks, up to this quantile. The logarithm of a whole bowl is a spike, which no smooth
# surrogate could find.
_USUAL = 0.6
_BESIDE_LIMITS = 10.0  # the link's scale, in wide gaps: an objective is then compared across them all
_DRIFT = 1.3  # the most that the scale changes in a round. The noise seen leaps with each rare output.


def slack_link(blocks: list[Blocks], two: Floats | None) -> Link:
    """`two` are its only values, if it has one on either side of 0."""
    if two is not None:
        return Link(float(two[1]), True, -float(two[0]))
    return Link(max(*(float(each.means.max()) for each in blocks), LEAST_SCALE / 2), True)


def objective_link(parts: list[Placed], earlier: Link | None, *, is_limited: bool) -> tuple[Link, float]:
    """For parts whose `eta` holds their gaps. With it comes the noise's `steepness`.

    A fitted gap that is lost in the noise follows the runs' luck. So only a wider one may set their weights.
    """
    seen = [(part.blocks.means.max(axis=1, keepdims=True) - part.blocks.means).ravel() for part in parts]
    usual, noise = np.quantile(np.concatenate(seen), _USUAL), _noise_of_a_lead(parts)
    wide = np.quantile(np.abs(np.concatenate([part.eta.ravel() for part in parts])), 0.9)
    scale = float(max(LEAST_SCALE, usual, NOISES * noise, _BESIDE_LIMITS * wide * is_limited))
    if earlier:
        scale = float(np.clip(scale, earlier.scale / _DRIFT, earlier.scale * _DRIFT))
    return Link(scale, False), scale / max(LEAST_SCALE, min(noise, scale / NOISES))


def short_of_bounds(means: Floats, link: Link) -> Floats:
    return np.asarray(means.clip(-(link.floor or np.inf) / 2, link.scale / 2))


def _noise_of_a_lead(parts: list[Placed]) -> float:
    """The standard deviation of a difference between a block's best two, in the better half of the blocks."""
    found = [np.array([[0.0], [0.0], [1e-9]])]
    for part in (part for part in parts if part.eta.shape[1] > 1):
        i, scatter = np.flatnonzero(part.blocks.counts > 1), part.blocks.scatter
        one, other = part.eta[i].argsort(axis=1)[:, -2:].T
        squares = scatter[i, one, one] + scatter[i, other, other] - 2 * scatter[i, one, other]
        found.append(
            np.array(
                [np.abs(part.eta[i, one]) + np.abs(part.eta[i, other]), squares, part.blocks.counts[i] - 1]
            )
        )
    gaps, squares, freedom = np.hstack(found)
    near = gaps <= np.median(gaps)
    return float(np.sqrt(max(squares[near].sum() / freedom[near].sum(), 0)))


def rough_scales(parts: list[Placed], link: Link) -> tuple[float, Scales]:
    """A typical level, and the rough sizes of things."""
    tops = np.concatenate([part.blocks.means.max(axis=1) for part in parts])
    tops = link.inverse(short_of_bounds(tops, link)) if link.capped else tops
    base, signal = (
        float(np.median(tops)),
        1 + float(np.mean(np.concatenate([part.eta.ravel() for part in parts]) ** 2)),
    )
    own = shared = freedom = 0.0
    for part in parts:
        slope = link.slope(part.eta)
        scatter = part.blocks.scatter / slope[:, :, None] / slope[:, None]
        own, shared = (
            own + np.einsum("bii->bi", scatter).mean(axis=1).sum(),
            shared + scatter.mean(axis=(1, 2)).sum(),
        )
        freedom += (part.blocks.counts - 1).sum()
    noise = own / freedom + 1e-3 if freedom else signal / 10
    unshared = (own - shared) / freedom + 1e-3 if own > shared else noise
    return base, Scales(signal, (1 + float(np.quantile(np.abs(tops - base), 0.8))) ** 2, noise, unshared)
