"""A fitted policy: context in, decision out."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

from rscc.classifiers.base import Rule, selections
from rscc.classifiers.database import Database
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import as_path
from rscc.core.errors import warn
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
    _warned: bool = field(default=False, init=False)

    @property
    def runs(self) -> pd.DataFrame | None:
        """An adaptive fit's replications: the covariates, `system`, `output` and `seconds`. Else None."""
        return None if self.run_table is None else as_frame(self.run_table, self.covariates, self.systems)

    def predict(self, contexts: Any) -> Any:
        """The index, into `systems`, of the system to use in each context.

        `contexts` is one point, an (n, d) array, a mapping, a pandas object or an xarray object. Covariates
        are matched by name where there are names. One point gives an `int`, xarray gives a `DataArray`,
        and anything else an array. The first context far outside the fitted range gets a warning.
        """
        points, shape_result = as_points(contexts, self.covariates)
        return shape_result(self.choose(points))

    def predict_csv(
        self,
        source: str | os.PathLike[str] | BinaryIO,
        target: str | os.PathLike[str] | BinaryIO,
        *,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Stream a CSV file's rows to `target`, adding the label in a column `selection`; count them."""
        return label_rows(
            source,
            target,
            columns=self.covariates,
            choose=self.choose,
            labels=self.systems,
            decimal=decimal,
            delimiter=delimiter,
            encoding=encoding,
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
        return selections(self.rule, points, len(self.systems))

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        low = self.database.points.min(axis=0).clip(None, self.span[0])
        high = self.database.points.max(axis=0).clip(self.span[1], None)
        return low - _FAR * (high - low), high + _FAR * (high - low)

    def _warn_if_far(self, points: Floats) -> None:
        far = (points < self._limits[0]) | (points > self._limits[1])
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
