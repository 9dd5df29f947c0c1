"""Noticing, with no extra replications, a simulator whose randomness does not come from `rng`."""

from __future__ import annotations

import random
import sys
from types import FrameType
from typing import Any
from weakref import WeakSet

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.errors import warn
from rscc.core.streams import is_untouched

_WATCHED_EVENTS = 50_000  # function calls and returns
_SEARCHED_DRAWS = 2**18
_PYTHONS_GENERATOR = getattr(random.random, "__self__", None)

watched: WeakSet[object] = WeakSet()  # the problems whose first calls have been watched


class RandomnessWatch:
    """Encloses some simulator calls, and then gives its verdict. Seeding a global generator first is fine.

    NumPy's global generator is judged by its state. Python's cannot be, since Dask's own threads draw from
    it, so this thread's first use of it is caught by a short-lived profiling hook.
    """

    def __enter__(self) -> RandomnessWatch:
        self._before = _numpys_state()
        self._events = 0
        self._drew_unseeded = False
        if sys.getprofile() is None:
            sys.setprofile(self._hook)
        return self

    def __exit__(self, *_: object) -> None:
        if sys.getprofile() == self._hook:
            sys.setprofile(None)

    def verdict(self, problem: str, rng: np.random.Generator, outputs: Floats) -> None:
        """Warn if `outputs`, a row for each system that was given `rng`, cannot be reproduced from it."""
        ignored = is_untouched(rng) and np.ptp(outputs, axis=1).any()
        if ignored or self._drew_unseeded or _drawn_on(self._before, _numpys_state()):
            warn(
                f"the simulator of problem {problem!r} uses randomness that does not come from its `rng` "
                "argument, so its results cannot be reproduced. Draw from `rng`, as in rng.normal() or "
                "dist.rvs(random_state=rng), or seed from it on every call: "
                "random.seed(int(rng.integers(2**32))); np.random.seed(rng.integers(2**32))."
            )

    def _hook(self, frame: FrameType, event: str, function: Any) -> None:
        self._events += 1
        used = event == "c_call" and getattr(function, "__self__", None) is _PYTHONS_GENERATOR
        if used:
            self._drew_unseeded = function.__name__ in ("random", "getrandbits")
        if used or self._events > _WATCHED_EVENTS:
            sys.setprofile(None)


def _numpys_state() -> Any:
    return np.random.get_state(legacy=False)  # noqa: NPY002


def _drawn_on(old: Any, new: Any) -> bool:
    """Whether the new state lies a little further along the old sequence, so was not seeded afresh."""
    if {old["bit_generator"], new["bit_generator"]} != {"MT19937"}:
        return False
    upcoming = _next_draws(new, 4)
    return upcoming != _next_draws(old, 4) and upcoming in _next_draws(old, _SEARCHED_DRAWS)


def _next_draws(state: Any, n: int) -> bytes:
    twister = np.random.MT19937(0)
    twister.state = state
    return twister.random_raw(n).tobytes()
