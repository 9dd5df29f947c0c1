"""Independent covariates, each with a SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import brief
from rscc.core.errors import InputError
from rscc.covariates.base import Covariates, corners, sobol_nodes
from rscc.covariates.categorical import Categorical

_Quantile = Callable[[Floats], Floats]
_EDGE = 2.0**-53


class Independent(Covariates):
    """For each name a category, or a distribution: continuous or discrete, in either of SciPy's styles."""

    def __init__(self, distributions: Mapping[str, Any]) -> None:
        super().__init__(list(distributions))
        self.distributions = dict(distributions)
        if categories := {n: d.labels for n, d in distributions.items() if isinstance(d, Categorical)}:
            self.categories = categories
        self._inverses = [_quantile_function(name, given) for name, given in distributions.items()]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return self.quantiles(rng.random((n, len(self.names))))

    def quantiles(self, unit: Floats) -> Floats:
        # At exactly 0, SciPy answers with a value outside the support.
        points = np.minimum(np.maximum(unit, _EDGE), 1 - _EDGE)
        for column, inverse in enumerate(self._inverses):
            points[:, column] = inverse(points[:, column])
        return points

    @cached_property
    def nodes(self) -> Floats:
        return self.quantiles(sobol_nodes(len(self.names), 12))

    def extreme_points(self) -> Floats:
        return corners(np.array([given.support() for given in self.distributions.values()], dtype=float))

    def _deviations(self) -> Floats:
        with np.errstate(all="ignore"):  # SciPy also works out higher moments, which a constant lacks
            exact = np.array(
                [
                    1.0
                    if isinstance(given, Categorical)
                    else (getattr(given, "std", None) or given.standard_deviation)()
                    for given in self.distributions.values()
                ]
            )
        return exact if np.isfinite(exact).all() else np.where(np.isfinite(exact), exact, self.nodes.std(0))


def _quantile_function(name: str, given: Any) -> _Quantile:
    if isinstance(given, Categorical):
        return given.codes
    inverse: Any = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    try:
        median = np.asarray(inverse(0.5), dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"covariate {name!r} = {brief(given)}: it must be a SciPy distribution with its parameters, "
            "such as scipy.stats.norm(100, 15), or an rscc.Categorical."
        ) from None
    if median.shape or not np.isfinite(median):
        raise InputError(f"covariate {name!r} has median {median}: check its distribution's parameters.")
    # SciPy spends 50 µs on each call's arguments, which a design drawn in every macroreplication notices.
    family = getattr(getattr(given, "dist", None), "name", None)
    if family == "uniform":
        low, high = given.support()
        return partial(_uniform, float(low), float(high - low))
    if family == "norm":
        from scipy.special import ndtri

        return partial(_normal, ndtri, float(given.mean()), float(given.std()))
    return inverse  # type: ignore[no-any-return]


def _uniform(low: float, width: float, unit: Floats) -> Floats:
    return low + width * unit


def _normal(standard: _Quantile, mean: float, deviation: float, unit: Floats) -> Floats:
    return mean + deviation * standard(unit)


def unit_cube(d: int) -> Independent:
    """d independent U(0, 1) covariates, named x1, x2, ..."""
    from scipy import stats

    return Independent(dict.fromkeys((f"x{i + 1}" for i in range(d)), stats.uniform()))
