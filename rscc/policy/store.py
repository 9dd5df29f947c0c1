"""A policy as a Zarr store: arrays and JSON only, so that opening one runs no code."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from rscc.classifiers.database import Database
from rscc.classifiers.encoded import Encoded
from rscc.classifiers.knn import NearestMeans, NearestWinners
from rscc.classifiers.planes import HighestPlane
from rscc.core.errors import InputError
from rscc.core.limits import Limit
from rscc.covariates.coding import Coding
from rscc.covariates.scaling import Scaling
from rscc.decisions.labels import GridLabels, space_of
from rscc.decisions.space import Space
from rscc.files import storage
from rscc.files.holding import held
from rscc.files.locations import Location
from rscc.policy.certificate import Certificate
from rscc.policy.evaluation import Evaluation
from rscc.policy.released.climbing import ClimbingSurrogate
from rscc.policy.released.joint import JointPosterior
from rscc.policy.released.joint_kernel import JointKernel
from rscc.policy.released.joint_prior import JointPrior, Rows
from rscc.policy.released.simplified import ReleasedFormula, ReleasedFormulas, ReleasedTree
from rscc.policy.released.surfaces import BestFeasible, HighestSurface
from rscc.policy.start import start_as_json, start_from_json
from rscc.policy.stored_grid import read_grid, split_grid
from rscc.runs.record import UNKNOWN, Runs
from rscc.simplification.expression import Expression
from rscc.simplification.simplified import Simplified
from rscc.surrogates.bowl.basis import Basis
from rscc.surrogates.bowl.kernel import CauchyKernel
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.noise import Noise
from rscc.surrogates.bowl.penalties import Penalised
from rscc.surrogates.bowl.posterior import BowlPosterior
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.surrogate import BowlSurrogate
from rscc.surrogates.bowl.warp import Warp
from rscc.surrogates.chance.curve import ChanceCurve
from rscc.surrogates.chance.posterior import ChancePosterior
from rscc.surrogates.chance.regression import Landmarks
from rscc.surrogates.chance.standardised import Standardised
from rscc.surrogates.doubting import DoubtingSurrogate
from rscc.surrogates.kernel import Kernel
from rscc.surrogates.known import KnownScore
from rscc.surrogates.listed import ListPosterior
from rscc.surrogates.numbered import Numbered
from rscc.surrogates.observations import Observations
from rscc.surrogates.planes import ExactPlane
from rscc.surrogates.prior import Prior, Trend
from rscc.surrogates.surrogate import Surrogate

# These names, and the fields of these classes, are part of the file format.
_RULES: dict[str, Any] = {
    "knn": NearestWinners,
    "knn_wto": NearestMeans,
    "planes": HighestPlane,
    "gp": HighestSurface,
    "feasible": BestFeasible,
    "encoded": Encoded,
    "simplified": Simplified,
    "surrogate": Surrogate,
    "doubting surrogate": DoubtingSurrogate,
    "grid surrogate": ClimbingSurrogate,
    "bowl surrogate": BowlSurrogate,
}
_KINDS: dict[str, Any] = _RULES | {
    "expression": Expression,
    "tree": ReleasedTree,
    "formulas": ReleasedFormulas,
    "formula": ReleasedFormula,
    "list model": ListPosterior,
    "scaling": Scaling,
    "prior": Prior,
    "kernel": Kernel,
    "trend": Trend,
    "observations": Observations,
    "joint model": JointPosterior,
    "joint prior": JointPrior,
    "joint kernel": JointKernel,
    "rows": Rows,
    "bowl model": BowlPosterior,
    "penalised": Penalised,
    "basis": Basis,
    "cauchy kernel": CauchyKernel,
    "ridge": Ridge,
    "warp": Warp,
    "link": Link,
    "noise": Noise,
    "exact plane": ExactPlane,
    "known": KnownScore,
    "limit": Limit,
    "chance": ChancePosterior,
    "standardised": Standardised,
    "chance curve": ChanceCurve,
    "landmarks": Landmarks,
}
# These stand for the policy's own in a rule's parts, which all share them.
_GRID, _CODING = {"shared": "systems"}, {"shared": "covariates"}
_OLD_GRID = "the grid"  # in format 3, whose parts held no text of the user's
_DECIDING = ("minimize", "delta", "rule", "grid", "model", "categories", "limits", "files")
_RUNS = {
    "contexts": ("run", "covariate"),
    "decisions": ("run", "decision"),
    "outputs": ("run",),
    "seconds": ("run",),
    "streams": ("run",),
}
_DATABASE = {
    "points": ("design_point", "covariate"),
    "winners": ("design_point",),
    "means": ("design_point", "system"),
    "variances": ("design_point", "system"),
    "counts": ("design_point", "system"),
    "scale": ("covariate",),
    "differences": ("design_point", "system"),  # these four only under common random numbers
    "difference_variances": ("design_point", "system"),
    "contrasts": ("design_point", "system"),
    "contrast_variances": ("design_point", "system"),
    "cubes": ("design_point", "system"),  # only from an adaptive fit
    "logged": ("design_point",),
    "systems": ("design_point", "system"),  # these two only from one on a grid
    "decisions": ("design_point", "system", "decision"),
    "slacks": ("constraint", "design_point", "system"),  # and these only with constraints
    "slack_variances": ("constraint", "design_point", "system"),
}


def write_policy(policy: Any, path: Path) -> None:
    """Save the fields of a `Policy`."""
    arrays: dict[str, tuple[tuple[str, ...], Any]] = {
        **({} if policy.grid else {"system": (("system",), policy.systems)}),
        "covariate": (("covariate",), policy.covariates),
        "span": (("end", "covariate"), policy.span),
        **{
            name: (dimensions, values)
            for name, dimensions in _DATABASE.items()
            if (values := getattr(policy.database, name)) is not None
        },
    }
    if policy.sample is not None:
        arrays["sample"] = (("context", "covariate"), policy.sample)
    runs = policy.run_table
    for name in _RUNS if runs else ():
        arrays[f"run_{name}"] = (_RUNS[name], getattr(runs, name))
    if runs and runs.named:
        arrays["output"] = (("output",), list(runs.named))
        arrays["run_named"] = (("run", "output"), np.transpose(list(runs.named.values())))
    attributes = {
        "minimize": policy.database.minimize,
        "delta": policy.database.delta,
        "replications": policy.replications,
        "provenance": policy.provenance,
        "certified": policy.certified,
        "rule": _split("rule", policy.rule, arrays),
        "grid": policy.grid and split_grid(policy.grid, arrays),
        "model": _split("model", policy.simplified, arrays),
        "categories": [[name, list(labels)] for name, labels in policy.categories.items()],
        "limits": [[key, vars(limit)] for key, limit in policy.limits.items()],
        "certificate": policy.certificate and _as_json(policy.certificate),
        "earlier_certificates": [_as_json(earlier) for earlier in policy.earlier_certificates],
        "evaluation": policy.evaluation and vars(policy.evaluation),
        "start": start_as_json(policy.start),
    }
    with storage.writing(path), storage.building(path, "policy") as folder:
        for name, (dimensions, values) in arrays.items():
            storage.write_array(folder, name, dimensions, values)
        # An array that is all zeros has no chunk, so only this list can tell that a copy lost one.
        files = sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
        attributes = json.loads(json.dumps({**attributes, "files": files}))
        metadata = {name: storage.read_root(folder / name) for name in arrays}
        chunks = {file: _digest((folder / file).read_bytes()) for file in files if "zarr.json" not in file}
        checksums = chunks | {"zarr.json": _of_root(attributes, metadata)}
        storage.commit(folder, "policy", {**attributes, "checksums": checksums}, arrays)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _of_root(attributes: dict[str, Any], arrays: dict[str, Any]) -> str:
    """A digest of all in the root document that decisions depend on."""
    return _digest(json.dumps([[attributes.get(key) for key in _DECIDING], arrays], sort_keys=True).encode())


def _check_whole(path: Path, attributes: dict[str, Any]) -> None:
    """Formats 1 to 3 have no checksums."""
    for file in attributes["files"]:
        (path / file).stat()
    for file, expected in (attributes["checksums"] if attributes["format_version"] > 3 else {}).items():
        if file == "zarr.json":
            if _of_root(attributes, storage.committed(storage.read_root(path))) != expected:
                raise ValueError("its zarr.json has been changed")
        elif _digest((path / file).read_bytes()) != expected:
            raise ValueError(f"the file {file} of the array {file.partition('/')[0]!r} fails its checksum")


def read_policy(path: Path) -> dict[str, Any]:
    """The fields of a saved `Policy`."""
    import zarr

    attributes = storage.read_attributes(path, "policy")
    try:
        _check_whole(path, attributes)
        arrays: Any = {
            name: np.asarray(array[...]) for name, array in zarr.open_group(path, mode="r").arrays()
        }
        rule, certificate, minimize = (attributes[key] for key in ("rule", "certificate", "minimize"))
        tables = {name: arrays[name] for name in _DATABASE if name in arrays}
        earlier = attributes.get("earlier_certificates", [])
        categories = {name: tuple(labels) for name, labels in attributes.get("categories", [])}
        coding = Coding(tuple(arrays["covariate"].tolist()), categories)
        version, table = attributes["format_version"], attributes.get("grid")
        systems = (
            GridLabels(read_grid(table, arrays, version).given(coding.names, categories))
            if table
            else tuple(arrays["system"].tolist())
        )
        arrays |= {"shared systems": space_of(systems), "shared covariates": coding}
        arrays |= {_OLD_GRID: space_of(systems)} if version < 4 else {}
        if "systems" in tables and "decisions" not in tables:  # format 3 kept the numbers alone
            tables["decisions"] = space_of(systems).rows(tables["systems"])
        if isinstance(rule := _join("rule", rule, arrays), ReleasedTree | ReleasedFormulas):
            rule = rule.simplified(space_of(systems), coding)
        return {
            "systems": systems,
            "covariates": coding.names,
            "categories": categories,
            "replications": attributes["replications"],
            "database": Database(
                **tables, minimize=minimize, delta=attributes.get("delta"), sizes=coding.sizes
            ),
            "rule": rule,
            "simplified": _join("model", attributes.get("model"), arrays),
            "run_table": _runs(arrays, space_of(systems)) if "run_outputs" in arrays else None,
            "span": arrays["span"],
            "sample": arrays.get("sample"),
            "limits": {key: _limit(key, *rest) for key, *rest in attributes.get("limits", [])},
            "provenance": attributes["provenance"],
            "certificate": certificate and _from_json(certificate, arrays),
            "earlier_certificates": tuple(_from_json(each, arrays) for each in earlier),
            "certified": attributes["certified"],
            "start": start_from_json(attributes.get("start")),
            "evaluation": (found := attributes.get("evaluation")) and Evaluation(**_with_tuples(found)),
        }
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error).replace(str(path), f"{path}")
        raise InputError(f"{path} is damaged ({cause}). Copy the whole folder again, or fit again.") from None


def _limit(key: str, fields: Any, unit: float = 0) -> Limit:
    """Up to format 3, a limit was a level, and a tolerance with its sign."""
    return Limit(key, 1 if unit > 0 else -1, fields, abs(unit)) if unit else Limit(**fields)


def _runs(arrays: dict[str, Any], space: Space) -> Runs:
    """Up to format 3, a run had its system's number, and no stream."""
    if "run_systems" in arrays:
        numbers = arrays["run_systems"]
        arrays = {
            **arrays,
            "run_decisions": space.rows(numbers),
            "run_streams": np.full(len(numbers), UNKNOWN),
        }
    named = (
        dict(zip(arrays["output"].tolist(), arrays["run_named"].T, strict=True))
        if "output" in arrays
        else None
    )
    return Runs(**{name: arrays[f"run_{name}"] for name in _RUNS}, named=named)


def record_test(location: Location, found: Certificate | Evaluation, provenance: dict[str, Any]) -> None:
    """Make this the certificate or evaluation of a saved policy, if that still has this provenance.

    Only the root document changes, and in one step, so a kill leaves the policy as it was or as it should be.
    """
    with held(location) as (path, *_), storage.writing(path):
        attributes = storage.read_attributes(path, "policy")
        if attributes["provenance"] != provenance:
            raise InputError(f"{path} now holds another policy than the one that was tested.")
        if isinstance(found, Evaluation):
            attributes["evaluation"] = vars(found)
        else:
            latest = json.loads(json.dumps(_as_json(found)))
            earlier = [*attributes.get("earlier_certificates", []), attributes["certificate"]]
            attributes["certificate"] = latest
            attributes["earlier_certificates"] = [each for each in earlier if each not in (None, latest)]
        # The arrays stay as their own format laid them out. These attributes are format 3's.
        storage.amend(path, "policy", attributes | {"format_version": max(attributes["format_version"], 3)})


def _as_json(certificate: Certificate) -> dict[str, Any]:
    failed = certificate.failed
    return {**vars(certificate), "failed": failed.tolist(), "has_labels": failed.dtype == object}


def _from_json(fields: dict[str, Any], arrays: dict[str, Any]) -> Certificate:
    """Format 1 kept the failed contexts in an array."""
    failed = fields["failed"] if "failed" in fields else arrays["certificate_failed"]
    plain = _with_tuples(fields)
    plain.pop("has_labels", None)
    plain["failed"] = np.array(failed, object if fields.get("has_labels") else float).reshape(
        -1, len(fields["covariates"])
    )
    return Certificate(**plain)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}


def _split(prefix: str, value: Any, arrays: dict[str, tuple[tuple[str, ...], Any]]) -> Any:
    """Add a rule's arrays to `arrays`, and return the rest of it as plain data. It may hold other rules."""
    if isinstance(value, int | float | str | None):
        return value
    if isinstance(value, np.ndarray):
        arrays[prefix] = (tuple(f"{prefix}_{axis}" for axis in range(value.ndim)), value)
        return None
    if isinstance(value, Numbered):
        return _split(prefix, value.listed, arrays)
    if isinstance(value, Space | Coding):
        return _CODING if isinstance(value, Coding) else _GRID
    if isinstance(value, tuple):
        return [_split(f"{prefix}_{i}", item, arrays) for i, item in enumerate(value)]
    kind = next((name for name, rule in _KINDS.items() if type(value) is rule), None)
    if kind is None:
        raise InputError(
            f"this policy's classifier ({type(value).__name__}) cannot be saved without a pickle. "
            'Use it in this process, or fit with the classifier "knn" or "gp".'
        )
    fields = (field.name for field in dataclasses.fields(value))
    return {"kind": kind} | {
        name: _split(f"{prefix}_{name}", getattr(value, name), arrays) for name in fields
    }


def _join(prefix: str, rest: Any, arrays: dict[str, Any]) -> Any:
    """The reverse of `_split`."""
    if prefix in arrays or (rest == _OLD_GRID and rest in arrays):
        return arrays[prefix if prefix in arrays else rest]
    if rest in (_GRID, _CODING):
        return arrays[f"shared {rest['shared']}"]
    if isinstance(rest, list):
        return tuple(_join(f"{prefix}_{i}", item, arrays) for i, item in enumerate(rest))
    if not isinstance(rest, dict):
        return rest
    kind = _KINDS[rest["kind"]]
    # A field that has a default may be newer than the store.
    stored = (f for f in dataclasses.fields(kind) if f.name in rest or f.default is dataclasses.MISSING)
    names = {field.name: f"{prefix}_{field.name}" for field in stored}
    return kind(
        **{
            key: arrays[name] if name in arrays else _join(name, rest[key], arrays)
            for key, name in names.items()
        }
    )
