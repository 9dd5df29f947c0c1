"""A policy as a Zarr store: arrays and JSON only, so that opening one runs no code."""

from __future__ import annotations

import dataclasses
import json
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
from rscc.policy.runs import Runs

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
    "differences": ("design_point", "system"),  # these two only under common random numbers
    "difference_variances": ("design_point", "system"),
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
        **{
            name: (dimensions, values)
            for name, dimensions in _DATABASE.items()
            if (values := getattr(policy.database, name)) is not None
        },
    }
    for name, values in policy.run_table._asdict().items() if policy.run_table else ():
        arrays[f"run_{name}"] = (("run", "covariate")[: values.ndim], values)
    attributes = {
        "minimize": policy.database.minimize,
        "delta": policy.database.delta,
        "replications": policy.replications,
        "provenance": policy.provenance,
        "certified": policy.certified,
        "rule": {"kind": kind, **_split("rule", policy.rule, arrays)},
        "certificate": policy.certificate and _as_json(policy.certificate),
        "earlier_certificates": [_as_json(earlier) for earlier in policy.earlier_certificates],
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
        tables = {name: arrays[name] for name in _DATABASE if name in arrays}
        earlier = attributes.get("earlier_certificates", [])
        runs = Runs(*(arrays[f"run_{name}"] for name in Runs._fields)) if "run_outputs" in arrays else None
        return {
            "systems": tuple(arrays["system"].tolist()),
            "covariates": tuple(arrays["covariate"].tolist()),
            "replications": attributes["replications"],
            "database": Database(**tables, minimize=minimize, delta=attributes.get("delta")),
            "rule": _join("rule", _RULES[rule.pop("kind")], rule, arrays),
            "run_table": runs,
            "span": arrays["span"],
            "provenance": attributes["provenance"],
            "certificate": certificate and _from_json(certificate, arrays),
            "earlier_certificates": tuple(_from_json(each, arrays) for each in earlier),
            "certified": attributes["certified"],
        }
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Copy the whole folder again, or fit again.") from None


def record_certificate(path: Path, certificate: Certificate, provenance: dict[str, Any]) -> None:
    """Make this the certificate of a saved policy, if that still has this provenance.

    Only the root document changes, and in one step, so a kill leaves the policy as it was or as it should be.
    """
    with storage.locked(path), storage.writing(path):
        attributes = storage.read_attributes(path, "policy")
        if attributes["provenance"] != provenance:
            raise InputError(f"{path} now holds another policy than the one that was tested.")
        latest = json.loads(json.dumps(_as_json(certificate)))
        earlier = [*attributes.get("earlier_certificates", []), attributes["certificate"]]
        attributes["certificate"] = latest
        attributes["earlier_certificates"] = [each for each in earlier if each not in (None, latest)]
        storage.commit(
            path, "policy", attributes, storage.read_root(path)["consolidated_metadata"]["metadata"]
        )


def _as_json(certificate: Certificate) -> dict[str, Any]:
    return {**vars(certificate), "failed": certificate.failed.tolist()}


def _from_json(fields: dict[str, Any], arrays: dict[str, Any]) -> Certificate:
    """Format 1 kept the failed contexts in an array."""
    failed = fields["failed"] if "failed" in fields else arrays["certificate_failed"]
    plain: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()
    }
    plain["failed"] = np.array(failed, float).reshape(-1, len(fields["covariates"]))
    return Certificate(**plain)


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
