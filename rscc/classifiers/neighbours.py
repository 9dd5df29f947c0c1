"""Finding the nearest design points. Of equally near ones, the earlier always counts as nearer."""

from __future__ import annotations

import numpy as np

from rscc.classifiers.database import Database
from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import one_hot, owners
from rscc.covariates.scaling import squared_distances


def neighbours(points: Floats, design: Floats, scale: Floats, k: int) -> Integers:
    """(n, k) indices into `design`, nearest first, by Euclidean distance after dividing by `scale`."""
    distances = squared_distances(points, design, 1 / scale)
    if k == 1:
        return np.asarray(distances.argmin(axis=1)[:, None])
    # The first k columns of a stable argsort, without sorting whole rows.
    kth = np.partition(distances, k - 1, axis=1)[:, k - 1, None]
    nearer, tied = distances < kth, distances == kth
    taken = nearer | (tied & (tied.cumsum(axis=1) <= k - nearer.sum(axis=1, keepdims=True)))
    columns = taken.nonzero()[1].reshape(-1, k)
    order = np.take_along_axis(distances, columns, axis=1).argsort(axis=1, kind="stable")
    return np.take_along_axis(columns, order, axis=1)


def nearest_site(points: Floats, database: Database) -> Integers:
    """The nearest design point to each of these contexts, in standard deviations."""
    design, sizes = one_hot(database.points, database.sizes), database.sizes
    scale = database.scale if sizes is None else database.scale[owners(sizes)]
    parts = np.array_split(one_hot(points, sizes), 1 + len(points) * len(design) // 2**20)
    return np.concatenate([neighbours(part, design, scale, 1)[:, 0] for part in parts])
