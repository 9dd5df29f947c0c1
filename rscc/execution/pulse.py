"""Watching a cluster's size and health during a run, without ever blocking on it."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import Any

from rscc.core.errors import RunError

LOST_SCHEDULER = (
    "the connection to the scheduler was lost. What had finished is saved: "
    "run the same command again to resume."
)
_INTERVAL = 0.5
_SILENCE = 120.0  # seconds without an answer, after which the scheduler is taken for dead


class Pulse:
    """`threads` counts those that can work, at most a second or so ago. A paused worker starts no task."""

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience
        self.threads: int = sum(client.nthreads().values())
        self._asked = self._staffed = time.monotonic()
        self._unanswered = self._paused = 0
        self.stalled: set[str] = (
            set()
        )  # the keys of tasks that wait on paused workers, while others could work

    def check(self) -> bool:
        """Raise if tasks would wait forever, for want of a scheduler or workers. True twice a second."""
        now = time.monotonic()
        if self._client.status != "running" or self._unanswered * _INTERVAL > _SILENCE:
            raise RunError(LOST_SCHEDULER)
        if self.threads:
            self._staffed = now
        elif now - self._staffed > self._patience and self._paused:
            raise RunError(
                f"every worker has been paused, for want of memory, for {self._patience:g} s. What had "
                "finished is saved: give the workers a larger --memory-limit, and run the same command again."
            )
        elif now - self._staffed > self._patience:
            raise RunError(
                f"the cluster has had no workers for {self._patience:g} s. What had finished is saved: "
                "start some and run the same command again, with a larger --wait if they come from a queue."
            )
        if now - self._asked > _INTERVAL:
            self._asked = now
            self._unanswered += 1
            self._client.loop.add_callback(self._ask)
        return self._asked == now

    async def _ask(self) -> None:
        with suppress(Exception):  # `check` reports a lost connection
            scheduler = self._client.scheduler
            everyone, running = await scheduler.ncores(), await scheduler.ncores_running()
            self._unanswered, paused = 0, list(everyone.keys() - running.keys())
            found = await self._client.run(_holdings, workers=paused, on_error="ignore") if paused else {}
            self.threads = sum(running.values()) + sum(busy for busy, _ in found.values())
            self.stalled = {key for _, keys in found.values() for key in keys if running}
            self._paused = len(paused)


def _holdings(dask_worker: Any) -> tuple[int, list[str]]:
    """How many tasks a worker is running, and the keys of those that wait."""
    return dask_worker.state.executing_count, [task.key for task in dask_worker.state.ready]
