"""The labels of a grid's systems, each made when it is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rscc.core.arrays import Integers
from rscc.decisions.grid import Grid


@dataclass(frozen=True)
class GridLabels(Sequence[str]):
    """Such as "triage=2, exam=5"."""

    grid: Grid

    def __len__(self) -> int:
        return len(self.grid)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[i] for i in range(len(self))[index])
        return ", ".join(
            f"{name}={level}" for name, level in zip(self.grid.decisions, self.grid[index], strict=True)
        )

    def __contains__(self, label: object) -> bool:
        return self._find(label) >= 0

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        if (found := self._find(value)) not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is no system of this grid")
        return found

    def _find(self, label: object) -> int:
        readings = self._readings(f", {label}", list(self.grid.decisions.items()))
        return next((int(self.grid.indices(np.array(positions))) for positions in readings), -1)

    def _readings(self, rest: str, decisions: list[tuple[str, Any]]) -> Iterator[list[int]]:
        """A level may itself hold a comma, or begin as another does."""
        if not decisions:
            yield from [[]] * (not rest)
            return
        name, levels = decisions[0]
        for position, level in enumerate(levels):
            if rest.startswith(part := f", {name}={level}"):
                yield from ([position, *later] for later in self._readings(rest[len(part) :], decisions[1:]))


def grid_of(labels: Sequence[str]) -> Grid | None:
    """The grid that has these labels, if they are not a plain list's."""
    return labels.grid if isinstance(labels, GridLabels) else None


def labelled(labels: Sequence[str], systems: Integers) -> Any:
    """An array of these systems' labels."""
    distinct, places = np.unique(systems, return_inverse=True)
    return np.array([labels[j] for j in distinct.tolist()], object)[places].reshape(np.shape(systems))


def answers(labels: Sequence[str], systems: Integers, name: str) -> dict[str, Any]:
    """These systems in the user's terms: a column for each decision, or for a list one of labels so named."""
    return grid.columns(systems) if (grid := grid_of(labels)) else {name: labelled(labels, systems)}
