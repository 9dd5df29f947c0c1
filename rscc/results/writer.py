"""Streaming outcomes into a store as they arrive."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from rscc.results.store import ResultsStore

_MAX_AGE = 2.0  # seconds that a finished outcome may wait in memory
_MAX_BYTES = 16_000_000


class Writer:
    """Gathers outcomes, and writes them on a thread of its own. Leaving its block writes the rest.

    Ctrl-C reaches only the main thread. So it can never cut a write short and let a later one overtake it.
    """

    def __init__(self, store: ResultsStore) -> None:
        self._store = store
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="rscc-writer")
        self._writing: Future[None] | None = None
        self._waiting: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
        self._bytes = 0
        self._flushed = time.monotonic()

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self._flush()
            self._finish()

    def add(self, cell: tuple[str, str], macroreps: Sequence[int], outcomes: Sequence[Any]) -> None:
        self._waiting[cell].update(zip(macroreps, outcomes, strict=True))
        self._bytes += sum(len(outcome[-1]) + 300 for outcome in outcomes)

    def add_failure(self, cell: tuple[str, str], macrorep: int, message: str) -> None:
        self._finish()
        self._writing = self._thread.submit(self._store.record_failure, *cell, macrorep, message)

    def tick(self) -> None:
        """Write what has waited long enough, or takes too much memory. Call it often."""
        if self._bytes > _MAX_BYTES or time.monotonic() - self._flushed > _MAX_AGE:
            self._flush()

    def _flush(self) -> None:
        self._finish()  # one write at a time bounds the memory, and brings its errors here
        waiting, self._waiting = self._waiting, defaultdict(dict)
        self._writing = self._thread.submit(self._write, waiting)
        self._bytes, self._flushed = 0, time.monotonic()

    def _finish(self) -> None:
        if self._writing:
            self._writing.result()

    def _write(self, waiting: dict[tuple[str, str], dict[int, Any]]) -> None:
        for cell, outcomes in waiting.items():
            if outcomes:
                self._store.write(*cell, outcomes)
