"""Replications at one covariate value: their random streams, their count and its cap."""

from __future__ import annotations

import operator
import weakref
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from rscc.arrays import Floats, Integers
from rscc.errors import InputError, RunError
from rscc.problems.moments import COUNT, MEAN, absorb, no_moments, sample_variances
from rscc.problems.problem import Problem, true_means
from rscc.problems.reproducibility import RandomnessWatch
from rscc.problems.simulator import context, simulate_block, simulate_once
from rscc.streams import stream

BATCH_CAP = 100_000_000
SINGLE_CAP = 1_000_000
MAX_BLOCK = 2**16  # observations held at once
CALL_COST = 500  # a batch simulator's call costs about as much as this many observations

_watched: weakref.WeakSet[Problem] = weakref.WeakSet()


class CapReached(RunError):
    """A design point needs more replications than its cap allows."""


class Sampler:
    """Simulates a problem at the covariate value `x`, and keeps the count. Larger is always better here.

    A selector is given one. A procedure makes its own, with a different `key` for each design point.

    Args:
        problem: What to simulate.
        x: The covariate value.
        key: The address of the random stream, such as `(seed, index)`.
        independent: Sample the systems independently, even if the problem asks for common random numbers.
        max_replications: The cap, over all systems: by default 10**8 for a batch simulator, else 10**6.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        key: tuple[int | str, ...],
        *,
        independent: bool = False,
        max_replications: int | None = None,
    ) -> None:
        self.x = np.asarray(x, dtype=float)
        self.p = len(problem.systems)
        self._problem = problem
        self._key = key
        self._batch = problem.simulate is None
        self._common = problem.crn and not independent
        self._cap = (
            max_replications if max_replications is not None else BATCH_CAP if self._batch else SINGLE_CAP
        )
        self._moments = no_moments(self.p)
        self._rng = stream(*key)
        self._drawn = [0] * self.p  # with common random numbers: each system's place in the shared streams

    @property
    def counts(self) -> Integers:
        """The replications of each system so far."""
        return self._moments[COUNT].astype(np.int64)

    @property
    def means(self) -> Floats:
        """Each system's sample mean, negated if the problem minimises."""
        return np.array(self._moments[MEAN])

    @property
    def variances(self) -> Floats:
        """Each system's sample variance; NaN before its second replication."""
        return sample_variances(self._moments)

    def draw(self, n: int, systems: Sequence[int] | Integers | None = None) -> Floats:
        """Take n more replications of these systems, or of all: an (n, len(systems)) array."""
        chosen = np.arange(self.p) if systems is None else np.array(systems, dtype=np.intp, ndmin=1)
        if operator.index(n) < 1 or (systems is not None and not set(chosen.tolist()) <= set(range(self.p))):
            raise InputError(f"draw({n}, {systems}): give n >= 1, and system indices from 0 to {self.p - 1}.")
        if n * len(chosen) > self._allowance():
            self._stop()
        block = self._observe(chosen, n)
        absorb(self._moments, block, chosen, np.full(len(chosen), n))
        return block.T

    def top_up(self, totals: Sequence[float] | Floats) -> None:
        """Simulate until each system has at least its total, in bounded memory."""
        wanted = np.maximum(np.ceil(totals) - self._moments[COUNT], 0)
        if not sum(wanted.tolist()) <= self._allowance():
            self._stop()
        systems = wanted.nonzero()[0]
        needs = wanted[systems].astype(np.intp)
        sizes = needs.tolist()
        if not sizes:
            return
        # One call for all draws more than some systems need, which can still be cheaper than a call each.
        drawn = max(sizes) * len(sizes)
        if (
            self._batch
            and not self._problem.crn
            and drawn <= min(MAX_BLOCK, sum(sizes) + CALL_COST * (len(sizes) - 1))
        ):
            absorb(self._moments, self._observe(systems, max(sizes)), systems, needs)
            return
        for i, size in enumerate(sizes):
            for start in range(0, size, MAX_BLOCK):
                needs[i] = n = min(MAX_BLOCK, size - start)
                absorb(
                    self._moments, self._observe(systems[i : i + 1], n), systems[i : i + 1], needs[i : i + 1]
                )

    # The rest serves the built-in sequential procedures, which draw ahead and count only what they use.

    def _allowance(self) -> int:
        return self._cap - int(sum(self._moments[COUNT].tolist()))

    def _stop(self) -> NoReturn:
        raise CapReached(
            f"problem {self._problem.name!r} needs more than max_replications = {self._cap:,} at the design "
            f"point {context(self._problem, self.x)}. Is delta = {self._problem.delta:g} too small for this "
            "noise? Raise delta, or raise the procedure's max_replications."
        )

    def _reveal(self) -> Floats:
        """Put the true means in place of sample means, for the oracle."""
        means = true_means(self._problem, self.x[None])[0]
        self._moments[MEAN] = -means if self._problem.minimize else means
        return self.means

    def _look_ahead(self, stage: int, systems: int, horizon: int) -> int:
        """How many stages to draw at once: enough to be worth a call, and few enough to waste little."""
        if not self._batch:
            return 1
        return max(1, min(horizon, max(stage // 3, CALL_COST // systems), MAX_BLOCK // systems))

    def _observe(self, systems: Integers, n: int) -> Floats:
        """n uncounted replications, with a row for each system."""
        problem = self._problem
        if n > 1 and problem not in _watched:
            _watched.add(problem)
            watch = RandomnessWatch()
            block = self._observe(systems, n)
            watch.verdict(problem.name, self._rng, block[-1:] if self._common else block)
            return block
        x = self.x
        if not self._batch:
            rng = None if self._common else self._rng
            outputs = [
                simulate_once(problem, x, j, rng or self._next(j, 1))
                for j in systems.tolist()
                for _ in range(n)
            ]
            block = np.array(outputs).reshape(-1, n)
        elif problem.crn:  # a call for each system, so that the stream alone decides what they share
            block = np.empty((len(systems), n))
            for i, j in enumerate(systems.tolist()):
                block[i] = simulate_block(problem, x, systems[i : i + 1], n, self._next(j, n))[0]
        else:
            block = simulate_block(problem, x, systems, n, self._rng)
        return -block if problem.minimize else block

    def _next(self, system: int, n: int) -> np.random.Generator:
        """The stream for a system's next n replications: under common random numbers, keyed by the first."""
        if self._common:
            self._rng = stream(*self._key, "replication", self._drawn[system])
            self._drawn[system] += n
        return self._rng
