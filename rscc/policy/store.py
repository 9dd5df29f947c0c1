"""A policy as a Zarr store: arrays and JSON only, so that opening one runs no code."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from rscc.classifiers.database import Database
from rscc.classifiers.gp import HighestSurface
from rscc.classifiers.knn import NearestMeans, NearestWinners
from rscc.classifiers.planes import HighestPlane
from rscc.core.errors import InputError
from rscc.files import storage
from rscc.policy.certificate import Certificate

# These names, and the fields of these classes, are part of the file format.
_RULES: dict[str, Any] = {
    "knn": NearestWinners,
    "knn_wto": NearestMeans,
    "planes": HighestPlane,
    "gp": HighestSurface,
}
_DATABASE = {
    "points": ("design_point", "covariate"),
    "winners": ("design_point",),
    "means": ("design_point", "system"),
    "variances": ("design_point", "system"),
    "counts": ("design_point", "system"),
    "scale": ("covariate",),
}


def write_policy(policy: Any, path: Path) -> None:
    """Save the fields of a `Policy`."""
    kind = next((name for name, rule in _RULES.items() if type(policy.rule) is rule), None)
    if kind is None:
        raise InputError(
            f"this policy's classifier ({type(policy.rule).__name__}) cannot be saved without a pickle. "
            'Use it in this process, or fit with the classifier "knn" or "gp".'
        )
    arrays: dict[str, tuple[tuple[str, ...], Any]] = {
        "system": (("system",), policy.systems),
        "covariate": (("covariate",), policy.covariates),
        "span": (("end", "covariate"), policy.span),
        **{name: (dimensions, getattr(policy.database, name)) for name, dimensions in _DATABASE.items()},
    }
    attributes = {
        "minimize": policy.database.minimize,
        "replications": policy.replications,
        "provenance": policy.provenance,
        "certified": policy.certified,
        "rule": {"kind": kind, **_split("rule", policy.rule, arrays)},
        "certificate": policy.certificate and _split("certificate", policy.certificate, arrays),
    }
    with storage.writing(path), storage.building(path, "policy") as folder:
        for name, (dimensions, values) in arrays.items():
            storage.write_array(folder, name, dimensions, values)
        # An array that is all zeros has no chunk, so only this list can tell that a copy lost one.
        files = sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
        storage.commit(folder, "policy", {**attributes, "files": files}, arrays)


def read_policy(path: Path) -> dict[str, Any]:
    """The fields of a saved `Policy`."""
    import zarr

    attributes = storage.read_attributes(path, "policy")
    try:
        for file in attributes["files"]:
            (path / file).stat()
        arrays: Any = {
            name: np.asarray(array[...]) for name, array in zarr.open_group(path, mode="r").arrays()
        }
        rule, certificate, minimize = (attributes[key] for key in ("rule", "certificate", "minimize"))
        return {
            "systems": tuple(arrays["system"].tolist()),
            "covariates": tuple(arrays["covariate"].tolist()),
            "replications": attributes["replications"],
            "database": Database(**{name: arrays[name] for name in _DATABASE}, minimize=minimize),
            "rule": _join("rule", _RULES[rule.pop("kind")], rule, arrays),
            "span": arrays["span"],
            "provenance": attributes["provenance"],
            "certificate": certificate and _join("certificate", Certificate, certificate, arrays),
            "certified": attributes["certified"],
        }
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy the whole folder again, or fit again.") from None


def _split(prefix: str, record: Any, arrays: dict[str, tuple[tuple[str, ...], Any]]) -> dict[str, Any]:
    """Add a dataclass's arrays to `arrays`, and return its other fields."""
    rest = {}
    for field in dataclasses.fields(record):
        name, value = f"{prefix}_{field.name}", getattr(record, field.name)
        if isinstance(value, np.ndarray):
            arrays[name] = (tuple(f"{name}_{axis}" for axis in range(value.ndim)), value)
        else:
            rest[field.name] = value
    return rest


def _join(prefix: str, cls: Any, rest: dict[str, Any], arrays: dict[str, Any]) -> Any:
    """The reverse of `_split`."""
    values = {
        f.name: rest[f.name] if f.name in rest else arrays[f"{prefix}_{f.name}"]
        for f in dataclasses.fields(cls)
    }
    return cls(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})
