"""Categories inside arrays of points, where each is its position among its covariate's labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import as_numbers
from rscc.core.errors import InputError
from rscc.core.named import NamedValues
from rscc.files.dates import PARTS, DateReader, as_cells
from rscc.files.decimals import BadCell
from rscc.files.labels import LabelReader, read_flags
from rscc.files.names import date_part

if TYPE_CHECKING:
    import pandas as pd

Label = str | int | float | bool
Sizes = tuple[int, ...]  # each covariate's number of labels, or 0 for a number


class Context(NamedValues):
    """What a simulator gets as `x`, if there is a category."""

    noun = "covariates"


@dataclass(frozen=True)
class Coding:
    """The covariates' names, and the labels of those that are categories.

    `flags` name the numbers that are only ever 0 or 1, and so may be written as yes or no.
    """

    names: tuple[str, ...]
    categories: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    flags: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @cached_property
    def sizes(self) -> Sizes | None:
        """None if there is no category."""
        return tuple(len(self.categories.get(name, ())) for name in self.names) if self.categories else None

    def with_flags(self, sample: Floats) -> Coding:
        """The same, with the flags that these typical contexts show."""
        pairs = zip(self.names, sample.T, strict=True)
        flags = (name for name, values in pairs if name not in self.categories and set(values) == {0, 1})
        return replace(self, flags=tuple(flags))

    def readers(self) -> dict[str, Callable[[Sequence[Any]], Floats]]:
        """For one table: what turns each category's cells into codes."""
        texts = {name: [str(label) for label in labels] for name, labels in self.categories.items()}
        return dict.fromkeys(self.flags, read_flags) | {
            name: DateReader(part, labels)
            if (part := date_part(name)) and set(labels) <= set(PARTS[part])
            else LabelReader(labels)
            for name, labels in texts.items()
        }

    def encode(self, name: str, values: Any, source: str) -> Floats:
        """One covariate's values, of any shape, as numbers or codes."""
        if name not in self.categories and (
            name not in self.flags or np.asarray(values).dtype.kind in "biuf"
        ):
            return as_numbers(values, source)
        try:
            return self.readers()[name](as_cells(values)).reshape(np.shape(values))
        except BadCell as bad:
            raise InputError(f"{source}: {name} in row {bad.index}, counting from 0: {bad}") from None

    def values(self, x: Sequence[float] | Floats) -> list[Any]:
        """One point's numbers and labels."""
        pairs = zip(self.names, map(float, x), strict=True)
        return [self.categories[name][int(v)] if name in self.categories else v for name, v in pairs]

    def describe(self, x: Floats) -> str:
        """The names and exact values, for a message."""
        return ", ".join(f"{name}={value!r}" for name, value in zip(self.names, self.values(x), strict=True))

    def context(self, x: Floats) -> Any:
        """One point, as a simulator gets it."""
        return self.named(x) if self.categories else x.copy()

    def named(self, x: Floats) -> Context:
        """One point, with its values by name and by position."""
        return Context.of(self.values(x), self._positions)

    def contexts(self, points: Floats) -> Any:
        """Many points, as `mean` gets them."""
        return self.frame(points) if self.categories else points.copy()

    def rows(self, points: Floats) -> Any:
        """The points as they are; or with a category, as an array of objects that holds the labels."""
        if not self.categories:
            return points
        return np.array([self.values(x) for x in points], object).reshape(points.shape)

    def frame(self, points: Floats) -> pd.DataFrame:
        """A table with a column of numbers or labels for each covariate."""
        import pandas as pd

        return pd.DataFrame(
            {
                name: pd.Series(self.categories[name]).to_numpy()[column.astype(np.intp)]
                if name in self.categories
                else column
                for name, column in zip(self.names, points.T, strict=True)
            }
        )

    @cached_property
    def _positions(self) -> dict[str, int]:
        """The names, and "weekday" for "date:weekday" where nothing else is called so."""
        short = [date_part(name) or name for name in self.names]
        aliases = {alias: i for i, alias in enumerate(short) if short.count(alias) == 1}
        return {name: i for i, name in enumerate(self.names)} | aliases


def one_hot(points: Floats, sizes: Sizes | None) -> Floats:
    """The points with a column of 0 and 1 for each label, so that any two labels are equally far apart."""
    if sizes is None:
        return points
    columns = (points[:, i, None] == np.arange(n) if n else points[:, i, None] for i, n in enumerate(sizes))
    return np.hstack(list(columns), dtype=float)


def owners(sizes: Sizes) -> Integers:
    """The covariate of each column of `one_hot`."""
    return np.repeat(np.arange(len(sizes)), np.maximum(sizes, 1))
