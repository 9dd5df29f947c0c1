"""What the pictures of systems share: which to name, their styles, and bands along one covariate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from rscc.core.arrays import Floats, Integers
from rscc.reporting.pictures import canvas
from rscc.reporting.pictures.lettering import label

_MAX_BANDS = 30


def styles(chosen: Integers, p: int) -> dict[int, int]:
    """A style for each system that occurs, in the legend's order.

    With few systems, each keeps its style from picture to picture. With many, the commonest come first.
    """
    systems, counts = np.unique(chosen, return_counts=True)
    if p <= len(canvas.COLOURS):
        return {system: system for system in systems.tolist()}
    return {system: i for i, system in enumerate(systems[np.argsort(-counts, kind="stable")].tolist())}


def band_rows(ax: Axes, systems: Sequence[int], names: Sequence[str]) -> tuple[list[int], str]:
    """Give the first systems a row each. Return those, and a remark if any were left out."""
    rows = sorted(systems[:_MAX_BANDS])
    ax.set_yticks(range(len(rows)), [label(names[system]) for system in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", color=canvas.FAINT)
    ax.locator_params(axis="x", nbins=6)
    return rows, f"The commonest {len(rows)} of {len(systems):,} systems" if len(systems) > len(rows) else ""


def band(ax: Axes, row: int, x: Floats, where: NDArray[np.bool_], **style: Any) -> None:
    """Fill a row wherever a condition holds. Each of the sorted `x` reaches halfway to its neighbours."""
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    runs = edges[np.flatnonzero(np.diff(where, prepend=False, append=False))].reshape(-1, 2)
    ax.broken_barh([(start, end - start) for start, end in runs], (row - 0.35, 0.7), **style)


def bands_size(rows: int) -> tuple[float, float]:
    """The size in inches of axes with this many bands."""
    return 5.4, max(1.0, 0.32 * rows)
