"""The one or two covariates that a picture shows, and the values at which it holds the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from rscc.core.arrays import Floats
from rscc.core.checks import Finite, brief, check
from rscc.core.errors import InputError, suggest
from rscc.reporting.pictures.lettering import label

Names = str | Sequence[str] | None
_MAX_LISTED = 4


class Slice:
    """A line or a plane in the covariate space. The rest is held `at` values, or `typical` medians."""

    def __init__(
        self, names: Sequence[str], typical: Floats, shown: Names, at: Mapping[str, float] | None = None
    ) -> None:
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at = {brief(at)}: it must be a mapping from covariate name to value.")
        self._names, at = list(names), at or {}
        self._base = np.quantile(typical, 0.5, axis=0, method="inverted_cdf").astype(float)
        for name, value in at.items():
            self._base[self._column("at", name)] = check(f"at[{name!r}]", value, Finite)
        if shown is None:
            shown = [name for name in names if name not in at][:2]
        chosen = list(shown) if isinstance(shown, list | tuple) else [shown]
        self.columns = [self._column("covariates", name) for name in chosen]
        if not 1 <= len(chosen) <= 2 or len(set(chosen) - set(at)) < len(chosen):
            raise InputError(
                f"covariates = {brief(chosen)}: show one or two different ones, and leave them out of `at`."
            )
        self.labels = [label(names[column]) for column in self.columns]

    def points(self, *levels: Floats) -> Floats:
        """Every combination of the shown covariates' levels. The first covariate varies fastest."""
        mesh = np.meshgrid(*levels)
        points = np.tile(self._base, (mesh[0].size, 1))
        points[:, self.columns] = np.column_stack([values.ravel() for values in mesh])
        return points

    def held(self) -> str:
        """Where the slice is, or nothing if it is the whole space."""
        values = [
            f"{label(name)} = {value:.4g}"
            for column, (name, value) in enumerate(zip(self._names, self._base, strict=True))
            if column not in self.columns
        ]
        more = f" and {len(values) - _MAX_LISTED:,} more" if len(values) > _MAX_LISTED else ""
        return f"Slice at {', '.join(values[:_MAX_LISTED])}{more}" if values else ""

    def _column(self, option: str, name: object) -> int:
        if name not in self._names:
            raise InputError(
                f"{option}: covariate {brief(name)} is unknown. {suggest(str(name), self._names)}"
            )
        return self._names.index(str(name))


def evenly(values: Floats, count: int) -> Floats:
    """Evenly spaced levels over these values, or around them if they are all the same."""
    low, high = values.min(), values.max()
    margin = 0 if high > low else 0.5 * (abs(low) or 1)
    return np.linspace(low - margin, high + margin, count)


def covariate_axes(ax: Axes) -> None:
    """Leave room for the long numbers that a covariate may take."""
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(scilimits=(-3, 6))
