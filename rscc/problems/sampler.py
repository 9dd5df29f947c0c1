"""Replications at one covariate value: their random streams, their count and its cap."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import lru_cache
from typing import NoReturn

import numpy as np

from rscc.arrays import Floats, Integers
from rscc.errors import InputError, RunError
from rscc.jit import Compiled
from rscc.problems.moments import COUNT, MEAN, absorb, no_moments, sample_variances
from rscc.problems.normals import BlockGenerator
from rscc.problems.problem import Problem, true_means
from rscc.problems.reproducibility import RandomnessWatch
from rscc.problems.simulator import context, simulate_block, simulate_singly
from rscc.streams import stream

BATCH_CAP = 100_000_000
SINGLE_CAP = 1_000_000
MAX_BLOCK = 2**16  # observations held at once
CALL_COST = 700  # a batch simulator's call costs about as much as this many observations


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
        self._cap = max_replications or (BATCH_CAP if self._batch else SINGLE_CAP)
        self._allowance = self._cap
        self._moments = no_moments(self.p).copy()
        # The first calls are watched, and compiling BlockGenerator's loop would outlast the watch.
        self._kind = BlockGenerator if self._batch and problem._watched else np.random.Generator
        self._rng = stream(*key, kind=self._kind)
        self._drawn: dict[int, int] = {}  # each system's place in the common streams

    @property
    def counts(self) -> Integers:
        """The replications of each system so far."""
        return np.array(self._moments[COUNT], np.int64)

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
        if systems is None and type(n) is int and n > 0:
            chosen, sizes = all_systems(self.p), _sizes(self.p, n)
        else:
            chosen = np.array(range(self.p) if systems is None else systems, dtype=np.intp, ndmin=1)
            if operator.index(n) < 1 or not 0 <= chosen.min(initial=self.p) <= chosen.max(initial=0) < self.p:
                raise InputError(
                    f"draw({n}, {systems}): give n >= 1, and system indices from 0 to {self.p - 1}."
                )
            n, sizes = int(n), np.full(len(chosen), n, np.intp)
        self._spend(n * len(chosen))
        block = self._observe(chosen, n)
        absorb(self._moments, block, chosen, sizes)
        return block.T

    def top_up(self, totals: Sequence[float] | Floats) -> None:
        """Simulate until each system has at least its total, in bounded memory."""
        totals, systems, needs = (
            np.asarray(totals, float),
            np.empty(self.p, np.intp),
            np.empty(self.p, np.intp),
        )
        if totals.shape != (self.p,):
            raise InputError(
                f"top_up was given shape {totals.shape}. Give one total for each of {self.p} systems."
            )
        short, most, needed = _shortfalls(totals, self._moments, systems, needs)
        self._spend(needed)
        # One call for all draws more than some systems need, which can still be cheaper than a call each.
        drawn = most * short
        if (
            self._batch
            and not self._problem.crn
            and 0 < drawn <= min(MAX_BLOCK, needed + CALL_COST * (short - 1))
        ):
            systems = systems[:short]
            absorb(self._moments, self._observe(systems, most), systems, needs)
            return
        for i, need in enumerate(needs[:short].tolist()):
            system = systems[i : i + 1]
            for start in range(0, need, MAX_BLOCK):
                needs[0] = n = min(MAX_BLOCK, need - start)
                absorb(self._moments, self._observe(system, n), system, needs)

    # The rest serves the built-in procedures. They may draw ahead, and count only what they use.

    def _resume(self, moments: Floats) -> None:
        """Carry on from an earlier sampler's moments at this point."""
        self._moments[:] = moments
        self._spend(sum(moments[COUNT].tolist()))

    def _spend(self, replications: float) -> None:
        if not replications <= self._allowance:
            self._stop()
        self._allowance -= int(replications)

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
        if n > 1 and not problem._watched:
            problem._watched = True
            with RandomnessWatch() as watch:
                block = self._observe(systems, n)
            watch.verdict(problem.name, self._rng, block[-1:] if self._common else block)
            return block
        x = self.x
        if not self._batch:
            block = simulate_singly(problem, x, systems, n, self._next if self._common else self._rng)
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
            first = self._drawn.get(system, 0)
            self._rng = stream(*self._key, "replication", first, kind=self._kind)
            self._drawn[system] = first + n
        return self._rng


@lru_cache(maxsize=64)
def all_systems(p: int) -> Integers:
    """Every system's index. The array is shared, so it must not be changed."""
    return np.arange(p)


@lru_cache(maxsize=64)
def _sizes(p: int, n: int) -> Integers:
    return np.full(p, n)


@Compiled
def _shortfalls(
    totals: Floats, moments: Floats, systems: Integers, needs: Integers
) -> tuple[int, int, float]:
    """List the systems below their totals, and their needs. Returns the count, largest need and sum."""
    short, most, needed = 0, 0, 0.0
    for j in range(len(totals)):
        need = np.ceil(totals[j]) - moments[COUNT, j]
        if not need <= 0:
            needed += need  # if this is infinite or NaN, the cap refuses it before the rest is used
            systems[short], needs[short] = j, need
            most = needs[short] if needs[short] > most else most
            short += 1
    return short, most, needed
