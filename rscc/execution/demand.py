"""Showing a scheduler the work that is held back, so that an adaptive cluster grows."""

from __future__ import annotations

import uuid
from typing import Any

from distributed import Client, Future

_EACH_THREAD = 50  # enough for the shortest tasks to ask for twice the workers
_MOST = 5000


class Demand:
    """Placeholder tasks that ask for a resource which no worker has, so that they count but never run.

    They are named as the real tasks are, and so are taken to last as long.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._placeholders: list[Future[Any]] = []

    def show(self, waiting: int, threads: int) -> None:
        """Stand for this many tasks, or for as many as can matter to a cluster of this size."""
        wanted = min(waiting, _EACH_THREAD * (threads + 1), _MOST)
        while len(self._placeholders) > wanted:
            self._placeholders.pop().release()
        if keys := [f"rscc-{uuid.uuid4().hex}" for _ in range(wanted - len(self._placeholders))]:
            self._placeholders += self._client.map(
                int, range(len(keys)), key=keys, resources={"held-back": 1}
            )
