"""A `map` that runs on the cluster, shows progress, and can keep what has finished through a kill."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.errors import RunError
from rscc.core.failures import Counted, Troubled
from rscc.execution.cluster import Cluster
from rscc.execution.jobs import Job
from rscc.files import storage
from rscc.reporting.progress import Display
from rscc.simulation.runs import Runner
from rscc.workflows.dossier import Dossier
from rscc.workflows.relay import Relay
from rscc.workflows.rounds import Rounds
from rscc.workflows.run_log import RunLog, name_of

_LAYOUT = 2  # of the built-in procedures' arrays: another release's are not read


class Checkpoint:
    """Arrays by (call, item), in a file of JSON lines beside the store that they are for.

    The file's name holds a digest of `identity`, so the values of different work never meet.
    """

    def __init__(self, store: Path, identity: Any, on_failure: Any) -> None:
        self._file = storage.beside(store, f"checkpoint-{name_of([_LAYOUT, identity])}")
        self.values: dict[tuple[int, int], Any] = {}
        for line in self._file.read_bytes().splitlines() if self._file.exists() else ():
            try:
                call, item, dtype, value, failures = json.loads(line)
            except ValueError:  # a kill, or a full disk, cut this line short
                continue
            if (kept := Troubled.join(np.array(value, dtype), failures, on_failure)) is not None:
                self.values[call, item] = kept

    def keep(self, call: int, items: Sequence[int], values: Sequence[Any]) -> None:
        lines = [
            "\n" + json.dumps([call, item, value.dtype.name, value.tolist(), failures])
            for item, (value, failures) in zip(items, map(Troubled.split, values), strict=True)
            if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size
        ]
        with storage.writing(self._file), self._file.open("a", encoding="ascii") as file:
            file.writelines(lines)
            file.flush()
            os.fsync(file.fileno())

    @staticmethod
    def discard_all(store: Path) -> None:
        """Remove the checkpoints of a store that is now written."""
        storage.discard_beside(store, "checkpoint-")


class ClusterMap(ExitStack):
    """Like the built-in `map`, within its block.

    Runs are kept in `log` by name. Other calls must come in the same order each time, for the checkpoint.
    """

    def __init__(
        self,
        cluster: Cluster,
        display: Display,
        title: str,
        dossier: Dossier,
        checkpoint: Checkpoint | None = None,
        log: RunLog | None = None,
    ) -> None:
        super().__init__()
        self._cluster, self._display, self._title, self._checkpoint = cluster, display, title, checkpoint
        self._calls = 0
        self._relay = Relay(dossier)
        self._rounds = Rounds(cluster, display, self._relay, log)

    def __enter__(self) -> ClusterMap:
        self.enter_context(self._rounds)
        return self

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        if isinstance(inner := function.function if isinstance(function, Counted) else function, Runner):
            return self._rounds.submit(inner, items)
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
                self._relay.dossier.take(finished.notes)
                if self._checkpoint:
                    self._checkpoint.keep(self._calls, finished.numbers, finished.values)
                values.update(zip(finished.numbers, finished.values, strict=True))
                self._relay(finished.warnings)
                if finished.failure:
                    where = f"{self._title}, number {finished.failure[0]}"
                    failure = f"{where}: {finished.failure[1]}"
                    self._display.say(f"{where}, failed. Those under way will finish first.")
            if failure:
                raise RunError(failure)
