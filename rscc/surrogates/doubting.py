"""Selecting beside a limit. The best system that seems to keep it may have an even chance of breaking it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.goodness import soft_loss
from rscc.core.streams import stream
from rscc.surrogates.surrogate import Surrogate

_SURE = 2.0  # standard deviations
_DRAWS = 128
_HELD = 2**18  # drawn values of one output at once
_DIGITS = 9  # of a loss: systems that differ by rounding alone are tied, and the first is taken


@dataclass(frozen=True, eq=False)
class DoubtingSurrogate(Surrogate):
    """A list's. Unless its best system surely keeps the limits, it takes the `likeliest_good`."""

    def predict(self, points: Floats) -> Integers:
        chosen, step = super().predict(points), max(1, _HELD // _DRAWS // self.systems)
        for start in range(0, len(points), step):
            part, best = points[start : start + step], chosen[start : start + step]
            lowest = self.means(part, rows := best[:, None, None].astype(float))
            lowest[1:] -= _SURE * np.sqrt([each.doubt(part, rows).marginal() for each in self.slacks])
            if (close := self.least_room(lowest)[:, 0] < 0).any():
                best[close] = likeliest_good(self, part[close], self.contenders(part[close]))
        return chosen


OF_LISTS = Surrogate, DoubtingSurrogate  # the kinds that know each system by its number


def likeliest_good(surrogate: Surrogate, points: Floats, systems: Floats) -> Integers:
    """At each context, the column whose `soft_loss` is least on average over the posterior.

    In a draw with no clearly feasible system, gaps are from the one with the most room.
    """
    errors = []
    for i, posterior in enumerate((surrogate.objective, *surrogate.slacks)):
        variances, loadings = posterior.doubt(points, systems)
        shared = np.moveaxis(_normals(loadings.shape[2], i) @ loadings.swapaxes(1, 2), 1, 0)
        errors.append(shared + np.sqrt(variances) * _normals(systems.shape[1], i, "own")[:, None])
    values = surrogate.means(points, systems)[:, None] + errors
    scores, room = surrogate.natural_scores(values) / surrogate.delta, surrogate.least_room(values)
    clear = room >= np.minimum(1, room.max(axis=-1, keepdims=True))
    gaps = (np.where(clear, scores, -np.inf).max(axis=-1, keepdims=True) - scores).clip(0)
    return np.asarray(soft_loss(gaps, gaps, (-room).clip(0)).mean(axis=0).round(_DIGITS).argmin(axis=-1))


@cache
def _normals(count: int, *key: int | str) -> Floats:
    """Always the same, and in opposite pairs. They come from raw bits, which no version of NumPy changes."""
    from scipy.special import ndtri

    bits = stream("selecting", *key).bit_generator.random_raw((_DRAWS // 2, count))
    half = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
    return np.vstack([half, -half])
