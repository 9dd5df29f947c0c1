"""Feeding jobs to a Dask cluster: fusing quick calls, bounding what is in flight, and isolating crashes."""

from __future__ import annotations

import math
import queue
import uuid
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, Future, KilledWorker

from rscc.core.errors import RunError
from rscc.execution.batch import Batch, ParcelMissing, Report, Unfit, installed_versions, run_batch
from rscc.execution.jobs import Finished, Job
from rscc.execution.parcel import pack
from rscc.execution.pulse import LOST_SCHEDULER, Pulse

# A task costs the client, the scheduler and a worker about 10 ms between them, so quick calls are fused.
_SHORTEST_SECONDS = 0.2
_LONGEST_SECONDS = 1.0
_OVERRUN = 3  # a fused task hands back its remaining calls after this many times its target
_SUSPECT_DEATHS = 2  # a call that was there when this many workers died is then run alone
_TICK = 0.25


@dataclass(eq=False)
class _Parcel:
    function: Any
    contents: bytes
    token: str
    sent: int = 0


@dataclass(eq=False)
class _Progress:
    """How far a job has got."""

    job: Job
    parcel: _Parcel
    submitted: int = 0
    seconds_each: float = math.inf  # until measured, a call is taken to be slow
    failed: bool = False


@dataclass(frozen=True)
class _Task:
    progress: _Progress
    numbers: Sequence[int]
    deaths: int = 0  # of workers that held it
    deaths_alone: int = 0
    enclose: bool = False  # whether it came back for want of the parcel

    @property
    def alone(self) -> bool:
        return self.deaths >= _SUSPECT_DEATHS


class Dispatcher:
    """Runs jobs on a client. Iterate for what finishes; None comes when nothing has for a moment."""

    def __init__(
        self, client: Client, jobs: Iterable[Job], *, batch_size: int | None, patience: float
    ) -> None:
        self._client, self._jobs, self._batch_size = client, iter(jobs), batch_size
        self._pulse = Pulse(client, patience)
        self._versions = installed_versions()
        self._current: _Progress | None = None
        self._again: deque[_Task] = deque()  # handed back, to go before any new work
        self._flying: dict[Future[Any], _Task] = {}
        self._landed: queue.SimpleQueue[tuple[Future[Any], Any]] = queue.SimpleQueue()

    def __iter__(self) -> Iterator[Finished | None]:
        try:
            while True:
                self._pulse.check()
                self._fill()
                if not self._flying:
                    return
                try:
                    future, result = self._landed.get(timeout=_TICK)
                except queue.Empty:
                    yield None
                    continue
                future.release()
                yield self._land(self._flying.pop(future), result)
        finally:
            for future in self._flying:
                future.release()

    def _fill(self) -> None:
        """Keep two quick tasks in flight for each thread, or one slow one, so that none waits long."""
        while (task := self._next()) and not any(flying.alone for flying in self._flying.values()):
            quick = task.progress.seconds_each * len(task.numbers) < _OVERRUN * self._target(task.progress)
            room = 1 if task.alone else max(1, self._pulse.threads) * (2 if quick else 1)
            if len(self._flying) >= room:
                return
            if self._again:
                self._again.popleft()
            else:
                task.progress.submitted += len(task.numbers)
            self._submit(task)

    def _next(self) -> _Task | None:
        """The task that should go next, without taking it."""
        while self._again and self._again[0].progress.failed:
            self._again.popleft()
        if self._again:
            first = self._again[0]
            size = self._size(first.progress)
            if len(first.numbers) > size:
                self._again[0] = replace(first, numbers=first.numbers[size:])
                self._again.appendleft(replace(first, numbers=first.numbers[:size]))
            return self._again[0]
        current = self._current
        while current is None or current.failed or current.submitted == len(current.job.numbers):
            job = next(self._jobs, None)
            if job is None:
                return None
            shared = current is not None and current.parcel.function is job.function
            parcel = (
                current.parcel
                if current and shared
                else _Parcel(job.function, pack(job.function), uuid.uuid4().hex)
            )
            alike = (
                current is not None and shared and job.label is not None and job.label is current.job.label
            )
            seconds_each = current.seconds_each if current and alike else math.inf
            current = self._current = _Progress(job, parcel, seconds_each=seconds_each)
        return _Task(
            current, current.job.numbers[current.submitted : current.submitted + self._size(current)]
        )

    def _target(self, progress: _Progress) -> float:
        """The seconds that a task should take. They shrink as a job ends, so that workers finish together."""
        if self._batch_size or progress.seconds_each > _SHORTEST_SECONDS / 2:  # no fusing to decide
            return _SHORTEST_SECONDS
        left = progress.seconds_each * (len(progress.job.numbers) - progress.submitted)
        return min(max(left / (2 * max(1, self._pulse.threads)), _SHORTEST_SECONDS), _LONGEST_SECONDS)

    def _size(self, progress: _Progress) -> int:
        wanted = self._batch_size or int(self._target(progress) / max(progress.seconds_each, 1e-6))
        return max(1, min(wanted, progress.job.max_batch))

    def _submit(self, task: _Task) -> None:
        job, parcel = task.progress.job, task.progress.parcel
        enclose = task.enclose or parcel.sent < self._pulse.threads
        parcel.sent += enclose
        batch = Batch(
            token=parcel.token,
            parcel=parcel.contents if enclose else None,
            calls=[job.arguments(number) for number in task.numbers],
            time_limit=math.inf if self._batch_size else _OVERRUN * self._target(task.progress),
            versions=self._versions,
        )
        try:
            # Dask answers a key that it has seen with the earlier result, so every key is new.
            future = self._client.submit(run_batch, batch, key=f"rscc-{uuid.uuid4().hex}")
        except Exception:
            if self._client.status == "running":
                raise
            raise RunError(LOST_SCHEDULER) from None
        self._flying[future] = task
        self._client.loop.add_callback(self._fetch, future)  # type: ignore[union-attr]

    async def _fetch(self, future: Future[Any]) -> None:
        """On the client's event loop, so that the caller's thread never blocks on the cluster."""
        try:
            result = await future
        except BaseException as error:
            result = error
        self._landed.put((future, result))

    def _land(self, task: _Task, result: Any) -> Finished | None:
        progress = task.progress
        if isinstance(result, ParcelMissing):
            # The worker that asked is now free, so it is the likeliest to get this. Naming it could hang:
            # Dask never runs a task whose preferred worker has died while there was no other.
            self._again.appendleft(replace(task, enclose=True))
            return None
        if isinstance(result, KilledWorker):
            return self._after_death(task, result.allowed_failures + 1)
        if not isinstance(result, Report):
            if isinstance(result, Unfit):
                raise RunError(result.reason)
            lost = self._client.status != "running" or "scheduler" in str(getattr(result, "reason", ""))
            raise RunError(LOST_SCHEDULER if lost else f"the cluster could not run a task: {result!r}")
        if result.values:
            progress.seconds_each = result.seconds / len(result.values)
        finished = Finished.of(progress.job, task.numbers, result)
        if progress.failed:  # one failure is enough to report
            finished.failure = None
        elif finished.failure:
            progress.failed = True
        elif len(result.values) < len(task.numbers):
            self._again.append(_Task(progress, task.numbers[len(result.values) :]))
        return finished

    def _after_death(self, task: _Task, deaths: int) -> Finished | None:
        """A crash also takes the tasks queued beside it. So blame only a call that crashes when run alone."""
        alone = task.deaths_alone + deaths * task.alone
        if alone >= _SUSPECT_DEATHS and not task.progress.failed:
            task.progress.failed = True
            message = (
                f"it crashed its worker's process each of the {alone} times that it ran alone. "
                "Look for an exit, a fault in compiled code, or memory running out."
            )
            return Finished(task.progress.job, [], [], (task.numbers[0], message))
        singles = [_Task(task.progress, [number], task.deaths + deaths, alone) for number in task.numbers]
        self._again.extendleft(reversed(singles))
        return None
