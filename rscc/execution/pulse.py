"""Watching a cluster's size and health during a run, without ever blocking on it."""

from __future__ import annotations

import time
from contextlib import suppress

from distributed import Client

from rscc.core.errors import RunError

LOST_SCHEDULER = (
    "the connection to the scheduler was lost. What had finished is saved: "
    "run the same command again to resume."
)
_INTERVAL = 0.5
_SILENCE = 120.0  # seconds without an answer, after which the scheduler is taken for dead


class Pulse:
    """`threads` is the cluster's size, at most a second or so ago."""

    def __init__(self, client: Client, patience: float) -> None:
        self._client, self._patience = client, patience
        self.threads: int = sum(client.nthreads().values())
        self._asked = self._staffed = time.monotonic()
        self._unanswered = 0

    def check(self) -> None:
        """Raise if the scheduler is gone, or has had no workers for too long. Tasks would wait forever."""
        now = time.monotonic()
        if self._client.status != "running" or self._unanswered * _INTERVAL > _SILENCE:
            raise RunError(LOST_SCHEDULER)
        if self.threads:
            self._staffed = now
        elif now - self._staffed > self._patience:
            raise RunError(
                f"the cluster has had no workers for {self._patience:g} s. What had finished is saved: "
                "start some and run the same command again, with a larger --wait if they come from a queue."
            )
        if now - self._asked > _INTERVAL:
            self._asked = now
            self._unanswered += 1
            self._client.loop.add_callback(self._ask)  # type: ignore[union-attr]

    async def _ask(self) -> None:
        with suppress(Exception):  # `check` reports a lost connection
            self.threads = sum((await self._client.nthreads()).values())
            self._unanswered = 0
