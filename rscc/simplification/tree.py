"""A decision tree, as a rule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rscc.core.arrays import Flags, Floats, Integers


class Leaf(NamedTuple):
    """A system, and where it is selected.

    By covariate's column, `limits` has (above, up to) for a number, and `labels` a category's codes.
    """

    system: int
    limits: dict[int, tuple[float, float]]
    labels: dict[int, set[int]]


@dataclass(frozen=True, eq=False)
class Tree:
    """Each array has a row for each node, and the root is first.

    Attributes:
        columns: The covariate that a node asks about, or −1 at a leaf.
        thresholds: A number up to this takes the first branch, as does this in single precision. NaN for a
            category.
        members: For a category, marks the labels that take the first branch.
        children: The two branches' nodes.
        systems: What a leaf selects.
    """

    columns: Integers
    thresholds: Floats
    members: Flags
    children: Integers
    systems: Integers

    def predict(self, points: Floats) -> Integers:
        nodes = np.zeros(len(points), np.intp)
        while len(rows := np.flatnonzero(self.columns[nodes] >= 0)):
            here = nodes[rows]
            values, is_category = points[rows, self.columns[here]], np.isnan(self.thresholds[here])
            codes = np.where(is_category, values, 0).astype(np.intp)
            first = np.where(is_category, self.members[here, codes], _is_up_to(values, self.thresholds[here]))
            nodes[rows] = self.children[here, 1 - first]
        return self.systems[nodes]

    def leaves(self, sizes: tuple[int, ...] | None) -> list[Leaf]:
        """From the first branch to the last. `sizes` are the covariates' numbers of labels."""

        def below(
            node: int, limits: dict[int, tuple[float, float]], labels: dict[int, set[int]]
        ) -> Iterator[Leaf]:
            column, threshold = int(self.columns[node]), float(self.thresholds[node])
            if column < 0:
                yield Leaf(int(self.systems[node]), limits, labels)
            elif sizes and sizes[column]:
                held, first = (
                    labels.get(column, set(range(sizes[column]))),
                    set(self.members[node].nonzero()[0].tolist()),
                )
                for child, codes in zip(self.children[node], (held & first, held - first), strict=True):
                    yield from below(child, limits, {**labels, column: codes})
            else:
                low, high = limits.get(column, (-np.inf, np.inf))
                for child, ends in zip(
                    self.children[node], ((low, threshold), (threshold, high)), strict=True
                ):
                    yield from below(child, {**limits, column: ends}, labels)

        return list(below(0, {}, {}))


def in_single_precision(values: Any) -> Any:
    """What each becomes in a column of 32-bit numbers, where 0.1 is a little above the 0.1 of 64 bits."""
    with np.errstate(over="ignore"):
        return np.asarray(values).astype(np.float32).astype(float)


def _is_up_to(values: Floats, thresholds: Floats) -> Flags:
    return np.asarray((values <= thresholds) | (values == in_single_precision(thresholds)))
