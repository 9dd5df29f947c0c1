"""Running studies: from plans, through a cluster, into stores."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from rscc.core.errors import InputError, RunError
from rscc.core.failures import describe_call
from rscc.core.goodness import Reference
from rscc.core.revisions import cannot_mix
from rscc.execution.jobs import Job
from rscc.files import storage
from rscc.results.store import ResultsStore
from rscc.results.writer import Writer
from rscc.study.macroreplication import Experiment
from rscc.study.plan import Plan
from rscc.study.reference import reference_set
from rscc.study.scoring import Scorer
from rscc.workflows.dossier import Dossier
from rscc.workflows.executor import Executor, Relay, Workplace
from rscc.workflows.fitting import how_to_refit
from rscc.workflows.journal import discard_journals

_TASK_SELECTIONS = 4_000_000  # the most that one task sends back
_MAX_SHOWN_FAILURES = 3


class CellsFailed(RunError):
    """Some cells stopped. The others finished, and `stores` hold them."""

    def __init__(self, message: str, stores: Sequence[Path] = ()) -> None:
        super().__init__(message)
        self.stores = stores


def run_plans(plans: Sequence[Plan], out: Path, overwrite: bool, place: Workplace) -> list[Path]:
    """Check every study and its store, and only then do whatever is not done. Returns the stores' paths."""
    paths = [out / f"{plan.name}.zarr" for plan in plans]
    for plan, path in zip(plans, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(
                f"duplicate name: two studies are called {plan.name!r}. Give each its own `name`."
            )
        with plan.located():
            plan.check_runnable()
    with ExitStack() as locks, place:
        runs = []
        for plan, path in zip(plans, paths, strict=True):
            locks.enter_context(storage.locked(path))
            locks.enter_context(plan.working())
            runs.append(_StudyRun(plan, path, overwrite, place))
        if any(run.left for run in runs):
            estimating = any(entry.part.mean is None for plan in plans for entry in plan.problems)
            place.start(None if estimating else max(sum(run.left.values()) for run in runs))
        failures = [failure for run in runs for failure in run.finish()]
    if failures:
        shown = failures[:_MAX_SHOWN_FAILURES]
        if len(failures) > len(shown):
            shown.append(f"{len(failures)} cells failed in all. Each message is in the store's `failures`.")
        raise CellsFailed("\n\n".join(shown), paths)
    return paths


class _StudyRun:
    """One study and its store. `left` says how many macroreplications each unfinished cell lacks."""

    def __init__(self, plan: Plan, path: Path, overwrite: bool, place: Workplace) -> None:
        self.plan, self.place, self.display = plan, place, place.display
        # Inside an array's folder, a file travels with the store, and Zarr's readers do not meet it.
        file = path / "done" / "dossier.json"
        self.dossier = Dossier(plan.problems, file, path.parent, elsewhere=not place.is_here)
        self.store = ResultsStore(path, plan.record(), overwrite=overwrite, judge=self.dossier.objections)
        if self.store.is_new:
            self.dossier.forget()
        cells = [(problem.name, entry.name) for problem in plan.problems for entry in plan.procedures]
        counts = {cell: len(self.store.pending(*cell, plan.macroreplications)) for cell in cells}
        self.left = {cell: count for cell, count in counts.items() if count}
        # Nothing may be added to the numbers of a method that has been revised since.
        growing = {procedure: self.store.outdated.get(procedure, set()) for _, procedure in self.left}
        if names := [e.name for e in plan.procedures if e.methods & growing.get(e.name, set())]:
            more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
            raise InputError(f"{self.store.path}: {cannot_mix(f'procedure {names[0]!r}{more}')}")

    def finish(self) -> list[str]:
        """Do what is left, and return a message for each cell that failed."""
        plan = self.plan
        plan.activate()
        self.store.prepare(self._reference_set, retried=list(self.left))
        discard_journals(self.store.path, "reference")
        if not self.left:
            self.display.say(f"{plan.name}: already complete in {self.store.path}")
            return []
        total = len(plan.problems) * len(plan.procedures) * plan.macroreplications
        with self.display.counting(plan.name, total, total - sum(self.left.values())) as advance:
            failures = self._stream(advance)
        self.display.say(f"{plan.name}: saved in {self.store.path}")
        return failures

    def _stream(self, advance: Callable[[int], None]) -> list[str]:
        failures: list[str] = []
        relay = Relay()
        with Writer(self.store) as writer, closing(iter(self.place.run(self._jobs()))) as events:  # type: ignore[type-var]
            for finished in events:
                if finished:
                    job, report = finished
                    self.dossier.take(report.notes)
                    writer.add(job.label, report.values)
                    failed = [first for *_, first, _ in report.values.values() if first]
                    relay(report.warnings + [_failed_call(job.label[0], call) for call in failed])
                    if report.failure:
                        failures.append(self._note_failure(writer, job.label, *report.failure))
                advance(len(report.values) if finished else 0)
                writer.check()
        return failures

    def _note_failure(self, writer: Writer, cell: tuple[str, str], macrorep: int, message: str) -> str:
        problem, procedure = cell
        where = f"procedure {procedure!r} on problem {problem!r} stopped at macroreplication {macrorep}"
        message += "\n" + how_to_refit(self.plan, problem, procedure, macrorep)
        writer.add_failure(cell, macrorep, message)
        self.display.say(f"{self.plan.name}: {where}. The other cells go on.")
        return f"{where}: {message}"

    def _jobs(self) -> Iterator[Job]:
        """A job for each cell, made only when its turn comes, so that memory holds few test sets."""
        plan, store, later = self.plan, self.store, sum(self.left.values())
        procedures = {entry.name: entry.part for entry in plan.procedures}
        most = max(1, _TASK_SELECTIONS // plan.test_points) if plan.keep_selections else Job.max_batch
        for name, cells in groupby(self.left, key=lambda cell: cell[0]):
            problem = plan.pick("problem", name).part
            scorer = Scorer(problem, *store.reference_set(name))
            experiment = Experiment(
                plan.seed, problem, procedures, scorer, store.selection_type, store.outdated
            )
            for cell in cells:
                macroreps = store.pending(*cell, plan.macroreplications).tolist()
                later -= len(macroreps)
                yield Job(experiment, partial(_arguments, cell[1]), macroreps, cell, most, later)

    def _reference_set(self, name: str) -> Reference:
        plan, entry = self.plan, self.plan.pick("problem", name)
        if entry.part.mean is not None:
            return reference_set(plan, entry, map)
        title, work = f"reference means of {name}", [plan.seed, name, plan.test_points]
        try:
            with Executor(self.place, entry, self.store.path, "reference", title, work) as spread:
                return reference_set(plan, entry, spread)
        except RunError as error:
            raise RunError(f"{error}\n{plan.how_to_replay('run', out=str(self.store.path.parent))}") from None


def _arguments(procedure: str, macrorep: int) -> tuple[Any, ...]:
    return procedure, macrorep


def _failed_call(problem: str, call: dict[str, Any]) -> str:
    return (
        f"calls of the simulator of problem {problem!r} fail, and are handled by its retries and on_failure. "
        f"The summary counts them.\nOne was {describe_call(call)}"
    )
