"""Finding the nearest design points. Of equally near ones, the earlier always counts as nearer."""

from __future__ import annotations

import numpy as np

from rscc.arrays import Floats, Integers
from rscc.classifiers.base import COMPILED_FROM
from rscc.jit import Compiled

_MAX_DISTANCES = 2**18  # held at once
_STRIP = 512  # points that stay in the processor's first cache together


def neighbours(points: Floats, design: Floats, scale: Floats, k: int) -> Integers:
    """(n, k) indices into `design`, nearest first, by Euclidean distance after dividing by `scale`."""
    found = np.empty((len(points), k), np.intp)
    weights = 1 / scale
    if k == 1 and len(points) >= COMPILED_FROM:
        _nearest(np.ascontiguousarray(points.T), design, weights, np.empty((2, _STRIP)), found.reshape(-1))
        return found
    step = max(1, _MAX_DISTANCES // len(design))
    for start in range(0, len(points), step):
        distances = squared_distances(points[start : start + step], design, weights)
        found[start : start + step] = distances.argmin(axis=1)[:, None] if k == 1 else _smallest(distances, k)
    return found


def squared_distances(points: Floats, design: Floats, weights: Floats) -> Floats:
    """(n, m) sums of (weight · difference)², by the same arithmetic, bit for bit, as the compiled loop."""
    distances = np.zeros((len(points), len(design)))
    for column, weight in enumerate(weights.tolist()):
        difference = points[:, column, None] - design[:, column]
        difference *= weight
        difference *= difference
        distances += difference
    return distances


def _smallest(distances: Floats, k: int) -> Integers:
    """The first k columns of a stable argsort, without sorting whole rows."""
    kth = np.partition(distances, k - 1, axis=1)[:, k - 1, None]
    nearer, tied = distances < kth, distances == kth
    taken = nearer | (tied & (tied.cumsum(axis=1) <= k - nearer.sum(axis=1, keepdims=True)))
    columns = taken.nonzero()[1].reshape(-1, k)
    order = np.take_along_axis(distances, columns, axis=1).argsort(axis=1, kind="stable")
    return np.take_along_axis(columns, order, axis=1)


@Compiled
def _nearest(columns: Floats, design: Floats, weights: Floats, scratch: Floats, found: Integers) -> None:
    distance, best = scratch[0], scratch[1]
    for start in range(0, len(found), _STRIP):
        out = found[start : start + _STRIP]
        for i in range(len(out)):
            best[i], distance[i], out[i] = np.inf, 0.0, 0
        for j in range(len(design)):
            for c in range(len(weights)):
                strip, centre, weight = columns[c, start : start + _STRIP], design[j, c], weights[c]
                for i in range(len(out)):
                    difference = (strip[i] - centre) * weight
                    distance[i] += difference * difference
            for i in range(len(out)):
                nearer = distance[i] < best[i]
                out[i] = j if nearer else out[i]
                best[i] = distance[i] if nearer else best[i]
                distance[i] = 0.0
