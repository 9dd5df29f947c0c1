"""Finished runs, on disk as they come, so that a kill loses only those in flight."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.failures import Troubled
from rscc.files import storage

_SYNC_EVERY = 0.5  # seconds


class RunLog:
    """A hidden file beside a store, with a line for each run: its name, numbers, failures and checksum.

    The file's name holds a digest of `identity`, so the runs of different models never meet.
    """

    def __init__(self, store: Path, purpose: str, identity: Any, on_failure: Any = "stop") -> None:
        self._file = storage.beside(store, f"{purpose}-{name_of(identity)}")
        self._synced = 0.0
        self.found: dict[str, Any] = {}
        for line in self._file.read_bytes().splitlines() if self._file.exists() else ():
            record, _, checksum = line.rpartition(b" ")
            if record and checksum == b"%08x" % zlib.crc32(record):  # a kill or a full disk can cut one short
                name, numbers, *more = record.split(b" ", 2)
                extras = json.loads(*more) if more else {}
                outputs: Any = np.frombuffer(base64.b64decode(numbers), "<f8")
                if sizes := extras.get("sizes"):
                    outputs = dict(
                        zip(sizes, np.split(outputs, np.cumsum(list(sizes.values()))[:-1]), strict=True)
                    )
                if (value := Troubled.join(outputs, extras.get("failures"), on_failure)) is not None:
                    self.found[name.decode()] = value

    def has_others(self) -> bool:
        """Whether this log is new, and the store has one of the same purpose for another identity."""
        prefix = self._file.name.rpartition("-")[0]
        return not self.found and any(file.name.startswith(prefix) for file in self._file.parent.iterdir())

    def keep(self, runs: Iterable[tuple[str, Any]]) -> None:
        """Append these runs. They then outlive the process; and a power cut too, unless runs come quickly."""
        records = (_record(name, value) for name, value in runs)
        with storage.writing(self._file), self._file.open("ab") as file:
            file.writelines(b"\n%b %08x" % (record, zlib.crc32(record)) for record in records)
            if time.monotonic() - self._synced > _SYNC_EVERY:
                file.flush()
                os.fsync(file.fileno())
                storage.sync_folders([] if self._synced else [self._file.parent])
                self._synced = time.monotonic()

    @staticmethod
    def discard_all(store: Path, purpose: str) -> None:
        """Remove a store's logs, once what they were for is saved."""
        storage.discard_beside(store, f"{purpose}-")


def name_of(identity: Any) -> str:
    """The part of a file's name that keeps different work apart."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _record(name: str, value: Any) -> bytes:
    outputs, failures = Troubled.split(value)
    extras: dict[str, Any] = {"failures": failures} if failures else {}
    if isinstance(outputs, dict):
        extras["sizes"] = {output: len(numbers) for output, numbers in outputs.items()}
        outputs = np.concatenate(list(outputs.values()))
    fields = [name.encode(), base64.b64encode(np.asarray(outputs, "<f8").tobytes())]
    return b" ".join([*fields, json.dumps(extras).encode()] if extras else fields)
