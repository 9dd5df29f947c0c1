"""Rounds of runs on the cluster. A round starts when it is given, and goes on while the next is planned."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from rscc.core.errors import RunError, held_warnings
from rscc.core.failures import Counted
from rscc.core.progress import Status, listening
from rscc.execution.cluster import Cluster
from rscc.execution.jobs import Finished, Job
from rscc.reporting.progress import Display
from rscc.simulation.runs import Run, Runner
from rscc.workflows.relay import Relay
from rscc.workflows.run_log import RunLog


@dataclass(eq=False)
class _Round:
    runs: list[Run]
    names: list[str]
    values: dict[int, Any]


class _Queue(deque[Job]):
    """As an iterator it ends whenever it is empty, and goes on once it is not."""

    def __iter__(self) -> _Queue:
        return self

    def __next__(self) -> Job:
        try:
            return self.popleft()
        except IndexError:
            raise StopIteration from None


class Rounds(ExitStack):
    """Does the runs that `log` lacks. A thread feeds the cluster, so that the caller is free to plan.

    With no cluster, the runs are done in the caller's thread as it asks for them.
    """

    def __init__(self, cluster: Cluster, display: Display, relay: Relay, log: RunLog | None) -> None:
        super().__init__()
        self._cluster, self._display, self._relay, self._log = cluster, display, relay, log
        self._queue, self._changed = _Queue(), threading.Condition()
        self._counted: dict[Runner, Counted] = {}  # one for each, so that it is sent to workers once
        self._rounds: dict[Job, _Round] = {}
        self._thread: threading.Thread | None = None
        self._here: Iterator[Finished | None] = iter(())
        self._failure: BaseException | None = None
        self._closing = False
        self._warnings: list[str] = []
        self._status, self._done, self._reused, self._started = Status(), 0, 0, 0.0

    def __enter__(self) -> Rounds:
        self.enter_context(listening(lambda status: setattr(self, "_status", status)))
        return self

    def submit(self, runner: Runner, runs: Iterable[Run]) -> Iterator[Any]:
        """Start these runs, and give their values in order, as `Counted(runner)` would."""
        if not self._started:
            self._started = time.monotonic()
            self._show = self.enter_context(self._display.following())
            self.callback(self._stop)
        listed, found = list(runs), self._log.found if self._log else {}
        names = [runner.name(run) for run in listed] if self._log else []
        this = _Round(listed, names, {i: found.pop(name) for i, name in enumerate(names) if name in found})
        self._reused += sum(listed[i].replications for i in this.values)
        function = self._counted.setdefault(runner, Counted(runner))
        job = Job(
            function, lambda i: (listed[i],), [i for i in range(len(listed)) if i not in this.values], runner
        )
        if job.numbers:
            self._start()
            with self._changed:
                self._rounds[job] = this
                self._queue.append(job)
                self._changed.notify_all()
        return self._collect(job, this)

    def _start(self) -> None:
        if self._thread is None and not self._cluster.is_here:
            self._thread = threading.Thread(
                target=self._feed, args=[self._cluster.keep_running(self._queue)], daemon=True
            )
            self._started = time.monotonic()
            self._thread.start()

    def _collect(self, job: Job, this: _Round) -> Iterator[Any]:
        for i in range(len(this.runs)):
            while i not in this.values:
                self._wait(this, i)
            yield this.values.pop(i)
        self._rounds.pop(job, None)

    def _wait(self, this: _Round, i: int) -> None:
        if self._thread is None:
            if (finished := next(self._here, None)) is None:
                self._here = self._cluster.run(self._queue)
            self._land(finished)
        else:
            with self._changed:
                self._changed.wait_for(lambda: i in this.values or self._closing, timeout=0.25)
        while self._warnings:
            self._relay([self._warnings.pop(0)])
        if self._failure and (self._thread is None or self._closing):
            raise self._failure
        self._show(self._describe())

    def _feed(self, events: Iterable[Finished | None]) -> None:
        try:
            while not (self._closing or self._failure):
                for finished in events:
                    self._land(finished)
                    if self._closing:
                        return
                with self._changed:
                    self._changed.wait_for(lambda: self._queue or self._closing or self._failure)
        except BaseException as error:
            self._failure = error
        finally:
            with self._changed:
                self._closing = True
                self._changed.notify_all()

    def _land(self, finished: Finished | None) -> None:
        if finished is None:
            return
        this = self._rounds[finished.job]
        with held_warnings() as warnings:
            self._relay.dossier.take(finished.notes)
        if self._log:
            self._log.keep(zip((this.names[i] for i in finished.numbers), finished.values, strict=True))
        with self._changed:
            self._done += sum(this.runs[i].replications for i in finished.numbers)
            self._warnings += warnings + finished.warnings
            this.values.update(zip(finished.numbers, finished.values, strict=True))
            if finished.failure and not self._failure:  # the runs under way still finish, and are kept
                self._failure = RunError(finished.failure[1])
                self._queue.clear()
            self._changed.notify_all()

    def _stop(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread:
            self._thread.join()
        self._relay(self._warnings)
        self._show(self._describe())

    def _describe(self) -> str:
        (note, budget, deadline), now = self._status, time.monotonic()
        spent = self._done + self._reused
        parts = [f"{spent:,}{f' of {budget:,}' if budget else ''} replications"]
        parts[0] += f" ({self._reused:,} from before)" if self._reused else ""
        left = [deadline - now] if deadline else []
        if budget and self._done:
            left.append((budget - spent) * (now - self._started) / self._done)
        if left and min(left) >= 1:
            parts.append(f"about {timedelta(seconds=round(min(left)))} left")
        return "; ".join(filter(None, [*parts, note]))
