"""Running studies: from plans, through a cluster, into stores."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from rscc.core.errors import InputError, RunError, located
from rscc.core.failures import describe_call
from rscc.core.goodness import Reference
from rscc.core.revisions import cannot_mix
from rscc.execution.cluster import Cluster
from rscc.execution.jobs import Job
from rscc.files import storage
from rscc.reporting.progress import Display
from rscc.results.store import ResultsStore
from rscc.results.writer import Writer
from rscc.study.macroreplication import Experiment
from rscc.study.plan import Plan
from rscc.study.reference import reference_set
from rscc.workflows.dossier import Dossier
from rscc.workflows.executor import Executor, Relay
from rscc.workflows.journal import discard_journals
from rscc.workflows.origin import Origin

_MAX_SELECTIONS_IN_A_TASK = 4_000_000
_MAX_SHOWN_FAILURES = 3


class CellsFailed(RunError):
    """Some cells stopped. The others finished, and `stores` hold them."""

    def __init__(self, message: str, stores: Sequence[Path] = ()) -> None:
        super().__init__(message)
        self.stores = stores


def run_plans(
    studies: Sequence[tuple[Plan, Origin]], out: Path, overwrite: bool, cluster: Cluster, display: Display
) -> list[Path]:
    """Check every study and its store, and only then do whatever is not done. Returns the stores' paths."""
    paths = [out / f"{plan.name}.zarr" for plan, _ in studies]
    for (plan, origin), path in zip(studies, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(
                f"duplicate name: two studies are called {plan.name!r}. Give each its own `name`."
            )
        with located(origin.label(plan)):
            plan.check_runnable()
    with ExitStack() as locks, cluster:
        runs = []
        for (plan, origin), path in zip(studies, paths, strict=True):
            locks.enter_context(storage.locked(path))
            locks.enter_context(plan.working())
            runs.append(_Run(plan, origin, path, overwrite, cluster, display))
        left = [run.count_pending() for run in runs]
        for run, counts in zip(runs, left, strict=True):
            run.check_methods(counts)
        if any(left):
            estimating = any(entry.part.mean is None for plan, _ in studies for entry in plan.problems)
            cluster.start(None if estimating else max(sum(counts.values()) for counts in left))
        failures = [failure for run, counts in zip(runs, left, strict=True) for failure in run.finish(counts)]
    if failures:
        shown = failures[:_MAX_SHOWN_FAILURES]
        if len(failures) > len(shown):
            shown.append(f"{len(failures)} cells failed in all. Each message is in the store's `failures`.")
        raise CellsFailed("\n\n".join(shown), paths)
    return paths


class _Run:
    def __init__(
        self, plan: Plan, origin: Origin, path: Path, overwrite: bool, cluster: Cluster, display: Display
    ) -> None:
        self.plan, self.origin, self.cluster, self.display = plan, origin, cluster, display
        plan.activate()
        # Inside an array's folder, a file travels with the store, and Zarr's readers do not meet it.
        file = path / "done" / "dossier.json"
        self.dossier = Dossier(plan.problems, file, path.parent, elsewhere=not cluster.is_here)
        self.store = ResultsStore(path, plan.record(), overwrite=overwrite, judge=self.dossier.objections)
        if self.store.is_new:
            self.dossier.forget()

    def count_pending(self) -> dict[tuple[str, str], int]:
        """How many macroreplications each unfinished cell lacks."""
        cells = (
            (problem.name, procedure.name)
            for problem in self.plan.problems
            for procedure in self.plan.procedures
        )
        return {
            cell: n for cell in cells if (n := len(self.store.pending(*cell, self.plan.macroreplications)))
        }

    def check_methods(self, left: dict[tuple[str, str], int]) -> None:
        """Refuse to add to the numbers of a method that has been revised since."""
        growing = {procedure: self.store.outdated.get(procedure, set()) for _, procedure in left}
        if names := [e.name for e in self.plan.procedures if e.methods & growing.get(e.name, set())]:
            more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
            raise InputError(f"{self.store.path}: {cannot_mix(f'procedure {names[0]!r}{more}')}")

    def finish(self, left: dict[tuple[str, str], int]) -> list[str]:
        """Do what is left, and return a message for each cell that failed."""
        plan = self.plan
        plan.activate()
        self.store.prepare(self._reference_set, retried=list(left))
        discard_journals(self.store.path, "reference")
        if not left:
            self.display.say(f"{plan.name}: already complete in {self.store.path}")
            return []
        total = len(plan.problems) * len(plan.procedures) * plan.macroreplications
        with self.display.counting(plan.name, total, total - sum(left.values())) as advance:
            failures = self._stream(left, advance)
        self.display.say(f"{plan.name}: saved in {self.store.path}")
        return failures

    def _stream(self, left: dict[tuple[str, str], int], advance: Callable[[int], None]) -> list[str]:
        failures: list[str] = []
        relay = Relay()
        with Writer(self.store) as writer, closing(self.cluster.run(self._jobs(left))) as events:
            for finished in events:
                if finished:
                    problem, procedure = cell = finished.job.label
                    self.dossier.take(finished.notes)
                    writer.add(cell, finished.numbers, finished.values)
                    relay(
                        finished.warnings
                        + [_failed_call(problem, first) for *_, first, _ in finished.values if first]
                    )
                    if finished.failure:
                        macrorep, message = finished.failure
                        where = f"procedure {procedure!r} on problem {problem!r}"
                        where += f" stopped at macroreplication {macrorep}"
                        message += "\n" + self.origin.replay_fit(problem, procedure, macrorep)
                        writer.add_failure(cell, macrorep, message)
                        failures.append(f"{where}: {message}")
                        self.display.say(f"{self.plan.name}: {where}. The other cells go on.")
                advance(len(finished.values) if finished else 0)
                writer.check()
        return failures

    def _jobs(self, left: dict[tuple[str, str], int]) -> Iterator[Job]:
        """A job for each cell, made only when its turn comes, so that memory holds few test sets."""
        plan, store = self.plan, self.store
        max_batch = (
            max(1, _MAX_SELECTIONS_IN_A_TASK // plan.test_points) if plan.keep_selections else Job.max_batch
        )
        later = sum(left.values())
        for problem in plan.problems:
            cells = [
                (problem.name, entry.name) for entry in plan.procedures if (problem.name, entry.name) in left
            ]
            if cells:
                experiment = Experiment.of(
                    plan,
                    problem.part,
                    store.reference_set(problem.name),
                    store.selection_type,
                    store.outdated,
                )
                for cell in cells:
                    macroreps = store.pending(*cell, plan.macroreplications).tolist()
                    later -= len(macroreps)
                    yield Job(experiment, partial(_arguments, cell[1]), macroreps, cell, max_batch, later)

    def _reference_set(self, name: str) -> Reference:
        plan, entry = self.plan, self.plan.pick("problem", name)
        if entry.part.mean is not None:
            return reference_set(plan, entry, map)
        title, work = f"reference means of {name}", [plan.seed, name, plan.test_points]
        try:
            with Executor(
                self.cluster, self.display, entry, self.store.path, "reference", title, work
            ) as spread:
                return reference_set(plan, entry, spread)
        except RunError as error:
            raise RunError(f"{error}\n{self.origin.replay_run(self.store.path.parent)}") from None


def _arguments(procedure: str, macrorep: int) -> tuple[Any, ...]:
    return procedure, macrorep


def _failed_call(problem: str, call: dict[str, Any]) -> str:
    return (
        f"calls of the simulator of problem {problem!r} fail, and are handled by its retries and on_failure. "
        f"The summary counts them.\nOne was {describe_call(call)}"
    )
