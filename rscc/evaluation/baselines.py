"""What the user does today, as a system at each context."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rscc.certification.choices import Chooser
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import brief, offers
from rscc.core.errors import InputError, RsccError, RunError, located, suggest, users_traceback
from rscc.decisions.grid import Grid
from rscc.files.labelling import SELECTION
from rscc.files.labels import find_label
from rscc.files.names import fold
from rscc.simulation.problem import Problem

_FUNCTIONS = " If what you do depends on the context, give rscc.evaluate a function, in Python."


class Baseline(NamedTuple):
    """`words` complete "a gain over ...", and `choices` gives its systems at some contexts."""

    words: str
    choices: Callable[[Floats], Integers]


def as_baseline(given: Any, problem: Problem, chooser: Chooser) -> Baseline | None:
    """By default the single system that the policy's surrogate finds best; or None if it can have none."""
    with located("baseline"):
        if offers(given, "predict"):
            return Baseline("the baseline policy", Chooser(given, problem).choices)
        if callable(given) and given not in (() if problem.grid else problem.systems):
            return Baseline("the baseline rule", lambda contexts: _by_rule(given, problem, contexts))
        if (system := chooser.best_fixed(fitting=True) if given is None else _system(given, problem)) is None:
            return None
    which = ", the best single system by the fit's estimate" * (given is None)
    return Baseline(
        f"always using {problem.labels[system]!r}{which}", lambda contexts: np.full(len(contexts), system)
    )


def _by_rule(rule: Callable[[Any], Any], problem: Problem, contexts: Floats) -> Integers:
    coding, systems = problem.covariates.coding, []
    for x in contexts:
        try:
            with located(f"the baseline, at {coding.describe(x)}"):
                systems.append(_system(rule(coding.named(x)), problem))
        except RsccError:
            raise
        except Exception as error:
            raise RunError(
                f"the baseline, at {coding.describe(x)}, raised:\n{users_traceback(error)}"
            ) from None
    return np.array(systems, np.int64)


def _system(given: Any, problem: Problem) -> int:
    """From a label, one of the problem's own systems, or what `decide` gives."""
    if grid := problem.grid:
        if isinstance(given, str) and given in problem.labels:
            return problem.labels.index(given)
        return _on_grid(_levels(given, grid), grid)
    if isinstance(given, Mapping) and list(given) == [SELECTION]:
        given = given[SELECTION]
    own = (j for j, system in enumerate(problem.systems) if system is given)
    if (found := find_label(str(given), problem.labels)) is None and (found := next(own, None)) is None:
        raise InputError(f"{brief(given)} is no system. {suggest(str(given), problem.labels)}")
    return found


def _levels(given: Any, grid: Grid) -> dict[str, Any]:
    """By the decisions' folded names."""
    named = given
    if isinstance(given, str):
        named = dict(part.partition("=")[::2] for part in given.split(","))
    elif isinstance(given, tuple) and len(given) == len(grid.decisions):
        named = dict(zip(grid.decisions, given, strict=True))
    levels = {fold(str(name)): level for name, level in named.items()} if hasattr(named, "items") else {}
    if levels.keys() != set(map(fold, grid.decisions)):
        example = ", ".join(f"{name}={level}" for name, level in zip(grid.decisions, grid[0], strict=True))
        raise InputError(
            f"{brief(given)} is no system. Give a level for each decision, by its name, as in {example!r}."
            + _FUNCTIONS * isinstance(given, str)
        )
    return levels


def _nearest(text: str, levels: Sequence[Any]) -> str:
    """Numbers are near by their values, and not by their spelling."""
    with suppress(ValueError, TypeError):
        wanted = float(text)
        near = sorted(sorted(levels, key=lambda level: abs(level - wanted))[:2])
        return f"The nearest that it has: {', '.join(map(str, near))}."
    return suggest(text, map(str, levels))


def _on_grid(levels: dict[str, Any], grid: Grid) -> int:
    positions = []
    for name, known in grid.decisions.items():
        text, labels = str(levels[fold(name)]).strip(), list(map(str, known))
        if (position := find_label(text, labels)) is None:
            raise InputError(
                f"{text!r} is no level of {name}: give one that is, or add it to the grid and fit again. "
                f"{_nearest(text, known)}"
            )
        positions.append(position)
    if (system := int(grid.indices(np.array(positions)))) < 0:
        raise InputError(f"{brief(levels)} is forbidden by where = {grid.where!r}.")
    return system
