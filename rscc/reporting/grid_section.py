"""The parts of a report that show a grid's policy, one decision at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from rscc.core.arrays import Floats
from rscc.decisions.grid import Grid
from rscc.policy.policy import Policy
from rscc.reporting.pictures.decisions import about_the_choice, decision_map
from rscc.reporting.pictures.regions import sliced, verdict
from rscc.reporting.sections import Block, Picture
from rscc.reporting.text import value_text

_LIMITS = 2  # constraints that are drawn


def grid_blocks(policy: Policy, grid: Grid, points: Floats, covariates: list[str]) -> Iterator[Block]:
    """A map of each decision over these covariates, and the expected outcome around a typical choice."""
    drawn = *sliced(policy, covariates, None), verdict(policy)
    yield Block(
        "A map of each decision",
        "The level that the policy takes in each context. A darker colour is a larger number.",
        pictures=[
            Picture(f"map {name}", partial(decision_map, grid, name, *drawn)) for name in grid.decisions
        ],
    )
    if policy.has_surrogate:
        spread = (points - np.median(points, axis=0)) / policy.database.scale
        point = points[np.abs(spread).sum(axis=1).argmin()]
        pairs = zip(policy.covariates, policy.coding.values(point), strict=True)
        context = ", ".join(f"{name} = {value_text(value)}" for name, value in pairs)
        choice = policy.systems[np.asarray(policy.rule.predict(point[None]))[0]]
        yield Block(
            "How the outcome changes about the choice",
            f"In a typical context ({context}) the policy chooses {choice}. Each picture moves one "
            "decision, and keeps the others. These are estimates, and are rough far from the choice.",
            pictures=[
                Picture(
                    f"about {name} {output or ''}".strip(),
                    partial(about_the_choice, policy, grid, name, point, output),
                )
                for name in grid.decisions
                for output in (None, *list(policy.limits)[:_LIMITS])
            ],
        )
