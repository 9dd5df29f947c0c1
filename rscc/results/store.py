"""A results store that is open for writing. The caller holds its lock."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.arrays import Integers
from rscc.core.errors import warn
from rscc.core.outcomes import BY_BATCH, CELL, MEASURES, SELECTED, Outcome, Reference
from rscc.core.revisions import ONLY_WITH, REVISIONS, revised_since, revisions_of
from rscc.files import storage
from rscc.results import layout
from rscc.results.checking import INVENTORY, CheckedStore, take_inventory
from rscc.results.chunks import chunk_file, put_rows
from rscc.results.record import KINDS, REFILL, Judge, Named, Record, discarded, marked, merged

_FIRSTS = "first_failed_calls"


class ResultsStore:
    """Creating one only checks that `path` can take the study. Nothing is written before `prepare`.

    `outdated` has, for each procedure, the methods that have been revised since its numbers were stored.
    The entries in `redo` lose their stored numbers, and may have changed.
    """

    def __init__(
        self, path: Path, wanted: Record, *, overwrite: bool, judge: Judge, redo: Set[Named]
    ) -> None:
        self.path = path
        storage.check_replaceable(path, "results")
        self._stored = (
            None if overwrite or storage.kind_of(path) is None else storage.read_attributes(path, "results")
        )
        self._old = old = marked(self._stored["study"], redo) if self._stored else {}
        self._record = merged(path, old, wanted, judge, redo) if old else dict(wanted)
        self._discarded = {kind: discarded(old, kind) if old else {} for kind in KINDS}
        measured = {metric["name"] for metric in wanted["metrics"]}
        self._refilled = [m["name"] for m in self._record["metrics"] if REFILL in m and m["name"] in measured]
        self._record["coordinates"] = layout.name_swept_coordinates(
            self._record, old["coordinates"] if old else {}
        )
        self._index = {
            kind: {e["name"]: i for i, e in enumerate(self._record[f"{kind}s"])}
            for kind in ("problem", "procedure")
        }
        self._attributes: dict[str, Any] = {}
        self._arrays: dict[str, Any] = self._open() if old else {}
        for entry in wanted["procedures"]:
            self._renew(entry)
        self.outdated = {entry["name"]: revised_since(entry) for entry in self._record["procedures"]}

    def _renew(self, wanted: Record) -> None:
        """Record today's revision of each method that none of a procedure's remaining numbers come from."""
        procedures, j = self._record["procedures"], self._index["procedure"][wanted["name"]]
        if not revised_since(procedures[j]):
            return
        done = np.flatnonzero(self._arrays["done"][:, j].any(axis=1)).tolist()
        problems = [self._old["problems"][i] for i in done if i not in self._discarded["problem"]]
        if not problems:
            procedures[j] = wanted
        elif wanted["built_in"]:
            unused = (method for method, key in ONLY_WITH.items() if all(key not in p for p in problems))
            today = {method: REVISIONS[method] for method in unused}
            procedures[j] = {**procedures[j], "revisions": revisions_of(procedures[j]) | today}

    @property
    def is_foreign(self) -> bool:
        """Whether another program has rewritten it. It can then be read, and not changed."""
        return not self.is_new and layout.is_foreign(storage.committed(storage.read_root(self.path)))

    @property
    def is_new(self) -> bool:
        """Whether it starts from nothing."""
        return self._stored is None

    def pending(self, problem: str, procedure: str, macroreplications: int) -> Integers:
        """Which of a cell's first macroreplications are not done, or lack a metric that is being redone."""
        done, (i, j) = np.zeros(macroreplications, bool), self._cell(problem, procedure)
        stored, part = self._arrays.get("done"), (i, j, slice(macroreplications))
        kept = i not in self._discarded["problem"] and j not in self._discarded["procedure"]
        measured = self._arrays.keys() - self._discarded["metric"].values() >= set(self._refilled)
        if stored is not None and i < stored.shape[0] and j < stored.shape[1] and kept and measured:
            done[: stored.shape[2]] = stored[part]
            for name in self._refilled:
                done[: stored.shape[2]] &= ~np.isnan(self._arrays[name][part])
        return np.flatnonzero(~done)

    def discard(self, forget: Callable[[list[str]], None]) -> None:
        """Remove the numbers of the entries to be redone. `forget` is given the names of such problems.

        The mark goes on first, and only `prepare` takes it off.
        """
        if not any(self._discarded.values()):
            return
        problems, procedures, metrics = (self._discarded[kind] for kind in KINDS)
        assert self._stored is not None
        for key in self._stored.keys() & {"failures", _FIRSTS}:
            self._stored[key] = [
                each
                for each in self._stored[key]
                if each["problem"] not in problems.values() and each["procedure"] not in procedures.values()
            ]
        self._stored["study"] = self._old
        with storage.writing(self.path):
            (self.path / INVENTORY).unlink(missing_ok=True)
            storage.amend(self.path, "results", self._stored)
            for name in sorted(self._arrays, key=lambda name: name != "done"):
                if (array := self._arrays[name]).metadata.dimension_names[: len(CELL)] == CELL:
                    files = [
                        chunk_file(self.path / name, array, chunk)
                        for chunk in np.ndindex(*array.cdata_shape)
                        if chunk[0] in problems or chunk[1] in procedures or name in metrics.values()
                    ]
                    for file in files:
                        file.unlink(missing_ok=True)
                    storage.sync_folders({file.parent for file in files})
        forget(list(problems.values()))

    def prepare(
        self, reference_set: layout.ReferenceSet, retried: Sequence[tuple[str, str]], this_run: Record
    ) -> None:
        """Create the store, or grow it, after `discard`. `this_run` joins its history.

        The failures of the cells about to be `retried` are forgotten.
        """
        stored, versions, again = self._stored, storage.versions(), set(retried)
        if (
            stored
            and again
            and stored["versions"]["numpy"].split(".")[:2] != versions["numpy"].split(".")[:2]
        ):
            warn(
                f"{self.path} was begun with NumPy {stored['versions']['numpy']}, and this is "
                f"{versions['numpy']}. The results stay valid, but a fresh run may not repeat them exactly."
            )
        self._warn_of_new_metrics()
        history = [*(stored or {}).get("history", []), *([this_run] if again else [])]
        self._attributes = {
            "study": self._record,
            "seed": self._record["seed"],
            "versions": stored["versions"] if stored else versions,
            "history": history,
            "failures": [
                f
                for f in (stored["failures"] if stored else [])
                if (f["problem"], f["procedure"]) not in again
            ],
            **{key: stored[key] for key in (_FIRSTS,) if stored and stored.get(key)},
            "coordinates": layout.coordinate_names(self._record),
        }
        new_problems = [
            i
            for i, entry in enumerate(self._record["problems"])
            if not stored
            or i >= len(self._old["problems"])
            or (i in self._discarded["problem"] and entry != self._old["problems"][i])
        ]
        with storage.writing(self.path):
            if stored is None:
                with storage.building(self.path, "results") as folder:
                    storage.commit(
                        folder,
                        "results",
                        self._attributes,
                        layout.lay_out(folder, self._record, new_problems, reference_set),
                    )
            else:
                names = list(self._arrays)
                # An array's own metadata is ahead of the root's after a growth that was killed.
                committed = storage.committed(storage.read_root(self.path))
                whole = all(storage.own_metadata(self.path / name) == committed[name] for name in names)
                if stored["study"] != self._record or not whole or "best_mean" not in names:
                    (self.path / INVENTORY).unlink(missing_ok=True)
                    names = layout.lay_out(self.path, self._record, new_problems, reference_set)
                if not whole or any(stored.get(key) != value for key, value in self._attributes.items()):
                    storage.commit(self.path, "results", self._attributes, names)
                layout.tidy(self.path, names)
        self.close()
        self._arrays, self._discarded = self._open(), {kind: {} for kind in KINDS}

    def close(self) -> None:
        """Note what it holds now, so that a loss can be noticed."""
        with storage.writing(self.path):
            take_inventory(self.path)
        storage.push(self.path)

    def complete(self) -> None:
        """Note that nothing is left to do, so that a metric's NaN is no longer taken for a lack."""
        if self._refilled:
            for metric in (each for each in self._record["metrics"] if each["name"] in self._refilled):
                del metric[REFILL]
            self._refilled = []
            with storage.writing(self.path):
                storage.amend(self.path, "results", self._attributes)

    def selection_type(self, problem: str) -> str | None:
        """The type of a problem's stored selections, or None if they are not kept."""
        name = self._selections_of(problem)
        return str(self._arrays[name].dtype) if name in self._arrays else None

    def reference_set(self, problem: str) -> Reference:
        """A problem's test points and the means there, without the padding."""
        i = self._index["problem"][problem]
        return Reference(
            **{
                name: self._arrays[name][(i, slice(None), slice(width)) if width else i]
                for name, width in layout.widths(self._record["problems"][i]).items()
                if name in self._arrays
            }
        )

    def write(self, problem: str, procedure: str, outcomes: dict[int, Outcome]) -> None:
        """Store a cell's outcomes by macroreplication, `done` last. One that was done gets only metrics."""
        cell = self._cell(problem, procedure)
        done = self._arrays["done"][cell] if self._refilled else None
        new = {r: each for r, each in sorted(outcomes.items()) if done is None or not done[r]}
        all_rows, rows = np.array(sorted(outcomes)), np.array(list(new), np.intp)
        metrics = [outcomes[r].metrics for r in all_rows.tolist()]
        with storage.writing(self.path):
            for macrorep, call in ((r, each.first_failed_call) for r, each in new.items()):
                if call:
                    self._note_first(problem, procedure, macrorep, call)
                    break
            files = []
            for name in metrics[0]:
                files += self._put(name, cell, all_rows, np.array([each[name] for each in metrics]))
            for name, values in self._columns(problem, list(new.values())).items() if new else ():
                files += self._put(name, cell, rows, values)
            storage.sync(files)
            if new:
                storage.sync(self._put("done", cell, rows, np.ones(len(rows), bool)))

    def record_failure(self, problem: str, procedure: str, macrorep: int, message: str) -> None:
        """Note in the attributes why a cell stopped."""
        self._attributes["failures"].append(
            {"problem": problem, "procedure": procedure, "macrorep": macrorep, "message": message}
        )
        with storage.writing(self.path):
            storage.commit(self.path, "results", self._attributes, self._arrays)

    def _columns(self, problem: str, outcomes: list[Outcome]) -> dict[str, Any]:
        """By array, a row for each outcome."""
        values = dict(zip(MEASURES, np.array([each.measures for each in outcomes]).T, strict=True))
        batches = np.frombuffer(b"".join(each.batches for each in outcomes), np.float32)
        by_measure = batches.reshape(len(outcomes), len(BY_BATCH), -1).swapaxes(0, 1)
        values |= zip(BY_BATCH.values(), by_measure, strict=True)
        if dtype := self.selection_type(problem):
            name = self._selections_of(problem)
            shape = len(outcomes), self._record["test_points"], *[-1] * (name == SELECTED)
            values[name] = np.frombuffer(b"".join(each.selections for each in outcomes), dtype).reshape(shape)
        return {name: each for name, each in values.items() if name in self._arrays}

    def _selections_of(self, problem: str) -> str:
        """The array that holds them."""
        entry = self._record["problems"][self._index["problem"][problem]]
        return SELECTED if entry.get("unnumbered") else "selection"

    def _warn_of_new_metrics(self) -> None:
        new = [
            m["name"] for m in self._record["metrics"] if m["name"] not in self._arrays and REFILL not in m
        ]
        for name in new if new and self._arrays and self._arrays["done"][...].any() else ():
            warn(
                f"metric {name!r} is new to {self.path}, so it is NaN for the macroreplications that are "
                f"done. To fit those again and measure it, add --redo {name}."
            )

    def _note_first(self, problem: str, procedure: str, macrorep: int, call: dict[str, Any]) -> None:
        """Keep each cell's failed call of the earliest macroreplication, whatever order they come in."""
        firsts = {(each["problem"], each["procedure"]): each for each in self._attributes.get(_FIRSTS, [])}
        if macrorep < firsts.get((problem, procedure), {"macrorep": np.inf})["macrorep"]:
            firsts[problem, procedure] = {
                "problem": problem,
                "procedure": procedure,
                "macrorep": macrorep,
                **call,
            }
            self._attributes[_FIRSTS] = [firsts[cell] for cell in sorted(firsts)]
            storage.commit(self.path, "results", self._attributes, self._arrays)

    def _put(self, name: str, cell: tuple[int, int], macroreps: Integers, values: Any) -> list[Path]:
        return put_rows(self.path / name, self._arrays[name], cell, macroreps, values)

    def _cell(self, problem: str, procedure: str) -> tuple[int, int]:
        return self._index["problem"][problem], self._index["procedure"][procedure]

    def _open(self) -> dict[str, Any]:
        import zarr

        store = CheckedStore.of(self.path, storage.read_root(self.path))
        return dict(zarr.open_group(store, mode="r", use_consolidated=None).arrays())
