"""The runs' margins, and how much each says."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.limits import Limit
from rscc.runs.record import UNKNOWN, Runs
from rscc.surrogates.bowl.penalties import penalised

_PAIRS = 32  # the first of repeated runs, whose differences give the margin its unit
_AT_ONCE = 500  # runs whose places are worked out together


def margins_of(limit: Limit, runs: Runs) -> Floats:
    """In a unit that moves the chance by roughly a tolerance. A penalty counts as the worst other margin.

    The unit is set by the first runs, so that it stays the same from round to round.
    """
    from scipy.special import ndtri

    margins = limit.margin(runs.by_name([limit.output])[limit.output], runs.contexts)
    if not (known := ~np.isnan(margins)).any():
        return np.asarray(margins)
    values, inputs = margins[known], np.hstack([runs.contexts, runs.decisions])[known]
    values = np.maximum(values, min(values[~penalised(values)].min(), -np.finfo(float).tiny))
    steps = np.abs(np.diff(values))[(inputs[1:] == inputs[:-1]).all(axis=1)]
    steps = steps[steps > 0][:_PAIRS]
    noise = np.median(steps) if len(steps) else values[: 2 * _PAIRS].std() / 10
    density = np.exp(-(ndtri(limit.chance) ** 2) / 2) / np.sqrt(2 * np.pi)
    margins[known] = values / 2 ** np.round(np.log2((noise or 1) * limit.tolerance / density))
    return np.asarray(margins)


def is_graded(margins: Floats) -> bool:
    """Whether they say any more than which runs kept the limit."""
    return len(np.unique(margins[~np.isnan(margins)])) > 2


def shares_of(runs: Runs, *, crn: bool) -> Floats:
    """Runs that met the same random numbers count as one together."""
    draws = np.column_stack([runs.contexts, runs.streams // 2**31, runs.streams % 2**31])  # exact as floats
    _, which, counts = np.unique(draws, axis=0, return_inverse=True, return_counts=True)
    return np.where(crn & (runs.streams != UNKNOWN), 1 / counts[which], 1.0)


def at_runs(means: Callable[[Floats, Floats], Floats], runs: Runs) -> Floats:
    """A posterior's, at each run's context and system."""
    d = runs.contexts.shape[1]
    each, cells = np.unique(np.hstack([runs.contexts, runs.decisions]), axis=0, return_inverse=True)
    parts = np.array_split(each, 1 + len(each) // _AT_ONCE)
    return np.asarray(np.concatenate([means(part[:, :d], part[:, None, d:])[:, 0] for part in parts])[cells])
