"""Covariates known through a pool of rows: observed ones, or a large sample."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import as_numbers, brief, check_finite
from rscc.core.errors import InputError, users_traceback
from rscc.core.streams import stream
from rscc.covariates.base import Covariates, corners
from rscc.files.tables import match_columns, read_table

POOL_SIZE = 2**16


class Pooled(Covariates):
    """Designs pick whole rows of the pool, so they respect discrete and dependent covariates."""

    @property
    @abstractmethod
    def pool(self) -> Floats:
        """Rows that stand for the distribution."""

    @cached_property
    def nodes(self) -> Floats:
        if len(self.pool) <= POOL_SIZE:
            return self.pool
        return self.pool[stream("nodes").choice(len(self.pool), POOL_SIZE, replace=False)]

    def quantiles(self, unit: Floats) -> Floats:
        ranks = np.clip(np.ceil(unit * len(self.pool)).astype(np.intp) - 1, 0, len(self.pool) - 1)
        return np.take_along_axis(self._sorted, ranks, axis=0)

    def place(self, unit: Floats) -> Floats:
        rows: Floats = self.pool[self._tree.query(self.quantiles(unit) / self.scale)[1]]
        return rows

    def _deviations(self) -> Floats:
        deviations: Floats = self.pool.std(axis=0)
        return deviations

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.pool, axis=0)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.pool / self.scale)


class Empirical(Pooled):
    """Covariates drawn, a whole row at a time, from observed history.

    `rows` is a CSV file's path, a DataFrame, a mapping of columns, or an (n, d) array. `names` chooses
    among named columns, and names an array's (by default x1, x2, ...). A relative path in a model file
    is looked for beside that file. `decimal`, `delimiter` and `encoding` settle what a file leaves open.

    >>> Empirical([[3, 0.2], [5, 0.1]], names=["orders", "discount"]).names
    ('orders', 'discount')
    """

    def __init__(
        self,
        rows: Any,
        names: Sequence[str] | None = None,
        *,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if isinstance(names, str):
            names = [names]
        if isinstance(rows, str | os.PathLike):
            names, rows = read_table(
                rows, columns=names, decimal=decimal, delimiter=delimiter, encoding=encoding
            )
        elif isinstance(rows, Mapping) or hasattr(rows, "columns"):
            keys = list(rows.keys() if isinstance(rows, Mapping) else rows.columns)
            found = [str(key) for key in keys]
            names = found if names is None else names
            columns = [as_numbers(rows[keys[i]], f"column {found[i]!r}") for i in match_columns(names, found)]
            rows = as_numbers(columns, "the columns").T
        table = as_numbers(rows, "rows")
        if table.ndim == 1:
            table = table[:, None]
        if table.ndim != 2 or not table.size:
            raise InputError(f"Empirical: rows has shape {table.shape}. Give one row for each observation.")
        super().__init__([f"x{i + 1}" for i in range(table.shape[1])] if names is None else names)
        self.rows = checked_points(table, self.names, "Empirical")

    @property
    def pool(self) -> Floats:
        return self.rows

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return self.rows[rng.integers(len(self.rows), size=n)]

    def extreme_points(self) -> Floats:
        return self.rows


class Sampled(Pooled):
    """A user's object with `names`, `sample(n, rng)` and, optionally, `bounds`."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(sampler.names)
        self.sampler = sampler

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        try:
            drawn = self.sampler.sample(n, rng)
        except Exception as error:
            raise InputError(f"the covariates' sample({n}, rng) raised:\n{users_traceback(error)}") from None
        points = checked_points(drawn, self.names, f"the covariates' sample({n}, rng)")
        if len(points) != n:
            raise InputError(f"the covariates' sample({n}, rng) returned {len(points)} rows. Return {n}.")
        return points

    @cached_property
    def pool(self) -> Floats:
        return self.sample(POOL_SIZE, stream("pool"))

    def extreme_points(self) -> Floats:
        unknown = [(-np.inf, np.inf)] * len(self.names)
        bounds = as_numbers(getattr(self.sampler, "bounds", unknown), "the covariates' bounds")
        if bounds.shape != (len(self.names), 2):
            raise InputError(f"the covariates' bounds = {brief(bounds)}: give one (low, high) for each.")
        return corners(bounds)


def checked_points(given: Any, names: Sequence[str], source: str) -> Floats:
    """`given` as a finite (n, d) array, with a DataFrame's columns matched by name."""
    if hasattr(given, "columns") and all(isinstance(column, str) for column in given.columns):
        given = given[[given.columns[i] for i in match_columns(names, list(given.columns))]]
    points = as_numbers(given, source)
    if points.ndim == 1 and len(names) == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != len(names) or not len(points):
        raise InputError(
            f"{source}: the points have shape {points.shape}. Give at least one row, with a column for each "
            f"of the {len(names)} covariates ({', '.join(names)})."
        )
    check_finite(points, names, source)
    return points
