"""The arrays of a results store: creating them, and growing them safely.

Every chunk shape is independent of the study's size, so growth moves no data. It only adds chunks that no
reader can see until `storage.commit`. A kill at any moment leaves the old store or the new one.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.goodness import Reference
from rscc.files import storage
from rscc.results.record import Record

CELL = ("problem", "procedure", "macrorep")
# In the order of an outcome's numbers.
MEASURES = ("pgs", "mean_gap", "replications", "seconds", "certified", "failed_calls")
_PER_POINT = {  # in the order of a `Reference`
    "test_covariates": ("covariate", "covariates"),
    "true_mean": ("system", "systems"),
    "true_slack": ("system", "systems"),
}
_RESERVED = {*CELL, *MEASURES, *_PER_POINT, "done", "selection", "test_point", "covariate", "system"}
_RESERVED |= {"delta", "minimize", "estimated", "method"}
_VECTOR_CHUNK = 4096
_COLUMN_CHUNK = 8
_GRID_CHUNK = 2_000_000  # selections

ReferenceSet = Callable[[str], Reference]  # from a problem's name


def lay_out(folder: Path, record: Record, known_problems: int, reference_set: ReferenceSet) -> list[str]:
    """Shape the arrays for this study, write what is known before it runs, and return the arrays' names."""
    problems, points = record["problems"], record["test_points"]
    shape = (len(problems), len(record["procedures"]), record["macroreplications"])
    certifies = any(procedure["certifies"] for procedure in record["procedures"])
    optional = {"certified": certifies, "failed_calls": any("may_fail" in problem for problem in problems)}
    names = [name for name in MEASURES if optional.get(name, True)]
    for name in names:
        fill = 0.0 if name == "failed_calls" else np.nan  # none failed before failures were allowed
        storage.create_array(folder, name, CELL, shape, (1, 1, _VECTOR_CHUNK), np.float64, fill)
    storage.create_array(folder, "done", CELL, shape, (1, 1, _VECTOR_CHUNK), np.bool_, False)
    if record["keep_selections"]:
        _lay_out_grid(folder, (*shape, points), max(len(problem["systems"]) for problem in problems))

    arrays, per_point = [], list(_PER_POINT)[: 2 + any("constraints" in problem for problem in problems)]
    for name in per_point:
        dimension, key = _PER_POINT[name]
        size = (len(problems), points, max(len(problem[key]) for problem in problems))
        chunks = (1, points, _COLUMN_CHUNK)
        arrays.append(
            storage.create_array(
                folder, name, ("problem", "test_point", dimension), size, chunks, np.float64, np.nan
            )
        )
    for i in range(known_problems, len(problems)):
        for name, array, values in zip(per_point, arrays, reference_set(problems[i]["name"]), strict=False):
            files = folder / name / "c" / str(i)
            shutil.rmtree(files, ignore_errors=True)  # left by a growth that was killed
            if values is not None:
                array[i, :, : values.shape[1]] = values
            storage.sync(files.rglob("*"))

    coordinates = _coordinates(record)
    for name, (dimension, values) in coordinates.items():
        storage.write_array(
            folder, name, (dimension,), values, _VECTOR_CHUNK if dimension != "macrorep" else 2**16
        )
        storage.sync((folder / name).rglob("*"))
    return [*names, "done", *["selection"] * record["keep_selections"], *per_point, *coordinates]


def coordinate_names(record: Record) -> str:
    """The attribute that tells xarray which variables are coordinates."""
    return " ".join(name for name in _coordinates(record) if name not in CELL)


def tidy(folder: Path, arrays: list[str]) -> None:
    """Remove what a killed run, or a widened type, left behind. Only the holder of the lock may."""
    storage.discard_drafts(folder)
    for file in list(folder.rglob("*.partial")):
        file.unlink()
    for name in arrays:
        if storage.read_root(folder / name)["chunk_key_encoding"]["configuration"]["separator"] == ".":
            shutil.rmtree(folder / name / "c", ignore_errors=True)
    for child in folder.iterdir():
        if child.name not in arrays and (child / "zarr.json").exists():
            shutil.rmtree(child)


def _lay_out_grid(folder: Path, shape: tuple[int, ...], systems: int) -> None:
    """Create or grow `selection`, copying it to a wider type if a new problem has more systems than fit."""
    import zarr

    dtype = np.int8 if systems <= 128 else np.int16
    old: Any = zarr.open_group(folder, mode="r")["selection"] if (folder / "zarr.json").exists() else None
    rows = max(1, min(_VECTOR_CHUNK, _GRID_CHUNK // shape[3]))
    new = storage.create_array(
        folder, "selection", (*CELL, "test_point"), shape, (1, 1, rows, shape[3]), dtype, -1, few_bits=True
    )
    if old is not None and old.dtype != dtype:
        for i, j, block in np.ndindex(*old.cdata_shape[:3]):
            part = (i, j, slice(block * rows, min((block + 1) * rows, old.shape[2])))
            new[part] = old[part]
        storage.sync((folder / "selection").glob("c.*"))


def _coordinates(record: Record) -> dict[str, tuple[str, Any]]:
    problems, procedures = record["problems"], record["procedures"]
    coordinates: dict[str, tuple[str, Any]] = {
        "problem": ("problem", [entry["name"] for entry in problems]),
        "procedure": ("procedure", [entry["name"] for entry in procedures]),
        "macrorep": ("macrorep", np.arange(record["macroreplications"])),
        "method": ("procedure", [entry["method"] for entry in procedures]),
        **{
            key: ("problem", [entry[key] for entry in problems]) for key in ("delta", "minimize", "estimated")
        },
    }
    for name, (dimension, key) in record["coordinates"].items():
        values = [entry["swept"].get(key) for entry in record[f"{dimension}s"]]
        if any(isinstance(value, str) for value in values):
            coordinates[name] = (dimension, ["" if value is None else str(value) for value in values])
        else:
            coordinates[name] = (dimension, np.array(values, dtype=float))
    return coordinates


def name_swept_coordinates(record: Record, named: dict[str, list[str]]) -> dict[str, list[str]]:
    """Give each swept key a coordinate, as name: [dimension, key]. A name, once given, stays."""
    named = dict(named)
    for dimension in ("problem", "procedure"):
        for key in (key for entry in record[f"{dimension}s"] for key in entry["swept"]):
            if [dimension, key] not in named.values() and (dimension, key) != ("problem", "delta"):
                name = "".join(character if character.isalnum() else "_" for character in key)
                while name in _RESERVED or name in named or not name[:1].isalpha():
                    name = f"{dimension}_{name}"
                named[name] = [dimension, key]
    return named
