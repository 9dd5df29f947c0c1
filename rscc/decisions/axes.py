"""The kinds of decision: ordered levels, a range of numbers, and unordered labels.

A *row* has one float for each decision: the number itself, or a label's place in its list. A row may lie
between levels or beyond the ends, as a logged run does. A *position* counts steps from an axis's low end.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Flags, Floats
from rscc.core.checks import Checked, Flag
from rscc.core.errors import InputError

Level = str | int | float | bool
End = Annotated[float, Interval(ge=-9e15, le=9e15), "a number below 9e15 in size"]

_DIGITS = 4  # a range's step is the fourth decimal digit of its width, which a spreadsheet keeps
_LOG_STEPS = 2**14  # about as many
_NARROWEST = 1e-9  # of its ends' size: a range's steps must stay well above their rounding error
FURTHEST = 3.0  # widths of an axis: a value further outside it is no more evidence than one this far
# Relative errors: of a level that arithmetic made, and of one that was logged in single precision.
_COMPUTED, _LOGGED = 1e-12, 2e-7


@dataclass(frozen=True)
class Range(Checked):
    """A decision that may be any number from `low` to `high`.

    With `log`, equal ratios count as equal distances, as suits a dose or a rate.

    >>> Range(0.1, 10, log=True)
    Range(low=0.1, high=10.0, log=True)
    """

    low: End
    high: End
    _: KW_ONLY
    log: Flag = False

    def __post_init__(self) -> None:
        super().__post_init__()
        ends = f"Range({self.low:.15g}, {self.high:.15g}{', log=True' * self.log})"
        if not self.low < self.high:
            raise InputError(f"{ends}: give the low end first, and then a higher one.")
        if self.high - self.low < max(_NARROWEST * max(abs(self.low), abs(self.high)), 1e-200):
            raise InputError(f"{ends} is too narrow to compute with. Decide the offset from its low end.")
        if self.log and self.low < 1e-200:
            raise InputError(f"{ends}: a logarithmic range must lie above 0. Raise its low end.")


class Axis(ABC):
    """One decision. Its `size` counts the values that steps along it reach."""

    size: int
    ordered = True
    continuous = False
    logarithmic = False

    @abstractmethod
    def positions(self, values: Floats) -> Floats:
        """With a fraction for a value between steps. One beyond an end is at that end."""

    @abstractmethod
    def values(self, positions: Any) -> Floats:
        """Those of the nearest steps."""

    @abstractmethod
    def coordinates(self, values: Floats) -> Floats:
        """Where a surrogate places them. The ends of an ordered axis are at 0 and 1."""

    @abstractmethod
    def at(self, coordinates: Floats) -> Floats:
        """The values of the steps nearest to these coordinates."""

    @abstractmethod
    def shown(self, values: Floats) -> Any:
        """An array of them in the user's terms."""

    def level(self, value: float) -> Any:
        """One of them in the user's terms."""
        return value

    def holds(self, values: Floats) -> Flags:
        """Marks those that may be chosen."""
        return np.asarray(self.nearest(values) == values)

    def nearest(self, values: Floats) -> Floats:
        """The nearest that may be chosen."""
        return self.values(self.positions(values))

    def matched(self, values: Floats) -> Floats:
        """The same, but a value that differs from a level or an end only by rounding becomes it."""
        nearest = self.nearest(values)
        return np.where(
            np.abs(values - nearest) <= rounding(nearest, self.least_step, _LOGGED), nearest, values
        )

    @cached_property
    def ends(self) -> Floats:
        return self.values(np.array([0, self.size - 1]))

    @cached_property
    def least_step(self) -> float:
        steps = np.diff(self.values(np.arange(self.size)))
        return float(steps[steps > 0].min() if len(steps) else abs(self.ends[0]))


class Levels(Axis):
    """Numbers in increasing order."""

    def __init__(self, levels: Sequence[Any]) -> None:
        self.levels, self.size = levels, len(levels)

    def positions(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self._values, _ranks(self.size)))

    def values(self, positions: Any) -> Floats:
        return np.asarray(self._values[nearest_step(positions, self.size)])

    def coordinates(self, values: Floats) -> Floats:
        """Halfway between their ranks and their values, or their logarithms if they are spaced like powers.

        So levels that crowd together are still told apart, and a wide gap still counts as wide.
        """
        return np.asarray(np.interp(values, *self._extended))

    def at(self, coordinates: Floats) -> Floats:
        return self.values(np.interp(coordinates, self._places, _ranks(self.size)))

    def shown(self, values: Floats) -> Any:
        """Whole numbers stay so, unless a fraction stands beside them."""
        return values.astype(np.int64) if self._is_whole and (values % 1 == 0).all() else np.array(values)

    def level(self, value: float) -> Any:
        place = min(int(self._values.searchsorted(value)), self.size - 1)
        level = self.levels[place] if self._values[place] == value else value
        return level.item() if isinstance(level, np.generic) else level

    @cached_property
    def logarithmic(self) -> bool:  # type: ignore[override]
        """Whether the levels are spaced more like powers than like multiples."""
        if self.size < 3 or self._values[0] <= 0:
            return False
        gaps, ratios = np.diff(self._values), np.diff(np.log(self._values))
        return bool(ratios.std() / ratios.mean() < gaps.std() / gaps.mean() / 2)

    @cached_property
    def _values(self) -> Floats:
        levels = self.levels
        if isinstance(levels, range):  # which NumPy would go through one by one
            return levels.start + levels.step * np.arange(self.size, dtype=float)
        return np.asarray(levels, float)

    @cached_property
    def _extended(self) -> tuple[Floats, Floats]:
        """The values and their places, with one more beyond each end for runs that were made elsewhere."""
        (low, high), places = self.ends, self._places
        reach = FURTHEST * ((high - low) or abs(high) or 1)
        return (
            np.hstack([low - reach, self._values, high + reach]),
            np.hstack([places[0] - FURTHEST, places, places[-1] + FURTHEST]),
        )

    def _spaced(self) -> Floats:
        return np.log(self._values) if self.logarithmic else self._values

    @cached_property
    def _places(self) -> Floats:
        above, last = self._spaced() - self._spaced()[0], self.size - 1
        return np.asarray((above / above[-1] + _ranks(self.size) / last) / 2) if last else above

    @cached_property
    def _is_whole(self) -> bool:
        if isinstance(self.levels, np.ndarray):
            return self.levels.dtype.kind == "i"
        return isinstance(self.levels, range) or all(type(level) is int for level in self.levels)


class Continuum(Axis):
    """A `Range`. Its steps fall on short decimals. Any number between them may be chosen too."""

    continuous = True

    def __init__(self, span: Range) -> None:
        self._low, self._high, self.logarithmic = span.low, span.high, span.log
        if span.log:
            self._step, self.size = math.log(span.high / span.low) / _LOG_STEPS, _LOG_STEPS + 1
        else:
            self._step = 10.0 ** (math.floor(math.log10(span.high - span.low)) - _DIGITS)
            self.size = round((span.high - span.low) / self._step) + 1

    def positions(self, values: Floats) -> Floats:
        return _between(self.coordinates(values), 0, 1) * (self.size - 1)

    def values(self, positions: Any) -> Floats:
        low, high, share = self._low, self._high, nearest_step(positions, self.size) / (self.size - 1)
        exact = low * (high / low) ** share if self.logarithmic else low + (high - low) * share
        decimals = -np.floor(np.log10(self._step * (exact if self.logarithmic else 1)) + 1e-9)
        up, down = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
        short = (np.rint(exact * up / down) * down / up).clip(low, high) + 0.0  # and never −0
        return np.asarray(np.where(share == 0, low, np.where(share == 1, high, short)))

    def coordinates(self, values: Floats) -> Floats:
        low, high = self._low, self._high
        if self.logarithmic:
            shares = np.log(np.maximum(values, 1e-280) / low) / math.log(high / low)
        else:
            shares = (values - low) / (high - low)
        return _between(shares, -FURTHEST, 1 + FURTHEST)

    def at(self, coordinates: Floats) -> Floats:
        return self.values(coordinates * (self.size - 1))

    def nearest(self, values: Floats) -> Floats:
        return _between(values, self._low, self._high)

    def shown(self, values: Floats) -> Any:
        return np.array(values)


class Labels(Axis):
    """Things with no order, of which any two are equally far apart."""

    ordered = False

    def __init__(self, levels: Sequence[Any]) -> None:
        self.levels, self.size = levels, len(levels)

    def positions(self, values: Floats) -> Floats:
        return values

    def values(self, positions: Any) -> Floats:
        return np.asarray(nearest_step(positions, self.size), float)

    def coordinates(self, values: Floats) -> Floats:
        return values

    def at(self, coordinates: Floats) -> Floats:
        return self.values(coordinates)

    def shown(self, values: Floats) -> Any:
        return self._array[values.astype(np.intp)]

    def level(self, value: float) -> Any:
        return self.levels[int(value)]

    @cached_property
    def _array(self) -> Any:
        return np.array(self.levels, bool if set(map(type, self.levels)) == {bool} else object)


def rounding(values: Floats, least_step: Any, relative: float = _COMPUTED) -> Floats:
    """How far each may be from the decimal that was meant. It is far less than a step, if there are steps."""
    sizes = np.abs(values)
    return np.asarray(np.minimum(relative * np.maximum(sizes, least_step), 1e-3 * least_step + 1e-15 * sizes))


def nearest_step(positions: Any, size: Any) -> Any:
    return _between(np.rint(positions), 0, size - 1).astype(np.intp)


def _between(values: Any, low: Any, high: Any) -> Floats:
    """`np.clip`, at a third of its cost on a few numbers."""
    return np.asarray(np.minimum(np.maximum(values, low), high))


@lru_cache(maxsize=32)
def _ranks(size: int) -> Floats:
    return np.arange(size, dtype=float)
