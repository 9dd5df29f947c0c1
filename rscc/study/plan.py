"""A study's validated plan: every procedure on every problem."""

from __future__ import annotations

import json
import math
import re
import shlex
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.certification.rivals import default_kind
from rscc.classifiers import GP
from rscc.core.checks import MAX_SYSTEMS, Checked, Count, Finite, Flag, Name, Seed, brief, check, offers
from rscc.core.errors import InputError, held_warnings, located, suggest, warn
from rscc.core.fingerprints import ON_FAILURE, Fingerprint
from rscc.core.origins import is_users, is_users_path
from rscc.core.revisions import (
    ADAPTIVE_FIT,
    CERTIFICATE,
    GP_CLASSIFIER,
    GRID_FIT,
    LIMITED_FIT,
    REVISIONS,
    SHORTLIST,
)
from rscc.core.streams import stream
from rscc.decisions.axes import Range
from rscc.decisions.levels import Choices
from rscc.decisions.settling import sample
from rscc.procedures.adaptive.learner import joint_grid
from rscc.procedures.adaptive.procedure import Adaptive, AwaitingLimits
from rscc.procedures.adaptive.rules import Risk
from rscc.procedures.base import Procedure
from rscc.procedures.certified import Certified
from rscc.simulation.constraints import in_words
from rscc.simulation.outputs import true_means
from rscc.simulation.problem import Problem, altered, check_problem
from rscc.study.fingerprint import fingerprint, forgiving
from rscc.study.means import Means
from rscc.study.metrics import check_metrics
from rscc.study.parts import refuse_unknown
from rscc.study.user_code import Sources, reinstate, running_users_code

MAX_ENTRIES = 1000  # problems, and procedures, after sweeps
MAX_CELLS = 10_000
MAX_TASKS = 100_000_000
MAX_TEST_VALUES = 50_000_000  # test points × systems, and × covariates
MAX_GRID = 10**11  # stored selections: numbers, or single decisions

Macroreplications = Annotated[int, Interval(ge=1, le=10**7), "a whole number from 1 to 10,000,000"]
TestPoints = Annotated[int, Interval(ge=1, le=10**6), "a whole number from 1 to 1,000,000"]
Published = Annotated[
    dict[str, dict[str, dict[str, Finite]]],
    "tables by problem, such as [published.baseline] with RSCC = { epgs = 0.96, enr = 21982 }",
]


class SweptName(str):
    """The name of one entry of a sweep. As a mapping's key, it brings these along."""

    method: str
    swept: dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """One problem, procedure or metric of a study, after sweeps."""

    name: str
    part: Any
    method: str  # the name before a sweep added to it
    table: dict[str, Any]  # as in a study file, with defaults filled in
    swept: dict[str, Any] = field(default_factory=dict)
    sources: Sources = field(default_factory=dict)
    arguments: dict[str, Any] = field(default_factory=dict)
    reference_replications: int | None = None
    modules: dict[str, ModuleType] = field(default_factory=dict)  # the user's, for the whole study

    def methods(self, problem: Problem) -> set[str]:
        """Those of `REVISIONS` that it is known to use on this problem, without running it."""
        part, certifies = self.part, isinstance(self.part, Certified)
        adaptive = isinstance(part, Adaptive) or (certifies and part.adapts(problem))
        smooths = isinstance(part, Procedure) and isinstance(getattr(part, "classifier", None), GP)
        used = {
            ADAPTIVE_FIT: adaptive,
            GP_CLASSIFIER: smooths and not adaptive,
            GRID_FIT: adaptive and joint_grid(problem, getattr(part, "rule", Risk())),
            LIMITED_FIT: adaptive and problem.constraints,
            CERTIFICATE: certifies,
            SHORTLIST: certifies and default_kind(problem) == "shortlist",
        }
        return {method for method, is_used in used.items() if is_used}

    def fingerprint(self) -> Fingerprint:
        """Everything about this entry that its results depend on."""
        account = fingerprint(self.part, self.sources, self.arguments)
        if isinstance(self.part, Problem) and self.part.on_failure != "stop":
            limit = f" after a timeout of {self.part.timeout:g} s" if self.part.timeout else ""
            account[ON_FAILURE] = f"{self.part.on_failure!r}{limit}"
        if self.reference_replications and self.part.mean is None:
            account["reference_replications"] = str(self.reference_replications)
        return account


@dataclass(frozen=True, kw_only=True)
class Plan(Checked):
    """Everything that decides a study's results. Creating one checks it, and simulates nothing."""

    name: Name = "study"
    problems: list[Entry]
    procedures: list[Entry]
    seed: Seed = 0
    macroreplications: Macroreplications = 100
    test_points: TestPoints = 1000
    keep_selections: Flag = True
    common_streams: Flag = False
    metrics: list[Entry] = field(default_factory=list)
    published: Published = field(default_factory=dict)
    file: str | None = None  # what to call it on the command line, unless it was built in Python
    folder: Path = field(default_factory=lambda: _scripts_folder())  # of the user's code

    def __post_init__(self) -> None:
        super().__post_init__()
        if re.search(r'[\\/:*?"<>|\x00-\x1f]|^\.', self.name):
            raise InputError(
                f'name = {self.name!r}: it names the results folder, so leave out \\ / : * ? " < > | and a '
                "leading dot."
            )
        if not self.problems:
            raise InputError("the study has no problem. Add one, under [[problem]].")
        self.activate()
        _check_names("problem", self.problems)
        _check_names("procedure", self.procedures)
        if len(self.problems) * len(self.procedures) > MAX_CELLS:
            raise InputError(f"the study has over {MAX_CELLS:,} (problem, procedure) cells. Split it.")
        object.__setattr__(self, "problems", [_checked_problem(entry) for entry in self.problems])
        for entry in self.procedures:
            if not offers(entry.part, "fit"):
                raise InputError(
                    f"procedure {entry.name!r} = {brief(entry.part)}: it must be an object with a `fit` "
                    "method."
                )
        check_metrics((entry.name, entry.part) for entry in self.metrics)
        self._check_cells()
        self._check_published()

    def located(self) -> AbstractContextManager[None]:
        """Name the study in any complaint of bad input."""
        return located(self.file or f"study {self.name!r}")

    def activate(self) -> None:
        """Call this before running the user's code: another study's modules may have the same names."""
        reinstate(self.problems[0].modules)

    def working(self) -> AbstractContextManager[None]:
        """Enclose work. The memos that it fills in this process are no change to the study."""
        self.activate()
        return forgiving(
            [(entry.part, entry.sources) for entry in self.problems + self.procedures + self.metrics]
        )

    def is_searched(self, entry: Entry) -> bool:
        """Whether a problem's grid is too large or costly to list, so that only its best is found."""
        if (grid := entry.part.grid) is None:
            return False
        listable = (grid.counted or math.inf) <= min(MAX_SYSTEMS, MAX_TEST_VALUES // self.test_points)
        return not listable or bool(getattr(entry.part.mean, "costly", False))

    def known_as(self) -> dict[str, set[tuple[str, str]]]:
        """For each name and method, the kind and name of the entries that it stands for."""
        found: dict[str, set[tuple[str, str]]] = {}
        kinds = {"problem": self.problems, "procedure": self.procedures, "metric": self.metrics}
        for kind, entry in ((kind, entry) for kind, entries in kinds.items() for entry in entries):
            for name in (entry.method, entry.name):
                found.setdefault(name, set()).add((kind, entry.name))
        return found

    def check_runnable(self) -> None:
        """Insist on what a run needs and a single fit does not: true means, and a size within limits."""
        self.activate()
        for entry in self.problems:
            check_problem(entry.part)
        if not self.procedures:
            raise InputError("the study has no procedure. Add one, under [[procedure]].")
        for entry in self.procedures:
            if isinstance(entry.part, AwaitingLimits):
                raise InputError(f"procedure {entry.name!r} needs the key 'budget'. Add it.")
            if isinstance(entry.part, Adaptive) and entry.part.minutes is not None:
                raise InputError(
                    f"procedure {entry.name!r}: minutes = {entry.part.minutes:g} would make a study's "
                    "numbers depend on the machine. Give `budget` alone, or use `rscc fit`."
                )
        tasks = len(self.problems) * len(self.procedures) * self.macroreplications
        if tasks > MAX_TASKS:
            raise InputError(
                f"the study has {tasks:,} macroreplications in all, and the limit is {MAX_TASKS:,}. Run "
                "fewer."
            )
        each = sum(selection_width(entry.part) for entry in self.problems) * self.test_points
        if self.keep_selections and (values := each * tasks // len(self.problems)) > MAX_GRID:
            raise InputError(
                f"the selection grid would hold {values:,} values, and the limit is "
                f"{MAX_GRID:,}. Set keep_selections = false, or use fewer test_points."
            )
        for entry in self.problems:
            problem, searched = entry.part, self.is_searched(entry)
            widest = max(
                len(problem.grid.axes if searched else problem.systems), len(problem.covariates.names)
            )
            if self.test_points * widest > MAX_TEST_VALUES:
                raise InputError(
                    f"test_points = {self.test_points:,} is too many for the size of problem {entry.name!r}. "
                    f"Use at most {MAX_TEST_VALUES // widest:,}."
                )
            if problem.mean is not None:
                _try_mean(problem, searched)
            elif entry.reference_replications is None:
                raise InputError(
                    f"problem {entry.name!r} has no true means to score the policies against. Either give "
                    "the Problem a `mean` function, or set reference_replications (say 200) on it, to "
                    "estimate them by simulation at each test point. For a policy alone, `rscc fit` needs "
                    "neither, and `rscc certify` bounds its quality."
                )

    def pick(self, kind: str, name: str | None) -> Entry:
        """The problem or the procedure with this name, or else the only one."""
        entries = {entry.name: entry for entry in (self.problems if kind == "problem" else self.procedures)}
        with self.located():
            if not entries:
                raise InputError(f"the study has no {kind}. Add one, under [[{kind}]].")
            if name is None and len(entries) > 1:
                choose = f"Choose one with --{kind}. {suggest('', entries)}"
                raise InputError(f"the study has {len(entries)} {kind}s. {choose}")
            if name is not None and name not in entries:
                raise InputError(f"the study has no {kind} {name!r}. {suggest(name, entries)}")
        return entries[name or next(iter(entries))]

    def how_to_replay(self, command: str, *flags: str, **options: object) -> str:
        """The advice that follows a failure: the call or the command that meets it again, with no workers."""
        line = f"study.{command}({''.join(f'{key}={value!r}, ' for key, value in options.items())}workers=0)"
        if self.file:
            words = [word for key, value in options.items() for word in (f"--{key}", str(value))]
            line = shlex.join(["rscc", command, self.file, *words, *flags, "--workers", "0"])
        return f"To replay it in one process:\n  {line}"

    def record(self) -> dict[str, Any]:
        """The resolved study as plain data, as a results store keeps it."""
        problems = [
            {
                "delta": entry.part.delta,
                "minimize": entry.part.minimize,
                "estimated": entry.part.mean is None,
                "reference_replications": entry.reference_replications,
                **(
                    {"systems": (), "searched": True}
                    if self.is_searched(entry)
                    else {"systems": tuple(entry.part.labels)}
                ),
                "covariates": entry.part.covariates.names,
                **_kinds_of(entry.part),
                **({"may_fail": True} if entry.part.tolerates_failures else {}),
                **_entry_record(entry),
            }
            for entry in self.problems
        ]
        procedures = [
            {
                "certifies": isinstance(entry.part, Certified),
                "built_in": not is_users(type(entry.part)) and isinstance(entry.part, Procedure),
                "revisions": REVISIONS,
                **_entry_record(entry),
            }
            for entry in self.procedures
        ]
        metrics = [_entry_record(entry) for entry in self.metrics]
        record = {**vars(self), "problems": problems, "procedures": procedures, "metrics": metrics}
        del record["file"], record["folder"]
        plain: dict[str, Any] = json.loads(json.dumps(record, default=str), parse_constant=str)
        return plain

    def _check_cells(self) -> None:
        warnings: dict[str, str] = {}
        for problem in self.problems:
            for procedure in self.procedures:
                if isinstance(procedure.part, Procedure) and problem.part.delta is not None:
                    cell = f"procedure {procedure.name!r} on problem {problem.name!r}"
                    code = "the start" if isinstance(procedure.part, Adaptive) else "the design"
                    with located(cell), held_warnings() as held, running_users_code(code, Path.cwd()):
                        procedure.part.check_against(problem.part)
                    for message in held:
                        warnings.setdefault(message, cell)
        for message, cell in warnings.items():
            warn(f"{cell}: {message}")

    def _check_published(self) -> None:
        """Values for a cell that the study lacks get only a warning, so that an entry can be dropped."""
        held = {(problem.name, procedure.name) for problem in self.problems for procedure in self.procedures}
        if stray := [(p, q) for p, cells in self.published.items() for q in cells if (p, q) not in held]:
            warn(
                f"published: the study has no procedure {stray[0][1]!r} on a problem {stray[0][0]!r}. Check "
                "the names."
            )
        for problem, cells in self.published.items():
            for procedure, values in cells.items():
                with located(f"published.{problem}.{procedure}"):
                    refuse_unknown(values, ("epgs", "enr"))


def as_entries(kind: str, given: Any, reference_replications: int | None = None) -> list[Entry]:
    """Entries for Python objects: a mapping from name to object, or a list of them."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        given = [given]
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else ((getattr(p, "name", type(p).__name__), p) for p in given)
    )
    entries = []
    for key, part in pairs:
        name = check(f"a {kind}'s name", str(key) if isinstance(key, str) else key, Name)
        method, swept = (key.method, key.swept) if isinstance(key, SweptName) else (name, {})
        needed = reference_replications if isinstance(part, Problem) and part.mean is None else None
        levels = {key: getattr(part, key) for key in ("alpha", "target") if hasattr(part, key)}
        table = {"object": repr(part), **levels}
        entries.append(Entry(name, part, method, table, swept, reference_replications=needed))
    return entries


def as_metrics(given: Any, find: Callable[[str], Any] | None = None) -> list[Entry]:
    """Entries for a mapping from name to function; or in a study file, to text that `find` looks up.

    They have no `sources`, so that editing something else in a metric's file does not change the metric.
    """
    example = '{ rounds = "mine.py:rounds" }' if find else '{"rounds": lambda policy, problem, contexts: ...}'
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"metrics = {brief(given)}: give each one's name and function, as in {example}.")
    entries = []
    for name, each in given.items():
        if find and not (isinstance(each, str) and ":" in each):
            raise InputError(f"metric {name!r} = {brief(each)}: name its function, as in {example}.")
        with located(f"metric {name!r}"):
            function = find(each) if find else each
        table = {"use": each} if find else {"object": getattr(each, "__qualname__", type(each).__name__)}
        entries.append(Entry(name, function, name, table))
    return entries


def selection_width(problem: Problem) -> int:
    """How many values a store holds for one selection: its number, or else its decisions."""
    return len(problem.space.axes) if problem.space.unnumbered else 1


def _scripts_folder() -> Path:
    """That of the user's script; or as in a notebook, the working folder."""
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    return Path(script).absolute().parent if script.endswith(".py") and is_users_path(script) else Path.cwd()


def _try_mean(problem: Problem, searched: bool) -> None:
    """Meet a broken `mean` before any work starts."""
    points = problem.covariates.sample(3, rng := stream("trial"))
    if (grid := problem.grid) is None or not searched:
        true_means(problem, points)
    elif len(rows := sample(grid, points[0], 2, rng)):
        Means(problem, (), 0)(np.arange(1), points[:1], rows[None])


def _check_names(kind: str, entries: list[Entry]) -> None:
    if len(entries) > MAX_ENTRIES:
        raise InputError(
            f"the study has {len(entries):,} {kind}s, and the limit is {MAX_ENTRIES:,}. Split it."
        )
    for name, count in Counter(entry.name for entry in entries).items():
        if count > 1:
            raise InputError(
                f"duplicate name: {count} {kind}s are called {name!r}. Give each its own `name`."
            )


def _checked_problem(entry: Entry) -> Entry:
    with located(f"problem {entry.name!r}"):
        check_problem(entry.part, needs_delta=False)
        reference = entry.reference_replications
        if reference is not None:
            reference = check("reference_replications", reference, Count)
            if entry.part.mean is not None:
                warn(f"problem {entry.name!r} has true means, so its reference_replications is not used.")
    return replace(entry, part=altered(entry.part, name=entry.name), reference_replications=reference)


def _kinds_of(problem: Problem) -> dict[str, Any]:
    grid = problem.grid
    facts = {
        "categories": dict(problem.covariates.categories),
        "constraints": in_words(problem.constraints),
        "decisions": grid and {name: _plain_choices(each) for name, each in grid.decisions.items()},
        "where": grid and grid.where,
        "unnumbered": bool(problem.space.unnumbered),
    }
    return {key: value for key, value in facts.items() if value}


def _plain_choices(choices: Choices) -> Any:
    """As a study file has them. But a long list of numbers is only described."""
    if isinstance(choices, range):
        return {"from": choices[0], "to": choices[-1], "step": choices.step}
    if isinstance(choices, np.ndarray):
        return {"from": choices[0].item(), "to": choices[-1].item(), "levels": len(choices)}
    return asdict(choices) if isinstance(choices, Range) else choices


def _entry_record(entry: Entry) -> dict[str, Any]:
    fields = {"name": entry.name, "method": entry.method, "table": entry.table, "swept": entry.swept}
    return {**fields, "fingerprint": entry.fingerprint()}
