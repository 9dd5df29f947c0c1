"""Letting a classifier of numbers take categories."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from rscc.classifiers.database import Database
from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import Sizes, one_hot, owners


@dataclass(frozen=True, eq=False)
class Encoded:
    """A rule that was trained with a column for each label."""

    rule: Any
    sizes: Sizes

    def predict(self, points: Floats) -> Integers:
        chosen: Integers = self.rule.predict(one_hot(points, self.sizes))
        return chosen


def on_numbers(train: Callable[[Database], Any], database: Database) -> Any:
    """The rule that `train` gives, for a database whose categories it sees as columns of 0 and 1."""
    if database.sizes is None:
        return train(database)
    points, scale = one_hot(database.points, database.sizes), database.scale[owners(database.sizes)]
    return Encoded(train(replace(database, points=points, scale=scale)), database.sizes)
