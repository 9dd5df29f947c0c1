"""Covariates known through a pool of rows: observed ones, or a large sample."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import as_numbers, brief, check_finite
from rscc.core.errors import InputError, users_traceback
from rscc.core.streams import stream
from rscc.covariates import history
from rscc.covariates.base import Covariates, corners
from rscc.covariates.coding import Coding
from rscc.files.frames import by_name
from rscc.files.names import match_columns, match_sources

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
        rows: Floats = self.pool[self._tree.query(self.scaling.features(self.quantiles(unit)))[1]]
        return rows

    def with_label(self, point: Floats, column: int, code: int) -> Floats:
        rows = self.pool[self.pool[:, column] == code]
        nearest: Floats = rows[self.distances(rows, point).argmin()]
        return nearest

    def _deviations(self) -> Floats:
        deviations: Floats = self.pool.std(axis=0)
        return deviations

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.pool, axis=0)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.scaling.features(self.pool))


class Empirical(Pooled):
    """Covariates drawn, a whole row at a time, from observed history.

    `rows` is the path of a CSV file or a workbook, a DataFrame, a mapping of columns, or an (n, d) array.
    `names` chooses among named columns, and names an array's (by default x1, x2, ...). A column of text is a
    category, and so is one of numbers that is listed in `categorical`. "date:weekday" or "date:month" makes
    one from the column of dates "date". A relative path in a model file is looked for beside that file.
    `decimal`, `delimiter`, `encoding` and `sheet` settle what a file leaves open.

    >>> Empirical([[3, 0.2], [5, 0.1]], names=["orders", "discount"]).names
    ('orders', 'discount')
    """

    def __init__(
        self,
        rows: Any,
        names: Sequence[str] | None = None,
        *,
        categorical: Sequence[str] = (),
        sheet: str | None = None,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> None:
        names = [names] if isinstance(names, str) else names
        categorical = [categorical] if isinstance(categorical, str) else categorical
        if not isinstance(categorical, list | tuple) or not all(
            isinstance(name, str) for name in categorical
        ):
            raise InputError(f"categorical = {brief(categorical)}: it must be a list of names.")
        coding, rows = None, by_name(rows)
        if isinstance(rows, str | os.PathLike):
            options = {"decimal": decimal, "delimiter": delimiter, "encoding": encoding, "sheet": sheet}
            coding, rows = history.from_file(rows, names, categorical, options)
        elif isinstance(rows, Mapping) or hasattr(rows, "columns"):
            coding, rows = history.from_columns(rows, names, categorical)
        elif columns := _if_labelled(rows, names, categorical):
            coding, rows = history.from_columns(columns, names, categorical)
        if coding:
            names = coding.names
            if coding.categories:
                self.categories = coding.categories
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


def _if_labelled(rows: Any, names: Sequence[str] | None, categorical: Sequence[str]) -> dict[str, Any] | None:
    """The columns of a list of rows by name, if it has more than numbers."""
    with suppress(InputError):
        if as_numbers(rows, "rows") is not None and not categorical:
            return None
    table = np.array(rows, object)
    if not table.size or table.ndim not in (1, 2) or any(np.ndim(cell) for cell in table.flat):
        return None
    columns = table.reshape(len(table), -1).T
    names = [f"x{i + 1}" for i in range(len(columns))] if names is None else names
    return dict(zip(names, columns, strict=True)) if len(names) == len(columns) else None


def _as_table(given: Any) -> Any:
    """`by_name`, which also takes a mapping of columns."""
    if not isinstance(given, Mapping):
        return by_name(given)
    import pandas as pd

    try:
        return pd.DataFrame({name: np.atleast_1d(column) for name, column in given.items()})
    except ValueError:
        raise InputError(
            f"the columns {brief(list(given))} differ in length. Give each a value for every row."
        ) from None


def labelled_points(given: Any, coding: Coding, source: str) -> Floats:
    """`checked_points`, for rows that give each category by its label."""
    given = _as_table(given)
    if coding.categories:
        if hasattr(given, "columns"):
            found = [str(column) for column in given.columns]
            columns = [given.iloc[:, i] for i in match_sources(coding.names, found)]
        else:
            table = np.array(given, object)
            columns = list(table.reshape(len(table), -1).T) if table.ndim and table.size else []
        if len(columns) != len(coding.names):
            raise InputError(f"{source}: give rows with a value for each of {', '.join(coding.names)}.")
        given = np.transpose(
            [coding.encode(*pair, source) for pair in zip(coding.names, columns, strict=True)]
        )
    return checked_points(given, coding.names, source)


def checked_points(given: Any, names: Sequence[str], source: str) -> Floats:
    """`given` as a finite (n, d) array, with a DataFrame's columns matched by name."""
    if hasattr(given := _as_table(given), "columns") and all(
        isinstance(column, str) for column in given.columns
    ):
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
