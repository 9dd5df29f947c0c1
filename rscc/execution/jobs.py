"""Work to be done, and what becomes of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rscc.core.notes import Note
from rscc.execution.calls import Report, make_calls


@dataclass(eq=False)
class Job:
    """Calls to one function that cost about the same, and that stop together if one fails.

    Call number i is `function(*arguments(i))`. Jobs that follow one another may share a function, which is
    then sent to each worker only once. If they also share a label, their calls are taken to cost the same.
    `later` counts the calls of the jobs that are known to follow.
    """

    function: Callable[..., Any]
    arguments: Callable[[int], tuple[Any, ...]]
    numbers: Sequence[int]
    label: Any = None
    max_batch: int = 10_000
    later: int = 0


@dataclass
class Finished:
    """Some calls of a job that ended together, and perhaps one that failed, with its message."""

    job: Job
    numbers: Sequence[int]
    values: list[Any]
    failure: tuple[int, str] | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def of(cls, job: Job, numbers: Sequence[int], report: Report) -> Finished:
        done = len(report.values)
        failure = None if report.failure is None else (numbers[done], report.failure)
        return cls(job, numbers[:done], report.values, failure, report.warnings, report.notes)


def run_here(jobs: Iterable[Job]) -> Iterator[Finished | None]:
    """Run jobs in this process, one call after another."""
    for job in jobs:
        for number in job.numbers:
            report = make_calls(job.function, [job.arguments(number)], time_limit=0)
            yield Finished.of(job, [number], report)
            if report.failure is not None:
                break
