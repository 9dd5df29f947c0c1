"""A `map` that runs on the cluster, shows progress, and can keep what has finished through a kill."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.errors import RunError, warn
from rscc.execution.cluster import Cluster
from rscc.execution.jobs import Job
from rscc.files import storage
from rscc.reporting.progress import Display


class Checkpoint:
    """Arrays by (call, item), in a file of JSON lines beside the store that they are for.

    The file's name holds a digest of `identity`, so the values of different work never meet.
    """

    def __init__(self, store: Path, identity: Any) -> None:
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
        self._file = storage.beside(store, f"checkpoint-{digest}")
        self.values: dict[tuple[int, int], Any] = {}
        for line in self._file.read_bytes().splitlines() if self._file.exists() else ():
            try:
                call, item, dtype, value = json.loads(line)
            except ValueError:  # a kill, or a full disk, cut this line short
                continue
            self.values[call, item] = np.array(value, dtype)

    def keep(self, call: int, items: Sequence[int], values: Sequence[Any]) -> None:
        lines = [
            "\n" + json.dumps([call, item, value.dtype.name, value.tolist()])
            for item, value in zip(items, values, strict=True)
            if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size
        ]
        with storage.writing(self._file), self._file.open("a", encoding="ascii") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())

    @staticmethod
    def discard_all(store: Path) -> None:
        """Remove the checkpoints of a store that is now written."""
        prefix = storage.beside(store, "checkpoint-").name
        for file in store.parent.iterdir():
            if file.name.startswith(prefix):
                file.unlink()


class ClusterMap:
    """Like the built-in `map`. The calls to it must come in the same order each time, for the checkpoint."""

    def __init__(
        self, cluster: Cluster, display: Display, title: str, checkpoint: Checkpoint | None = None
    ) -> None:
        self._cluster, self._display, self._title, self._checkpoint = cluster, display, title, checkpoint
        self._calls = 0
        self._warned: set[str] = set()

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        self._calls += 1
        listed, kept = list(items), self._checkpoint.values if self._checkpoint else {}
        values = {i: kept[self._calls, i] for i in range(len(listed)) if (self._calls, i) in kept}
        job = Job(function, lambda i: (listed[i],), [i for i in range(len(listed)) if i not in values])
        if job.numbers:
            self._cluster.start()
            title = self._title if self._calls == 1 else f"{self._title}, step {self._calls}"
            with self._display.counting(title, len(listed), len(values)) as advance:
                self._run(job, values, advance)
        return [values[i] for i in range(len(listed))]

    def _run(self, job: Job, values: dict[int, Any], advance: Callable[[int], None]) -> None:
        failure = None
        with closing(self._cluster.run([job])) as events:
            for finished in events:
                advance(len(finished.values) if finished else 0)
                if finished is None:
                    continue
                if self._checkpoint:
                    self._checkpoint.keep(self._calls, finished.numbers, finished.values)
                values.update(zip(finished.numbers, finished.values, strict=True))
                relay(finished.warnings, self._warned)
                if finished.failure:
                    where = f"{self._title}, number {finished.failure[0]}"
                    failure = f"{where}: {finished.failure[1]}"
                    self._display.say(f"{where}, failed. Those under way will finish first.")
            if failure:
                raise RunError(failure)


def relay(messages: Iterable[str], warned: set[str]) -> None:
    """Issue here, once each, the warnings that workers held."""
    for message in messages:
        if message not in warned:
            warned.add(message)
            warn(message)
