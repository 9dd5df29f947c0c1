"""A fitted policy: context in, decision out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from rscc.classifiers.base import Rule, in_parts, selections
from rscc.classifiers.database import Database
from rscc.classifiers.encoded import Encoded
from rscc.classifiers.gp import BestFeasible
from rscc.classifiers.neighbours import neighbours
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.checks import as_path
from rscc.core.errors import warn
from rscc.covariates.coding import Coding, Label, one_hot, owners
from rscc.files.labelling import label_rows
from rscc.policy.certificate import Certificate
from rscc.policy.inputs import as_points
from rscc.policy.runs import Runs, as_frame
from rscc.policy.store import read_policy, write_policy

if TYPE_CHECKING:
    import pandas as pd

_FAR = 0.25  # of a covariate's span


@dataclass(eq=False, repr=False)
class Policy:
    """Selects a system for any covariate value, at once and without the simulator.

    Get one from a procedure's `fit`, or from `load_policy`.

    Attributes:
        systems: The systems' labels, which are strings.
        covariates: The covariates' names.
        categories: The labels of those that are categories, by name.
        replications: How many replications the procedure used.
        database: The design points, with the winners and sample statistics at each.
        provenance: The problem, procedure, δ, seed and software that made it.
        certificate: Its latest test, by the `Certified` procedure or by `rscc certify`; else None.
        certified: From that procedure, whether the target was met; else None.
        earlier_certificates: Those that `certificate` replaced, oldest first.
    """

    systems: tuple[str, ...]
    covariates: tuple[str, ...]
    replications: int
    database: Database
    rule: Rule
    span: Floats
    provenance: dict[str, Any] = field(default_factory=dict)
    certificate: Certificate | None = None
    certified: bool | None = None
    earlier_certificates: tuple[Certificate, ...] = ()
    run_table: Runs | None = None
    categories: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    _warned: bool = field(default=False, init=False)
    _warned_of_limits: bool = field(default=False, init=False)

    @cached_property
    def coding(self) -> Coding:
        """How its points hold the covariates."""
        return Coding(self.covariates, self.categories)

    @property
    def runs(self) -> pd.DataFrame | None:
        """An adaptive fit's replications: the covariates, `system`, the outputs and `seconds`. Else None."""
        return None if self.run_table is None else as_frame(self.run_table, self.coding, self.systems)

    def predict(self, contexts: Any) -> Any:
        """The index, into `systems`, of the system to use in each context.

        `contexts` is one point, an (n, d) array, a mapping, a pandas object or an xarray object. Covariates
        are matched by name where there are names. One point gives an `int`, xarray gives a `DataArray`,
        and anything else an array. The first context far outside the fitted range gets a warning, and so
        does the first in which no system seems to meet the constraints.
        """
        points, shape_result = as_points(contexts, self.coding)
        return shape_result(self.choose(points))

    def predict_csv(
        self,
        source: str | os.PathLike[str] | BinaryIO,
        target: str | os.PathLike[str] | BinaryIO,
        *,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> int:
        """Copy the rows of a CSV file or workbook to `target`, with a column `selection`; count them.

        A target that is named .xlsx gets a workbook.
        """
        return label_rows(
            source,
            target,
            columns=self.covariates,
            choose=self.choose,
            labels=self.systems,
            decimal=decimal,
            delimiter=delimiter,
            encoding=encoding,
            sheet=sheet,
            readers=self.coding.readers(),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Zarr store, with no pickle. It replaces a saved policy, and nothing else."""
        write_policy(self, as_path("path", path))

    def __repr__(self) -> str:
        status = {None: "", True: "; certified", False: "; NOT certified"}[self.certified]
        return (
            f"<Policy: {len(self.systems)} systems, given {', '.join(self.covariates)}; "
            f"{len(self.database.points)} design points, {self.replications:,} replications{status}>"
        )

    def choose(self, points: Floats) -> Integers:
        """`predict` for an (n, d) array that has been checked."""
        if not self._warned:
            self._warn_if_far(points)
        if self.database.slacks is not None and not self._warned_of_limits:
            self._warn_if_infeasible(points)
        return selections(self.rule, points, len(self.systems))

    def lacks_feasible(self, points: Floats) -> Flags:
        """Marks the points where no system is expected to meet the constraints."""
        rule, database = self.rule.rule if isinstance(self.rule, Encoded) else self.rule, self.database
        if database.slacks is None:
            return np.zeros(len(points), bool)
        nearest_slack = np.fmax.reduce(database.slacks.min(axis=0), axis=1)
        design, scale = one_hot(database.points, database.sizes), database.scale
        scale = scale if database.sizes is None else scale[owners(database.sizes)]

        def most_slack(part: Floats) -> Any:
            if isinstance(rule, BestFeasible):
                return rule.least_slacks(part).max(axis=1)
            return nearest_slack[neighbours(part, design, scale, 1)[:, 0]]

        return in_parts(most_slack, one_hot(points, database.sizes), len(design)) < 0

    def _warn_if_infeasible(self, points: Floats) -> None:
        if (lacking := self.lacks_feasible(points)).any():
            self._warned_of_limits = True
            warn(
                "no system is expected to meet the constraints at "
                f"{self.coding.describe(points[lacking][0])}, "
                f"so the policy takes the one that comes closest. That is so in {lacking.sum():,} of these "
                f"{len(points):,} contexts. This is said only once."
            )

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        low = self.database.points.min(axis=0).clip(None, self.span[0])
        high = self.database.points.max(axis=0).clip(self.span[1], None)
        return low - _FAR * (high - low), high + _FAR * (high - low)

    def beyond(self, points: Floats) -> Flags:
        """Marks the values that lie far outside the fitted range."""
        far = (points < self._limits[0]) | (points > self._limits[1])
        return np.asarray(far & np.equal(self.coding.sizes or (), 0) if self.categories else far)

    def _warn_if_far(self, points: Floats) -> None:
        far = self.beyond(points)
        if far.any():
            self._warned = True
            row, column = (indices[0] for indices in far.nonzero())
            low, high = self.span[:, column]
            warn(
                f"{self.covariates[column]} = {points[row, column]:g} is far outside the range that this "
                f"policy was fitted for ({low:.4g} to {high:.4g}), so its selection is an extrapolation. "
                "Check the units, or fit again with wider covariates. This is said only once."
            )


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Open a saved policy. It needs no simulator, starts no cluster, and runs no code from the store."""
    return Policy(**read_policy(as_path("path", path)))
