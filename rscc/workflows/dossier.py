"""Judging a model by what it does: the files that it reads, and runs that can be made again."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.errors import RunError, warn
from rscc.core.notes import FileUsed, KnownRun, Note, SetUpFailed
from rscc.files import storage
from rscc.study.plan import Entry
from rscc.study.replay import Verdict, affordable, replay
from rscc.workflows.run_log import name_of

_KEPT_RUNS = 32
_COMPARED_RUNS = 6
_NUMPY = np.__version__.split(".")[:2]  # another may draw other numbers from the same stream


class Dossier:
    """What has been seen of some problems' simulators, kept in `file` if there is one.

    Paths in it start from the folder `home`, so that a project can move. With `elsewhere`, the notes come
    from other processes, whose model may not be this one's.
    """

    def __init__(
        self,
        problems: Iterable[Entry],
        file: Path | None,
        home: Path,
        *,
        elsewhere: bool,
        keeps_runs: bool = True,
    ) -> None:
        self._keeps_runs = keeps_runs
        self._entries = {entry.name: entry for entry in problems}
        self._file, self._home, self._began = file, home, time.time()
        self._unchecked = set(self._entries) if elsewhere else set()
        self._doubt: str | None = None
        self._seen: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self._seen = json.loads(file.read_bytes()) if file else {}

    def forget(self) -> None:
        """Start afresh, as the work that it describes does."""
        self._seen = {}

    def changed_files(self, problem: str) -> list[str]:
        """Those that the simulator read, and that hold something else now."""
        files = self._seen.get(problem, {}).get("files", {})
        return [name for name, old in files.items() if old and _digest(self._home / name) not in (old, None)]

    def replay(self, problem: str) -> Verdict:
        """Whether this problem's simulator still gives what it gave."""
        seen = self._seen.get(problem, {})
        runs = [KnownRun(*run) for run in seen["runs"]] if seen.get("numpy") == _NUMPY else []
        verdict = replay(self._entries[problem].part, runs)
        if verdict == "unrepeatable":
            warn(
                f"the simulator of problem {problem!r} does not repeat itself on the same random numbers, so "
                "a replay cannot show that it is unchanged. Take all randomness from `rng`; keep no state."
            )
        return verdict

    def take(self, notes: list[Note]) -> None:
        """Call this before keeping the values that came with the notes."""
        self._doubt = self._doubt or next(
            (each.where for each in notes if isinstance(each, SetUpFailed)), None
        )
        before = json.dumps(self._seen) if notes else None
        for name in self._entries.keys() & {getattr(each, "problem", None) for each in notes}:
            runs = [each for each in notes if isinstance(each, KnownRun) and each.problem == name]
            if runs and name in self._unchecked:
                self._unchecked.remove(name)
                self._compare(name, runs)
            seen = self._seen.get(name, {"numpy": _NUMPY, "runs": [], "files": {}})
            if self._keeps_runs and seen["numpy"] == _NUMPY:
                seen["runs"] = affordable([*(KnownRun(*run) for run in seen["runs"]), *runs])[:_KEPT_RUNS]
            for used in (each for each in notes if isinstance(each, FileUsed) and each.problem == name):
                self._note_file(seen["files"], used)
            if seen["runs"] or seen["files"]:
                self._seen[name] = seen
        if notes and self._file and self._seen and json.dumps(self._seen) != before:
            draft = self._file.with_name(f"{self._file.name}.partial")
            with storage.writing(self._file):
                draft.write_text(json.dumps(self._seen), encoding="ascii")
                draft.replace(self._file)

    def _note_file(self, files: dict[str, str | None], used: FileUsed) -> None:
        """None marks a file that is no input, because it changes while the work goes on."""
        name = os.path.relpath(used.path, self._home)
        with suppress(OSError):
            if used.is_input and Path(used.path).stat().st_mtime < self._began:
                if name not in files:
                    files[name] = _digest(Path(used.path))
            elif name in files:
                files[name] = None

    def _compare(self, name: str, runs: list[KnownRun]) -> None:
        """A worker repeats a model file's import. It cannot repeat what a script or a notebook did."""
        entry = self._entries[name]
        if not self._doubt and "object" not in entry.table:
            return
        verdict = replay(entry.part, runs[:: -(-len(runs) // _COMPARED_RUNS)])
        cause = f"A worker could not run {self._doubt}. " if self._doubt else ""
        if verdict == "different":
            raise RunError(
                f"the simulator of problem {name!r} gives other output on a worker than here, on the same "
                f"random numbers. {cause}It depends on something that is set up only here, such as a "
                "library's settings, an environment variable or a file. Set that up inside the simulator or "
                "at the top of a module that it comes from, or work in this process with --workers 0."
            )
        if verdict == "untried" and self._doubt:
            warn(
                f"{cause}The model's own values reach workers all the same. If that line also changes a "
                "library's settings, they are missing there: move it inside the simulator."
            )


def dossier_beside(store: Path | None, problem: Entry, *, elsewhere: bool) -> tuple[Dossier, Any]:
    """For work on a policy: its dossier, and the identity that its runs are logged under.

    A changed input file starts a new generation, and changing it back returns to the old one.
    """
    if store is None:
        return Dossier([problem], None, Path.cwd(), elsewhere=elsewhere), None
    fingerprint = problem.identity()
    for generation in itertools.count():
        identity = [fingerprint, generation]
        file = storage.beside(store, f"inputs-{name_of(identity)}")
        dossier = Dossier([problem], file, store.parent, elsewhere=elsewhere, keeps_runs=False)
        if not dossier.changed_files(problem.name):
            break
    return dossier, identity


def _digest(file: Path) -> str | None:
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as contents:
                return hashlib.file_digest(contents, "sha256").hexdigest()[:16]
    return None
