"""A results store that is open for writing. The caller holds its lock."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.arrays import Integers
from rscc.core.errors import warn
from rscc.core.goodness import Reference
from rscc.core.revisions import revised_since
from rscc.files import storage
from rscc.results import layout
from rscc.results.record import Judge, Record, merged

_FIRSTS = "first_failed_calls"


class ResultsStore:
    """Creating one only checks that `path` can take the study. Nothing is written before `prepare`.

    `outdated` has, for each procedure, the methods that have been revised since its numbers were stored.
    """

    def __init__(self, path: Path, wanted: Record, *, overwrite: bool, judge: Judge) -> None:
        self.path = path
        storage.check_replaceable(path, "results")
        self._stored = (
            None if overwrite or storage.kind_of(path) is None else storage.read_attributes(path, "results")
        )
        old = self._stored["study"] if self._stored else None
        self._record = merged(path, old, wanted, judge) if old else dict(wanted)
        self._record["coordinates"] = layout.name_swept_coordinates(
            self._record, old["coordinates"] if old else {}
        )
        self._index = {
            kind: {e["name"]: i for i, e in enumerate(self._record[f"{kind}s"])}
            for kind in ("problem", "procedure")
        }
        self._attributes: dict[str, Any] = {}
        self._arrays: dict[str, Any] = self._open() if old else {}
        self.outdated = {entry["name"]: revised_since(entry) for entry in self._record["procedures"]}
        for entry in wanted["procedures"]:
            j = self._index["procedure"][entry["name"]]
            if self.outdated[entry["name"]] and not self._arrays["done"][:, j].any():
                self.outdated[entry["name"]] = set()
                self._record["procedures"][j] = entry

    @property
    def is_new(self) -> bool:
        """Whether it starts from nothing."""
        return self._stored is None

    def pending(self, problem: str, procedure: str, macroreplications: int) -> Integers:
        """Which of a cell's first macroreplications are not done."""
        done, (i, j) = np.zeros(macroreplications, bool), self._cell(problem, procedure)
        stored = self._arrays.get("done")
        if stored is not None and i < stored.shape[0] and j < stored.shape[1]:
            done[: stored.shape[2]] = stored[i, j, :macroreplications]
        return np.flatnonzero(~done)

    def prepare(self, reference_set: layout.ReferenceSet, retried: Sequence[tuple[str, str]]) -> None:
        """Create the store, or grow it. The failures of the cells about to be `retried` are forgotten."""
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
        self._attributes = {
            "study": self._record,
            "seed": self._record["seed"],
            "versions": stored["versions"] if stored else versions,
            "failures": [
                f
                for f in (stored["failures"] if stored else [])
                if (f["problem"], f["procedure"]) not in again
            ],
            **{key: stored[key] for key in (_FIRSTS,) if stored and key in stored},
            "coordinates": layout.coordinate_names(self._record),
        }
        with storage.writing(self.path):
            if stored is None:
                with storage.building(self.path, "results") as folder:
                    storage.commit(
                        folder,
                        "results",
                        self._attributes,
                        layout.lay_out(folder, self._record, 0, reference_set),
                    )
            else:
                names = list(self._arrays)
                # An array's own metadata is ahead of the root's after a growth that was killed.
                committed = storage.read_root(self.path)["consolidated_metadata"]["metadata"]
                whole = all(storage.own_metadata(self.path / name) == committed[name] for name in names)
                if stored["study"] != self._record or not whole:
                    names = layout.lay_out(
                        self.path, self._record, len(stored["study"]["problems"]), reference_set
                    )
                if not whole or any(stored[key] != value for key, value in self._attributes.items()):
                    storage.commit(self.path, "results", self._attributes, names)
                layout.tidy(self.path, names)
        self._arrays = self._open()

    @property
    def selection_type(self) -> str | None:
        """The type of stored selections, or None if they are not kept."""
        return str(self._arrays["selection"].dtype) if "selection" in self._arrays else None

    def reference_set(self, problem: str) -> Reference:
        """A problem's test points and the means there, without the padding."""
        i = self._index["problem"][problem]
        entry = self._record["problems"][i]
        points = self._arrays["test_covariates"][i, :, : len(entry["covariates"])]
        part = i, slice(None), slice(len(entry["systems"]))
        slack = self._arrays["true_slack"][part] if "constraints" in entry else None
        return points, self._arrays["true_mean"][part], slack

    def write(self, problem: str, procedure: str, outcomes: dict[int, tuple[Any, ...]]) -> None:
        """Store a cell's outcomes (see `Outcome`) by macroreplication, `done` last."""
        cell, macroreps = self._cell(problem, procedure), np.array(sorted(outcomes))
        *measures, firsts, grid = zip(*(outcomes[macrorep] for macrorep in macroreps.tolist()), strict=True)
        values = {name: np.array(column) for name, column in zip(layout.MEASURES, measures, strict=True)}
        if self.selection_type:
            values["selection"] = np.frombuffer(b"".join(grid), self.selection_type).reshape(
                len(macroreps), -1
            )
        with storage.writing(self.path):
            if failed := next(
                (pair for pair in zip(macroreps.tolist(), firsts, strict=True) if pair[1]), None
            ):
                self._note_first(problem, procedure, *failed)
            storage.sync(
                [
                    file
                    for name in values
                    if name in self._arrays
                    for file in self._put(name, cell, macroreps, values[name])
                ]
            )
            storage.sync(self._put("done", cell, macroreps, np.ones(len(macroreps), bool)))

    def record_failure(self, problem: str, procedure: str, macrorep: int, message: str) -> None:
        """Note in the attributes why a cell stopped."""
        self._attributes["failures"].append(
            {"problem": problem, "procedure": procedure, "macrorep": macrorep, "message": message}
        )
        with storage.writing(self.path):
            storage.commit(self.path, "results", self._attributes, self._arrays)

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
        """Write rows a whole chunk at a time, and return the chunks' files."""
        array = self._arrays[name]
        rows, files = array.chunks[2], []
        chunks, starts = np.unique(macroreps // rows, return_index=True)
        for chunk, these, new in zip(
            chunks.tolist(), np.split(macroreps, starts[1:]), np.split(values, starts[1:]), strict=True
        ):
            part = (*cell, slice(chunk * rows, min((chunk + 1) * rows, array.shape[2])))
            block = new
            if len(these) < part[2].stop - part[2].start:
                block = array[part]
                block[these - chunk * rows] = new
            array[part] = block
            files.append(self.path / name / array.metadata.encode_chunk_key((*cell, chunk, 0)[: array.ndim]))
        return files

    def _cell(self, problem: str, procedure: str) -> tuple[int, int]:
        return self._index["problem"][problem], self._index["procedure"][procedure]

    def _open(self) -> dict[str, Any]:
        import zarr

        # Writing empty chunks saves comparing each one with the fill value.
        with zarr.config.set({"array.write_empty_chunks": True}):
            return dict(zarr.open_group(self.path, mode="r+", use_consolidated=True).arrays())
