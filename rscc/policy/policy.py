"""A fitted policy: context in, decision out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

import numpy as np

from rscc.classifiers.base import Rule, selections
from rscc.classifiers.database import Database
from rscc.classifiers.encoded import Encoded
from rscc.classifiers.gp import fit_surrogate, raw_cells
from rscc.classifiers.neighbours import nearest_site
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.checks import as_path, check
from rscc.core.errors import InputError, warn
from rscc.covariates.coding import Coding, Label, one_hot
from rscc.covariates.scaling import Scaling
from rscc.files.labelling import label_rows
from rscc.files.writing import replacing
from rscc.policy import cautions, explanation
from rscc.policy.certificate import Certificate
from rscc.policy.exports import excel, rules, sql
from rscc.policy.inputs import as_points
from rscc.policy.released import BestFeasible, HighestSurface
from rscc.policy.runs import Runs, as_frame
from rscc.policy.simplifying import Leaves, simple_tree, typical_contexts
from rscc.policy.store import read_policy, write_policy
from rscc.simplification.tree import Tree
from rscc.surrogates.cholesky import one_thread
from rscc.surrogates.level import level_model
from rscc.surrogates.listed import ListModel
from rscc.surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    import pandas as pd

Format = Literal["sql", "excel", "rules"]
_MOST_POINTS = 500  # of a database, for a model that is fitted after the fact: its cost is their cube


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
    model: Surrogate | None = None  # behind a rule that simplifies it
    _said: set[str] = field(default_factory=set, init=False)  # the kinds of warning that it has given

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
        and anything else an array. The first context outside the fitted range gets a warning, and so
        does the first in which no system seems to meet the constraints.
        """
        points, shape_result = as_points(contexts, self.coding)
        return shape_result(self.choose(points))

    def explain(self, contexts: Any) -> pd.DataFrame:
        """A row for each context, given as to `predict`, and each system. It is the model's view, not a test.

        The columns are `context`, its number; `system`; `selected`; `mean`, the expected output; `gap`, how
        far that is from the best, with a 90% interval from `gap_low` to `gap_high`; `chance_good`; and
        `outside`, true for a context beyond the fitted range. With constraints there are also
        `chance_feasible` and each one's `mean_NAME`. Gaps are then from the best clearly feasible system,
        and a system that cannot be feasible has none.
        """
        import pandas as pd

        points, _ = as_points(contexts, self.coding)
        table = explanation.columns(self, points)
        return pd.DataFrame({"context": np.arange(len(points)).repeat(len(self.systems)), **table})

    def simplify(self, leaves: int = 12) -> Policy:
        """A policy that is a decision tree with at most this many leaves, round thresholds, and least loss.

        It simulates nothing. It has no certificate: certify it afresh.
        """
        tree, expected = simple_tree(self, check("leaves", leaves, Leaves))
        made = {"simplified": datetime.now(UTC).isoformat(timespec="seconds"), **expected}
        uncertified: dict[str, Any] = {"certificate": None, "certified": None, "earlier_certificates": ()}
        return replace(
            self, rule=tree, model=self.surrogate, provenance=self.provenance | made, **uncertified
        )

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
            details=partial(explanation.columns, self) if explain else None,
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
        if "range" not in self._said:
            self.say_once("range", cautions.extrapolation(self, points))
        if self.database.slacks is not None and "limits" not in self._said:
            self.say_once("limits", cautions.infeasibility(self, points))
        return selections(self.rule, points, len(self.systems))

    def say_once(self, kind: str, warning: str | None) -> None:
        if warning and kind not in self._said:
            self._said.add(kind)
            warn(warning)

    def slacks(self, points: Floats) -> Floats:
        """(constraints, n, k) expected slacks of the systems in contention. NaN where one was not run."""
        if surrogate := self.stored_surrogate:
            means = (surrogate.means(part, surrogate.contenders(part)) for part in surrogate.parts(points))
            return np.concatenate([surrogate.natural_slacks(each) for each in means], axis=1)
        if isinstance(rule := self._inner_rule, BestFeasible):
            features = one_hot(points, self.database.sizes)
            parts = np.array_split(features, 1 + len(points) * len(self.database.points) // 2**16)
            return np.array([np.concatenate([each.heights(part) for part in parts]) for each in rule.slacks])
        assert self.database.slacks is not None
        return self.database.slacks[:, nearest_site(points, self.database)]

    def lacks_feasible(self, points: Floats) -> Flags:
        """Marks the points where no system is expected to meet the constraints."""
        if self.database.slacks is None or not len(points):
            return np.zeros(len(points), bool)
        easings = self.stored_surrogate.easings[:, None, None] if self.stored_surrogate else 0
        return np.asarray((self.slacks(points) + easings).min(axis=0).max(axis=1) < 0)

    @property
    def _inner_rule(self) -> Rule:
        return self.rule.rule if isinstance(self.rule, Encoded) else self.rule

    @property
    def has_model(self) -> bool:
        """Whether it was chosen by a model of the means, which can also say how sure it is."""
        return isinstance(self._inner_rule, Surrogate | HighestSurface | BestFeasible | Tree)

    @property
    def delta(self) -> float:
        """The problem's δ. A policy of format 1 has it only in its provenance."""
        if (delta := self.database.delta or self.provenance.get("delta")) is None:
            raise InputError("this policy does not record its delta. Fit it again.")
        return float(delta)

    @property
    def stored_surrogate(self) -> Surrogate | None:
        """The model that decides, or that its rule simplifies. The paper's rules and old files have none."""
        return self.rule if isinstance(self.rule, Surrogate) else self.model

    @cached_property
    def surrogate(self) -> Surrogate:
        """That model; or else one that is fitted to the database on first use."""
        return self.stored_surrogate or fit_surrogate(self.database, self._scaling, self.delta, self._busiest)

    @cached_property
    def level(self) -> ListModel | None:
        """The model of what all systems share, if the surrogate knows only their differences."""
        if not self.surrogate.objective.free_levels:
            return None
        database, kept = self.database, self._busiest
        points, raw = database.points[kept], raw_cells(database).at(kept).in_units(self.surrogate.delta)
        crn = database.differences is not None or database.contrasts is not None
        with one_thread():
            systems = self.surrogate.contenders(points)
            return level_model(
                self.surrogate, self._scaling.centred_on(points), points, systems, raw, crn=crn
            )

    @property
    def _scaling(self) -> Scaling:
        return Scaling.of(typical_contexts(self), self.database.scale, self.database.sizes)

    @property
    def _busiest(self) -> Integers:
        return np.sort(np.argsort(-self.database.counts.sum(axis=1), kind="stable")[:_MOST_POINTS])


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Open a saved policy. It needs no simulator, starts no cluster, and runs no code from the store."""
    return Policy(**read_policy(as_path("path", path)))
