"""A fitted policy: context in, decision out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

import numpy as np

from rscc.classifiers.base import Rule, in_parts, selections
from rscc.classifiers.database import Database
from rscc.classifiers.encoded import Encoded
from rscc.classifiers.gp import BestFeasible, HighestSurface
from rscc.classifiers.neighbours import nearest_site
from rscc.classifiers.outlook import Outlook
from rscc.classifiers.tree import Tree
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.checks import as_path, check
from rscc.core.errors import InputError, warn
from rscc.covariates.coding import Coding, Label, one_hot
from rscc.files.labelling import label_rows
from rscc.files.writing import replacing
from rscc.policy import explanation
from rscc.policy.certificate import Certificate
from rscc.policy.exports import excel, rules, sql
from rscc.policy.inputs import as_points
from rscc.policy.runs import Runs, as_frame
from rscc.policy.simplifying import Leaves, simple_tree
from rscc.policy.store import read_policy, write_policy

if TYPE_CHECKING:
    import pandas as pd

Format = Literal["sql", "excel", "rules"]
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
    # Each constraint's limit, and how far one unit of its slack moves its output.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    sample: Floats | None = None  # typical contexts
    _warned: bool = field(default=False, init=False)
    _warned_of_model: bool = field(default=False, init=False)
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

    def explain(self, contexts: Any) -> pd.DataFrame:
        """A row for each context, given as to `predict`, and each system. It is the model's view, not a test.

        The columns are `context`, its number; `system`; `selected`; `mean`, the expected output; `gap`, how
        far that is from the best, with a 90% interval from `gap_low` to `gap_high`; `chance_good`; and
        `outside`, true for a context beyond the fitted range. With constraints there are also
        `chance_feasible` and each one's `mean_NAME`, and gaps are from the best clearly feasible system.
        """
        import pandas as pd

        points, _ = as_points(contexts, self.coding)
        return pd.DataFrame(
            {"context": np.arange(len(points)).repeat(len(self.systems)), **self._explained(points)}
        )

    def simplify(self, leaves: int = 12) -> Policy:
        """A policy that is a decision tree with at most this many leaves, round thresholds, and least loss.

        It simulates nothing. It has no certificate: certify it afresh.
        """
        tree, expected = simple_tree(self, check("leaves", leaves, Leaves))
        made = {"simplified": datetime.now(UTC).isoformat(timespec="seconds"), **expected}
        uncertified: dict[str, Any] = {"certificate": None, "certified": None, "earlier_certificates": ()}
        return replace(self, rule=tree, provenance=self.provenance | made, **uncertified)

    @property
    def loss_by_leaves(self) -> pd.DataFrame | None:
        """For a tree, the `mean_gap` and `pgs` that the model expects with each number of `leaves`."""
        import pandas as pd

        return (
            pd.DataFrame(self.provenance.get("loss_by_leaves", [])[:-1])
            if isinstance(self.rule, Tree)
            else None
        )

    def export(self, format: Format, path: str | os.PathLike[str] | None = None) -> Any:
        """A tree as text, for "sql" and "rules", or as the bytes of a workbook. With `path` it is also saved.

        Each gives no decision for a missing value or an unknown label.
        """
        check("format", format, Format)
        if not isinstance(self.rule, Tree):
            raise InputError(
                "only a tree can be exported, and this policy is not one. Make one with `rscc simplify "
                "POLICY -o "
                "simple.zarr`, or policy.simplify() in Python, and certify that."
            )
        parts = self.rule, self.coding, self.systems
        lacking = self.provenance.get("infeasible", 0)
        caution = (
            [
                f"In about {lacking:.1%} of contexts no system meets the limits, and the choice is only the "
                "closest."
            ]
            if lacking
            else []
        )
        if format == "excel":
            tested = (
                [self.certificate.claim, self.certificate.assumes]
                if self.certificate
                else ["It has no certificate."]
            )
            exported: Any = excel.workbook(*parts, tested + caution)
        else:
            exported = (
                sql.sql_text(*parts) if format == "sql" else "\n".join([rules.rules_text(*parts), *caution])
            )
        if path is not None:
            with replacing(as_path("path", path)) as file:
                file.write(exported if format == "excel" else f"{exported}\n".encode())
        return exported

    def predict_csv(
        self,
        source: str | os.PathLike[str] | BinaryIO,
        target: str | os.PathLike[str] | BinaryIO,
        *,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        explain: bool = False,
    ) -> int:
        """Copy the rows of a CSV file or workbook to `target`, with a column `selection`; count them.

        A target that is named .xlsx gets a workbook. With `explain`, each row is copied for every system,
        with the columns of `explain` too.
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
            details=self._explained if explain else None,
            readers=self.coding.readers(),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a Zarr store, with no pickle. It replaces a saved policy, and nothing else."""
        write_policy(self, as_path("path", path))

    def __repr__(self) -> str:
        status = {None: "", True: "; certified", False: "; NOT certified"}[self.certified]
        size = f"{len(self.database.points)} design points"
        if isinstance(self.rule, Tree):
            size = f"a tree of {len(self.rule.leaves(self.coding.sizes))} leaves"
        return (
            f"<Policy: {len(self.systems)} systems, given {', '.join(self.covariates)}; "
            f"{size}, {self.replications:,} replications{status}>"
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
        rule, database = self._inner_rule, self.database
        if database.slacks is None:
            return np.zeros(len(points), bool)
        if not isinstance(
            rule, BestFeasible
        ):  # a system that was not run there, and so is NaN, may be feasible
            return np.asarray(database.slacks.min(axis=0).max(axis=1)[nearest_site(points, database)] < 0)
        features = one_hot(points, database.sizes)
        return in_parts(lambda part: rule.least_slacks(part).max(axis=1), features, len(database.points)) < 0

    @property
    def _inner_rule(self) -> Rule:
        return self.rule.rule if isinstance(self.rule, Encoded) else self.rule

    @property
    def has_model(self) -> bool:
        """Whether it was chosen by a model of the means, which can also say how sure it is."""
        return isinstance(self._inner_rule, HighestSurface | BestFeasible | Tree)

    @property
    def delta(self) -> float:
        """The problem's δ. A policy of format 1 has it only in its provenance."""
        if (delta := self.database.delta or self.provenance.get("delta")) is None:
            raise InputError("this policy does not record its delta. Fit it again.")
        return float(delta)

    @cached_property
    def outlook(self) -> Outlook:
        """That model. It is fitted to the database on first use."""
        return Outlook(self.database, self.delta)

    def _explained(self, points: Floats) -> dict[str, Any]:
        if self.has_model:
            return explanation.columns(self, points, self.outlook.at(points))
        prospects, warning = explanation.rough_prospects(self.rule, self.database, points)
        if not self._warned_of_model:
            self._warned_of_model = True
            warn(warning)
        return explanation.columns(self, points, prospects)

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
    def _range(self) -> tuple[Floats, Floats]:
        points = self.database.points
        return points.min(axis=0).clip(None, self.span[0]), points.max(axis=0).clip(self.span[1], None)

    def beyond(self, points: Floats, margin: float) -> Flags:
        """Marks the values that lie outside the fitted range, by more than this share of its width."""
        low, high = self._range
        # The span leaves out the covariates' last 0.01% at each end, even where they are bounded.
        room = max(margin, 1e-3) * (high - low)
        far = (points < low - room) | (points > high + room)
        return np.asarray(far & np.equal(self.coding.sizes or (), 0) if self.categories else far)

    def _warn_if_far(self, points: Floats) -> None:
        far = self.beyond(points, _FAR)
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
