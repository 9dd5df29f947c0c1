"""Opening results, and reducing them to the figures that people report."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rscc.core.arrays import Floats
from rscc.core.checks import as_path
from rscc.core.errors import InputError
from rscc.core.goodness import judged, no_acceptable
from rscc.files import storage

Results = xr.Dataset | str | os.PathLike[str]
_SELECTIONS_AT_ONCE = 2_000_000


def open_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a results store. Nothing is read until it is used."""
    path = as_path("results", path)
    storage.read_attributes(path, "results")
    try:
        dataset: xr.Dataset = xr.open_zarr(path, chunks=None, consolidated=True)
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Copy the whole folder again, or run the study again."
        ) from None
    return dataset


def as_dataset(results: Results) -> xr.Dataset:
    """Results with all three of their dimensions, from a path or from any selection of a dataset."""
    dataset = results if isinstance(results, xr.Dataset) else open_results(results)
    if "study" not in dataset.attrs or "done" not in dataset:
        raise InputError(
            "this dataset is not a study's results. Give what Study.run or open_results returns."
        )
    for name in ("problem", "procedure", "macrorep"):
        if name not in dataset.dims:
            dataset = dataset.expand_dims(name)
    return dataset if dataset["done"].dtype == bool else _unmasked(dataset)


def _unmasked(dataset: xr.Dataset) -> xr.Dataset:
    """Undo what `where` does to types and dimensions. What it masked counts as not done."""
    restored = {"done": dataset["done"] == 1}
    if "selection" in dataset:
        restored["selection"] = dataset["selection"].fillna(-1).astype(np.int16)
    for name in (name for name in ("true_mean", "true_slack", "test_covariates") if name in dataset):
        values = dataset[name]
        for added in {"procedure", "macrorep"} & set(values.dims):
            values = values.reduce(np.fmax.reduce, added)
        restored[name] = values
    return dataset.assign(restored)


def summarize(*results: Results) -> pd.DataFrame:
    """A row for each (problem, procedure) cell of these results, from its finished macroreplications.

    The columns are `study`, `problem`, `procedure`; `done`, `total` and `failed`; `epgs` and `enr`, each with
    its 95% t interval across macroreplications in `_low` and `_high`; `median_replications`; `mean_gap`;
    `estimated`, true where the true means were themselves simulated; `certified`, the share of certified
    policies; `published_epgs` and `published_enr`; `infeasible`, the share of test points where every system
    is unacceptable; and `failed_calls`, the simulator's calls that were retried or replaced.
    What does not apply is NaN.
    """
    return pd.DataFrame([row for each in results for row in _rows(as_dataset(each))])


def pointwise_pgs(results: Results) -> xr.DataArray:
    """At each test point, the share of finished macroreplications that selected a good system.

    The dimensions are (problem, procedure, test_point), less any that `results` has selected away.
    """
    dataset = as_dataset(results)
    if "selection" not in dataset:
        raise InputError(
            "pointwise PGS needs the selection grid. Run the study without keep_selections = false."
        )
    sizes = dataset.sizes
    pgs = np.full((sizes["problem"], sizes["procedure"], sizes["test_point"]), np.nan)
    step, points = max(1, _SELECTIONS_AT_ONCE // sizes["test_point"]), np.arange(sizes["test_point"])
    for i in range(sizes["problem"]):
        problem = dataset.isel(problem=i)
        means = _per_system(problem, "true_mean")
        if not means.size:  # the whole problem was masked
            continue
        slack = _per_system(problem, "true_slack")
        _, good = judged(
            means, bool(problem["minimize"]), float(problem["delta"]), slack if slack.size else None
        )
        for j in range(sizes["procedure"]):
            cell = problem.isel(procedure=j)
            done, hits = cell["done"].values, np.zeros(len(points))
            for start in range(0, len(done), step):
                if (finished := done[start : start + step]).any():
                    hits += good[points, cell["selection"][start : start + step].values[finished]].sum(axis=0)
            if done.any():
                pgs[i, j] = hits / done.sum()
    coordinates = {name: values for name, values in dataset.coords.items() if "macrorep" not in values.dims}
    array = xr.DataArray(pgs, coordinates, ("problem", "procedure", "test_point"), name="pointwise_pgs")
    return array.squeeze(
        [d for d in ("problem", "procedure") if isinstance(results, xr.Dataset) and d not in results.dims]
    )


def _per_system(problem: xr.Dataset, name: str) -> Floats:
    """One problem's values at the test points, without the padding. It is empty if there are none."""
    if name not in problem or not {"test_point", "system"} <= set(problem[name].dims):
        return np.empty((0, 0))
    values = problem[name].values.reshape(-1, problem.sizes["test_point"], problem.sizes["system"])[0]
    return np.asarray(values[:, ~np.isnan(values[0])])


def _rows(dataset: xr.Dataset) -> Iterator[dict[str, Any]]:
    study = dataset.attrs["study"]
    failed = {(failure["problem"], failure["procedure"]) for failure in dataset.attrs["failures"]}
    names = [
        name
        for name in ("done", "pgs", "replications", "mean_gap", "certified", "failed_calls")
        if name in dataset
    ]
    for i, problem in enumerate(dataset["problem"].values.tolist()):
        part = dataset.isel(problem=i)
        slack = _per_system(part, "true_slack")
        # `done` is read first, so that a run in progress cannot add a mark whose values were not seen.
        arrays = {name: part[name].transpose("procedure", "macrorep").values for name in names}
        for j, procedure in enumerate(dataset["procedure"].values.tolist()):
            done = arrays["done"][j].astype(bool)
            values = {name: array[j][done] for name, array in arrays.items()}
            published = study["published"].get(problem, {}).get(procedure, {})
            yield {
                "study": study["name"],
                "problem": problem,
                "procedure": procedure,
                "done": int(done.sum()),
                "total": len(done),
                "failed": (problem, procedure) in failed,
                **_interval("epgs", values["pgs"], highest=1),
                **_interval("enr", values["replications"], highest=np.inf),
                "median_replications": float(np.median(values["replications"])) if done.any() else np.nan,
                "mean_gap": _mean(values["mean_gap"]),
                "estimated": bool(part["estimated"]),
                "certified": _mean(values.get("certified", np.empty(0))),
                "published_epgs": published.get("epgs", np.nan),
                "published_enr": published.get("enr", np.nan),
                "infeasible": _mean(no_acceptable(slack)) if slack.size else np.nan,
                "failed_calls": int(values.get("failed_calls", np.empty(0)).sum()),
            }


def _mean(values: Any) -> float:
    return float(values.mean()) if len(values) else np.nan


def _interval(name: str, values: Floats, highest: float) -> dict[str, float]:
    from scipy.special import stdtrit

    n, mean = len(values), _mean(values)
    half = float(stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n)) if n > 1 else np.nan
    low, high = np.clip([mean - half, mean + half], 0, highest).tolist()
    return {name: mean, f"{name}_low": low, f"{name}_high": high}
