"""The design protocol."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rscc.core.arrays import Floats
from rscc.core.checks import MAX_DESIGN_POINTS
from rscc.core.errors import InputError
from rscc.core.streams import stream
from rscc.covariates import Covariates
from rscc.covariates.pooled import checked_points, labelled_points


class Design(Protocol):
    """Chooses the contexts at which to simulate."""

    def points(self, covariates: Covariates, rng: np.random.Generator) -> ArrayLike:
        """An (m, d) array. Any randomness must come from `rng`."""


def draw_design(design: Design, covariates: Covariates, seed: int) -> Floats:
    """The checked design points of the fit with this seed."""
    given = design.points(covariates, stream(seed, "design"))
    coded = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    points = (
        checked_points(given, covariates.names, "design")
        if coded
        else labelled_points(given, covariates.coding, "design")
    )
    for name, labels in covariates.categories.items():
        if not np.isin(points[:, covariates.names.index(name)], range(len(labels))).all():
            raise InputError(
                f"design: in an array of numbers, {name} must be a position among its {len(labels)} labels. "
                "Or return a DataFrame with the labels."
            )
    if len(points) > MAX_DESIGN_POINTS:
        raise InputError(f"the design has {len(points):,} points. Use at most {MAX_DESIGN_POINTS:,}.")
    return points


def covering(points: Floats, covariates: Covariates) -> Floats:
    """The points, with one moved to each label that has none, while any can be spared."""
    columns = [covariates.names.index(name) for name in covariates.categories]
    for column, code in unvisited(points, covariates):
        codes = points[:, columns].astype(np.intp).T
        company = np.array([np.bincount(each)[each] for each in codes])
        for row in np.argsort(-company[columns.index(column)], kind="stable").tolist():
            moved = covariates.with_label(points[row], column, code)
            if ((company[:, row] > 1) | (moved[columns] == points[row, columns])).all():
                points[row] = moved
                break
    return points


def unvisited(points: Floats, covariates: Covariates) -> list[tuple[int, int]]:
    """The (column, code) of each label that none of the points has."""
    sizes = enumerate(covariates.coding.sizes or ())
    return [(column, code) for column, size in sizes for code in range(size) if code not in points[:, column]]
