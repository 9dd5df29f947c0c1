"""Running so many replications of some systems at each of some contexts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Map
from rscc.simulation.outputs import Named, joined_by_name
from rscc.simulation.runs import Run, Runner
from rscc.simulation.sampler import MAX_BLOCK


def start_runs(
    runner: Runner, contexts: Floats, systems: Integers, counts: Integers, map: Map, first_site: int = 0
) -> Iterator[list[Named]]:
    """Start them all. For each context, it then gives the outputs of each system that has a count above 0.

    The systems of a context are different ones. They share blocks of replications, so that under common
    random numbers their r-th replications pair.
    """
    step = max(1, MAX_BLOCK // systems.shape[1])
    runs = list(
        runner.divide(
            Run(first_site + i, x, tuple(named[wanted > low].tolist()), first, min(step, high - first))
            for i, (x, named, wanted) in enumerate(zip(contexts, systems, counts, strict=True))
            for low, high in pairwise(np.unique([0, *wanted]).tolist())
            for first in range(low, high, step)
        )
    )
    return _collected(runner, runs, map(runner, runs), systems, counts, first_site)


def _collected(
    runner: Runner,
    runs: list[Run],
    values: Iterable[Any],
    systems: Integers,
    counts: Integers,
    first_site: int,
) -> Iterator[list[Named]]:
    parts: dict[tuple[int, int], list[Named]] = defaultdict(list)
    for run, value in zip(runs, values, strict=True):
        result = runner.read(value)
        outputs = result.named or {"": result.scores[0] * (-1 if runner.problem.minimize else 1)}
        for i, system in enumerate(run.systems):
            parts[run.site, system].append({k: v[i * run.n : (i + 1) * run.n] for k, v in outputs.items()})
    for site, (named, wanted) in enumerate(zip(systems, counts, strict=True), first_site):
        yield [joined_by_name(parts[site, system]) for system in named[wanted > 0].tolist()]
