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
from rscc.simulation.guard import guarded, simulate_block, simulate_singly
from rscc.simulation.problem import Problem
from rscc.simulation.simulator import check_within_range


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

    def __post_init__(self) -> None:
        self.problem = guarded(self.problem)

    def __call__(self, run: Run) -> Floats:
        """The outputs, one system after another, and signed so that larger is better."""
        problem, systems = self.problem, np.array(run.systems)
        address = (*self.key, run.site, run.first, *(() if problem.crn else run.systems[:1]))
        simulate = simulate_singly if problem.simulate else simulate_block
        groups = systems[:, None] if problem.crn else [systems]
        block = np.concatenate(
            [simulate(problem, run.x, called, run.n, stream(*address)) for called in groups]
        )
        if problem.output_range:
            check_within_range(problem, run.x, systems, block)
        return (-block if problem.minimize else block).ravel()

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
