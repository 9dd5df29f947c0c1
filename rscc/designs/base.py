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
from rscc.covariates.pooled import checked_points


class Design(Protocol):
    """Chooses the covariate values at which to simulate."""

    def points(self, covariates: Covariates, rng: np.random.Generator) -> ArrayLike:
        """An (m, d) array. Any randomness must come from `rng`."""


def draw_design(design: Design, covariates: Covariates, seed: int) -> Floats:
    """The checked design points of the fit with this seed."""
    points = checked_points(design.points(covariates, stream(seed, "design")), covariates.names, "design")
    if len(points) > MAX_DESIGN_POINTS:
        raise InputError(f"the design has {len(points):,} points. Use at most {MAX_DESIGN_POINTS:,}.")
    return points
