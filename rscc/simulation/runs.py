"""Runs: the smallest pieces of simulation, each on a stream of its own, so that any worker can do any."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.streams import stream
from rscc.simulation.problem import Problem
from rscc.simulation.reproducibility import RandomnessWatch
from rscc.simulation.simulator import check_within_range, simulate_block, simulate_singly


class Run(NamedTuple):
    """Replications `first` to `first + n − 1` of some systems, at the context `x`, which is number `site`."""

    site: int
    x: Floats
    systems: tuple[int, ...]
    first: int
    n: int

    @property
    def replications(self) -> int:
        return self.n * len(self.systems)


@dataclass(eq=False)
class Runner:
    """Does runs, on streams beneath `key`. Under common random numbers, the systems of a run share them."""

    problem: Problem
    key: tuple[int | str, ...]
    _watched: bool = False

    def __call__(self, run: Run) -> Floats:
        """The outputs, one system after another, and signed so that larger is better."""
        if self._watched:
            return self._outputs(run)[0].ravel()
        self._watched = True
        with RandomnessWatch() as watch:
            block, rng = self._outputs(run)
        watch.verdict(self.problem.name, rng, block[-1:])
        return block.ravel()

    def _outputs(self, run: Run) -> tuple[Floats, np.random.Generator]:
        """A row for each system, and the generator that the last one was given."""
        problem, systems = self.problem, np.array(run.systems)
        address = (*self.key, run.site, run.first, *(() if problem.crn else run.systems[:1]))
        simulate, rows = simulate_singly if problem.simulate else simulate_block, []
        for called in systems[:, None] if problem.crn else [systems]:
            rng = stream(*address)
            rows.append(simulate(problem, run.x, called, run.n, rng))
        block = np.concatenate(rows)
        if problem.output_range:
            check_within_range(problem, run.x, systems, block)
        return -block if problem.minimize else block, rng

    def name(self, run: Run) -> str:
        """A digest of all that decides the run's outputs, apart from the model."""
        address = ascii((self.key, run.site, run.x.tolist(), run.systems, run.first, run.n))
        return blake2b(address.encode(), digest_size=12).hexdigest()

    def divide(self, blocks: Iterable[Run]) -> Iterator[Run]:
        """A block is one run of a batch simulator. Otherwise each replication of each system is one."""
        for block in blocks:
            if self.problem.simulate is None:
                yield block
            else:
                numbers = range(block.first, block.first + block.n)
                yield from (Run(block.site, block.x, (j,), r, 1) for j in block.systems for r in numbers)


class TimedRunner(Runner):
    """Gives the seconds that a run took, after its outputs."""

    def __call__(self, run: Run) -> Floats:
        started = time.perf_counter()
        return np.append(super().__call__(run), time.perf_counter() - started)


def joined(outputs: Iterable[Floats]) -> Floats:
    """The outputs of several runs, end to end."""
    return np.concatenate([np.empty(0), *outputs])
