"""Making known runs again, to see whether a model is the one that made them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Literal

import numpy as np

from rscc.core.notes import KnownRun
from rscc.core.streams import rewind, stream
from rscc.isolation import group
from rscc.isolation.child import Child, Died
from rscc.simulation.problem import Problem
from rscc.simulation.simulator import CallFailed, call_block, call_once, rows_of

_SECONDS = 5.0  # that the replayed runs may have taken between them
_PATIENCE = 30.0
Verdict = Literal["same", "different", "unrepeatable", "untried"]


def replay(problem: Problem, runs: Iterable[KnownRun]) -> Verdict:
    """Replay those that are quick enough, in a copy of this process, which a crash or a hang cannot harm."""
    if not (quick := affordable(runs)) or not group.AVAILABLE:
        return "untried"
    child = Child.forked(partial(_means, problem))
    try:
        for run in quick:
            if not _agree(found := child.ask(run, _PATIENCE), run.means):
                again = (child.ask(each, _PATIENCE) for each in (run, quick[-1], run))
                first, _, last = again
                if found is None:  # it may need what only the workers have
                    return "untried"
                return "different" if _agree(first, found) and _agree(last, found) else "unrepeatable"
    except (Died, TimeoutError):
        return "untried"
    finally:
        child.end()
    return "same"


def affordable(runs: Iterable[KnownRun]) -> list[KnownRun]:
    """As many as the time for a replay allows."""
    kept, left = [], _SECONDS
    for run in runs:
        if run.seconds <= left:
            kept.append(run)
            left -= run.seconds
    return kept


def _means(problem: Problem, run: KnownRun) -> list[float] | None:
    x, rng = np.array(run.x), rewind(stream(), run.position)
    try:
        if problem.simulate:
            output = call_once(problem, x, run.systems[0], rng)
        else:
            output = call_block(problem, x, np.array(run.systems), run.n, rng)
        return [float(mean) for mean in rows_of(problem, output, run.n).mean(axis=1)]
    except CallFailed:
        return None


def _agree(found: list[float] | None, known: list[float]) -> bool:
    """Another processor may round the last digits otherwise."""
    return (
        found is not None
        and len(found) == len(known)
        and bool(np.allclose(found, known, rtol=1e-9, atol=1e-12))
    )
