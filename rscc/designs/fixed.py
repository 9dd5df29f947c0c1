"""Designs that are the same in every fit."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval, MinLen

from rscc.core.arrays import Floats
from rscc.core.checks import MAX_DESIGN_POINTS, Checked, Probability, brief
from rscc.core.errors import InputError, located
from rscc.covariates import Covariates
from rscc.covariates.pooled import labelled_points
from rscc.files.tables import match_columns, read_table
from rscc.files.text import locate, open_bytes, read_text
from rscc.files.workbooks import SIGNATURE

_MAX_FILE_BYTES = 50_000_000
_Values = Annotated[list[float], MinLen(1)]
Levels = Annotated[
    _Values | list[_Values] | dict[str, _Values],
    "a list of numbers, one such list for each covariate, or a table of them by covariate name",
]
Quantiles = Annotated[list[Probability], MinLen(1), "a list of numbers strictly between 0 and 1"]
Tail = Annotated[float, Interval(gt=0, lt=0.5), "a number strictly between 0 and 0.5"]


@dataclass(frozen=True, kw_only=True)
class Factorial(Checked):
    """Every combination of some values of each covariate. Give exactly one of the three.

    They are for the numeric covariates. A category takes all of its labels.

    Args:
        levels: The values: one list for all covariates, a list for each, or a mapping from name to list.
        quantiles: Probabilities, which each covariate's own distribution turns into values.
        pi: The paper's π, short for `quantiles=[pi, 1 - pi]`.
    """

    levels: Levels | None = None
    quantiles: Quantiles | None = None
    pi: Tail | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if [self.levels, self.quantiles, self.pi].count(None) != 2:
            raise InputError("a factorial design takes exactly one of `levels`, `quantiles` and `pi`.")

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        numbers = iter(self._axes(covariates))
        sizes = covariates.coding.sizes or [0] * len(covariates.names)
        axes = [range(size) if size else next(numbers) for size in sizes]
        size = math.prod(len(axis) for axis in axes)
        if size > MAX_DESIGN_POINTS:
            count = f"{size:,}" if size < 10**18 else f"about 10**{round(math.log10(size))}"
            raise InputError(
                f"a factorial design in {len(axes)} covariates has {count} points, and the limit is "
                f'{MAX_DESIGN_POINTS:,}. Use fewer levels, or a design such as {{ use = "lhs", m = 100 }}.'
            )
        points, run = np.empty((size, len(axes))), size
        for column, axis in enumerate(axes):
            run //= len(axis)
            points.reshape(-1, len(axis), run, len(axes))[..., column] = np.array(axis)[:, None]
        return points

    def _axes(self, covariates: Covariates) -> Sequence[Any]:
        names = [name for name in covariates.names if name not in covariates.categories]
        if self.levels is None:
            unit = self.quantiles if self.pi is None else [self.pi, 1 - self.pi]
            values = covariates.quantiles(np.outer(np.array(unit), np.ones(len(covariates.names))))
            return [values[:, covariates.names.index(name)] for name in names]
        if not isinstance(self.levels, dict) and isinstance(self.levels[0] if self.levels else None, float):
            return [self.levels] * len(names)
        if len(self.levels) != len(names):
            raise InputError(f"levels = {brief(self.levels)}: give one list for each of {', '.join(names)}.")
        if isinstance(self.levels, dict):
            with located("levels"):
                return [list(self.levels.values())[i] for i in match_columns(names, list(self.levels))]
        return self.levels


class Points:
    """Given points: `rows`, as an array or a DataFrame; or a CSV or Excel `file` of the covariates.

    `decimal`, `delimiter`, `encoding` and `sheet` settle what a file leaves open.
    """

    def __init__(
        self,
        rows: Any = None,
        *,
        file: str | os.PathLike[str] | None = None,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> None:
        if (rows is None) == (file is None):
            raise InputError("a points design takes exactly one of `rows` and `file`.")
        if not isinstance(file, str | os.PathLike | None):
            raise InputError(f"file = {brief(file)}: it must be the path of a CSV file.")
        self.rows = rows
        self._file = None if file is None else locate(file).absolute()
        self.options = {"decimal": decimal, "delimiter": delimiter, "encoding": encoding}
        self.options |= {} if sheet is None else {"sheet": sheet}
        if self._file is not None:  # so that a study notices when the file changes
            with located(str(self._file)), open_bytes(self._file) as stream:
                self.file_contents = stream.read(_MAX_FILE_BYTES)
            if not self.file_contents.startswith(SIGNATURE):
                text = read_text(self._file, encoding=encoding, limit=_MAX_FILE_BYTES)
                self.file_contents = text.encode(errors="replace")
        # Only the covariates tell which columns matter. The check before a fit reads them, and they travel
        # with the design from then on, so no worker needs the file.
        self._columns: dict[str, Floats] = {}

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        if self._file is None:
            return labelled_points(self.rows, covariates.coding, "rows")
        if (key := repr(covariates.coding)) not in self._columns:
            options = {"readers": covariates.coding.readers(), **self.options}
            self._columns[key] = read_table(self._file, columns=covariates.names, **options)[1]
        return self._columns[key]

    def __repr__(self) -> str:
        return (
            f"Points(rows={brief(self.rows)})" if self._file is None else f"Points(file={self._file.name!r})"
        )
