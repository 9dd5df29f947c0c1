"""What designs and procedures may ask of the covariates."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import MAX_COVARIATES, brief
from rscc.core.errors import InputError
from rscc.core.revisions import SKEWED_DISTANCES, note_revised
from rscc.core.streams import stream
from rscc.covariates.coding import Coding, Label
from rscc.covariates.scaling import Scaling

MAX_CORNER_DIMENSION = 16


class Covariates(ABC):
    """A distribution over d named covariates. Every array of points has one row for each point.

    There a category is its position among the labels in `categories`.
    """

    categories: Mapping[str, Sequence[Label]] = MappingProxyType({})

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        if isinstance(names, str) or not all(isinstance(name, str) and name.strip() for name in self.names):
            raise InputError(f"covariate names = {brief(names)}: they must be a list of non-empty strings.")
        if not 1 <= len(self.names) <= MAX_COVARIATES:
            raise InputError(f"there are {len(self.names):,} covariates: give 1 to {MAX_COVARIATES:,}.")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"covariate names = {brief(names)}: give each covariate a different name.")

    @cached_property
    def coding(self) -> Coding:
        return Coding(self.names, dict(self.categories))

    @property
    def scaling(self) -> Scaling:
        """How designs and surrogates see the covariates."""
        if self._scaling.transforms:
            note_revised(SKEWED_DISTANCES)
        return self._scaling

    @cached_property
    def _scaling(self) -> Scaling:
        return Scaling.of(self.nodes, self.scale, self.coding.sizes)

    def distances(self, points: Floats, point: Floats) -> Floats:
        """The squared distance of each of the points from this one, between their features."""
        return np.asarray((self.scaling.centred_on(point[None]).features(points) ** 2).sum(axis=1))

    def with_label(self, point: Floats, column: int, code: int) -> Floats:
        """The likely point that is nearest to this one, and has this label."""
        return np.where(np.arange(len(point)) == column, code, point)

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw n independent points."""

    @abstractmethod
    def quantiles(self, unit: Floats) -> Floats:
        """Apply each covariate's marginal quantile function to its column."""

    def place(self, unit: Floats) -> Floats:
        """Map points of the unit cube to values that the covariates can take together."""
        return self.quantiles(unit)

    @property
    @abstractmethod
    def nodes(self) -> Floats:
        """Fixed points whose plain average stands for an expectation."""

    @cached_property
    def typical(self) -> Floats:
        """A few thousand of the `nodes` at most, for a policy to keep."""
        nodes, most = self.nodes, min(4096, 2**18 // len(self.names))
        return (
            nodes if len(nodes) <= most else nodes[stream("typical").choice(len(nodes), most, replace=False)]
        )

    @abstractmethod
    def extreme_points(self) -> Floats:
        """Points among which any convex function has its maximum over the support."""

    @abstractmethod
    def _deviations(self) -> Floats:
        """Each covariate's standard deviation."""

    @cached_property
    def scale(self) -> Floats:
        """Each covariate's standard deviation, or 1 for a constant or a category."""
        deviations = np.where([name in self.categories for name in self.names], 1.0, self._deviations())
        return np.where((np.ptp(self.span, axis=0) > 0) & (deviations > 0), deviations, 1.0)

    @cached_property
    def span(self) -> Floats:
        """Two rows: the values between which each covariate nearly always lies."""
        return self.quantiles(np.repeat([[1e-4], [1 - 1e-4]], len(self.names), axis=1))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} covariates: {', '.join(self.names)}>"


def corners(bounds: Floats) -> Floats:
    """The corners of a box, given each covariate's (low, high)."""
    if not np.isfinite(bounds).all():
        raise InputError(
            'guarantee = "pointwise" needs bounded covariates, and these are not known to be. Use bounded '
            'distributions, give a sampler `bounds = [(low, high), ...]`, or use guarantee = "expected".'
        )
    if len(bounds) > MAX_CORNER_DIMENSION:
        raise InputError(
            f'guarantee = "pointwise" searches every corner of the support, for at most '
            f'{MAX_CORNER_DIMENSION} covariates, and there are {len(bounds)}. Use guarantee = "expected".'
        )
    return np.array(list(itertools.product(*bounds)))


def sobol_nodes(d: int, power: int) -> Floats:
    """2**power fixed, evenly spread points strictly inside the unit cube."""
    from scipy.stats import qmc

    points: Floats = qmc.Sobol(d, rng=np.random.default_rng(0)).random_base2(power)
    return points + 2.0**-31  # the points are multiples of 2**-30, and 0 is one
