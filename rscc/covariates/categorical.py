"""A covariate that takes one of a few labels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Finite, brief, check
from rscc.core.errors import InputError
from rscc.covariates.coding import Label

MAX_LABELS = 100


class Categorical:
    """A category: a mapping from label to weight, or a list of labels with equal chances.

    A label is text, a number, or true or false. One of weight 0 is left out.

    >>> Categorical({"weekday": 5, "Saturday": 1, "Sunday": 1})
    Categorical({'weekday': 0.714, 'Saturday': 0.143, 'Sunday': 0.143})
    """

    def __init__(self, labels: Mapping[Label, float] | Iterable[Label]) -> None:
        if isinstance(labels, str | bytes | set | frozenset) or not isinstance(labels, Iterable):
            raise InputError(f"Categorical({brief(labels)}): give a list of labels, or a mapping to weights.")
        weighted = hasattr(labels, "items")  # a mapping, or a Series such as `value_counts` gives
        pairs = list(
            islice(labels.items() if hasattr(labels, "items") else ((k, 1) for k in labels), MAX_LABELS + 1)
        )
        if not 1 <= len(pairs) <= MAX_LABELS:
            raise InputError(f"Categorical({brief(labels)}): give 1 to {MAX_LABELS} labels.")
        weights = [
            check(f"the weight of {label!r}", weight, Finite) if weighted else 1.0 for label, weight in pairs
        ]
        if min(weights) < 0 or not any(weights):
            raise InputError(f"Categorical({brief(labels)}): the weights must be 0 or more, and not all 0.")
        self.labels = tuple(
            _checked(label) for (label, _), weight in zip(pairs, weights, strict=True) if weight
        )
        if len({str(label) for label in self.labels}) < len(self.labels):
            raise InputError(
                f"Categorical({brief(labels)}): give each label once, with a weight if it is common."
            )
        relative = np.array([weight for weight in weights if weight]) / max(weights)
        self.chances: Floats = relative / relative.sum()

    def codes(self, unit: Floats) -> Floats:
        """The quantile function of the labels' positions."""
        return np.searchsorted(self.chances.cumsum()[:-1], unit, side="right").astype(float)

    def __repr__(self) -> str:
        chances = (float(f"{chance:.3g}") for chance in self.chances)
        return f"Categorical({dict(zip(self.labels, chances, strict=True))})"


def _checked(label: object) -> Label:
    plain: Any = label.item() if isinstance(label, np.generic) else label
    if (
        type(plain) in (int, bool)
        or (type(plain) is str and plain.strip())
        or (type(plain) is float and math.isfinite(plain))
    ):
        return plain  # type: ignore[no-any-return]
    raise InputError(f"Categorical: the label {brief(label)} must be text, a number, or true or false.")
