"""Making neighbouring calls to one function, and reporting on them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from rscc.core.errors import explain, held_warnings
from rscc.core.notes import Note, taking_notes


@dataclass
class Report:
    """The values of a batch's first calls. The rest were not made, because of a failure or the time limit."""

    values: list[Any] = field(default_factory=list)
    seconds: float = 0.0
    failure: str | None = None  # of the call after the last value
    warnings: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def make_calls(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]], time_limit: float) -> Report:
    """Make calls in order, until one fails or the time is up."""
    report, started = Report(), time.perf_counter()
    with held_warnings() as report.warnings, taking_notes() as report.notes:
        for arguments in calls:
            try:
                report.values.append(function(*arguments))
            except (Exception, SystemExit) as error:
                report.failure = explain(error)
            report.seconds = time.perf_counter() - started
            if report.failure is not None or report.seconds > time_limit:
                break
    return report
