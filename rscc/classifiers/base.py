"""The classifier protocol, and the adapter that lets scikit-learn's classifiers follow it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rscc.classifiers.database import Database
from rscc.classifiers.encoded import on_numbers
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import brief
from rscc.core.errors import RunError
from rscc.decisions.space import Space
from rscc.surrogates.doubting import OF_LISTS

_MAX_CELLS = 2**16  # held at once


class Rule(Protocol):
    """A trained classifier."""

    def predict(self, points: Floats, /) -> ArrayLike:
        """The index of the selected system for each row of an (n, d) array."""


class Classifier(Protocol):
    """Learns, from the outcomes at the design points, which system to select anywhere."""

    def train(self, database: Database, rng: np.random.Generator) -> Rule:
        """The trained rule. Any randomness must come from `rng`."""


def train(classifier: Any, database: Database, rng: np.random.Generator) -> Rule:
    """Train either kind of classifier. scikit-learn's kind sees the raw covariates and the winners."""
    if hasattr(classifier, "train"):
        return classifier.train(database, rng)  # type: ignore[no-any-return]
    if np.ptp(database.winners) == 0:  # many estimators refuse a single class
        return _Always(int(database.winners[0]))
    rule: Rule = on_numbers(partial(_fitted, classifier, rng), database)
    return rule


def _fitted(classifier: Any, rng: np.random.Generator, database: Database) -> Any:
    estimator = copy.deepcopy(classifier)
    settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
    for key in sorted(settings):
        if key.rpartition("__")[2] == "random_state" and settings[key] is None:
            estimator.set_params(**{key: int(rng.integers(2**32))})
    estimator.fit(database.points, database.winners)
    return estimator


def selections(rule: Rule, points: Floats, p: int) -> Integers:
    """What `rule` selects at these points, checked to be one system's index for each."""
    chosen = np.asarray(rule.predict(points))
    if chosen.shape != (len(points),) or chosen.dtype.kind not in "iu" or not _within(chosen, p):
        raise RunError(
            f"{type(rule).__name__}.predict returned {brief(chosen)} for {len(points)} points. "
            f"It must return one whole number from 0 to {p - 1} for each."
        )
    return chosen.astype(np.intp, copy=False)


def chosen_rows(rule: Rule, points: Floats, space: Space) -> Floats:
    """The same, as rows of decisions. rscc's own rules for grids give those, with `choose`."""
    if type(rule).__module__.startswith("rscc.") and hasattr(rule, "choose") and type(rule) not in OF_LISTS:
        return np.asarray(rule.choose(points))
    return space.rows(selections(rule, points, space.counted or len(space)))  # type: ignore[arg-type]


def in_parts(predict: Callable[[Floats], Integers], points: Floats, cells_each: int) -> Integers:
    """Apply `predict` to a few points at a time, where it needs `cells_each` numbers for every point."""
    step = max(1, _MAX_CELLS // cells_each)
    if len(points) <= step:
        return predict(points)
    return np.concatenate([predict(points[start : start + step]) for start in range(0, len(points), step)])


def _within(chosen: Integers, p: int) -> bool:
    return not len(chosen) or bool(chosen.min() >= 0 and chosen.max() < p)


@dataclass(frozen=True)
class _Always:
    system: int

    def predict(self, points: Floats) -> Integers:
        return np.full(len(points), self.system)
