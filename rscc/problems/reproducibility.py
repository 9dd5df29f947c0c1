"""Noticing, with no extra replications, a simulator whose randomness does not come from `rng`."""

from __future__ import annotations

import random
from typing import Any

import numpy as np

from rscc.arrays import Floats
from rscc.errors import warn
from rscc.streams import is_untouched

_SEARCHED_DRAWS = 2**18
_State = tuple[tuple[int, ...], int]  # a Mersenne Twister's words, and its position in them


class RandomnessWatch:
    """Created just before some simulator calls, and asked for its verdict just after."""

    def __init__(self) -> None:
        self._before = _global_states()

    def verdict(self, problem: str, rng: np.random.Generator, outputs: Floats) -> None:
        """Warn if `outputs`, a row for each system that was given `rng`, cannot be reproduced from it."""
        moved = [(old, new) for old, new in zip(self._before, _global_states(), strict=True) if old != new]
        ignored = is_untouched(rng) and (bool(moved) or np.ptp(outputs, axis=1).any())
        if ignored or any(_follows(old, new) for old, new in moved):
            warn(
                f"the simulator of problem {problem!r} uses randomness that does not come from its `rng` "
                "argument, so its results cannot be reproduced. Draw from `rng`, as in rng.normal() or "
                "dist.rvs(random_state=rng), or seed from it on every call: "
                "random.seed(int(rng.integers(2**32))); np.random.seed(rng.integers(2**32))."
            )


def _global_states() -> list[_State]:
    python = random.getstate()[1]
    legacy: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    states = [(python[:-1], python[-1])]
    if legacy["bit_generator"] == "MT19937":
        states.append((tuple(legacy["state"]["key"].tolist()), legacy["state"]["pos"]))
    return states


def _follows(old: _State, new: _State) -> bool:
    """Whether `new` came from drawing on from `old`, and not from seeding afresh, which is legitimate."""
    return _next_draws(new, 4) in _next_draws(old, _SEARCHED_DRAWS)


def _next_draws(state: _State, n: int) -> bytes:
    twister: Any = np.random.MT19937(0)
    twister.state = {
        "bit_generator": "MT19937",
        "state": {"key": np.array(state[0], np.uint32), "pos": state[1]},
    }
    return bytes(twister.random_raw(n).tobytes())
