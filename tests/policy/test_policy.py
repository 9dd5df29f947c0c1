"""Predicting, saving and loading."""

import json
import subprocess
import sys
import warnings
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import command, toy, write

import rscc
from rscc.designs import KMeans, Points


@pytest.fixture
def policy():
    """Selects "=big" where load > 0.5."""
    covariates = {"load": stats.uniform(), "Other Thing": stats.uniform()}
    problem = toy(systems={"small": 0, "=big": 1, "bad": 2}, covariates=covariates)
    return rscc.RSCC(design=Points([[0.2, 0.5], [0.8, 0.5]])).fit(problem)


def test_one_point_in_any_form_gives_an_int(policy):
    named = {"extra": "text", "other_thing": 0.1, "LOAD": 0.9}
    row = namedtuple("Row", ["other_thing", "load"])(0.1, 0.9)
    for point in ([0.9, 0.1], (0.9, 0.1), np.array([0.9, 0.1]), named, pd.Series(named), row):
        chosen = policy.predict(point)
        assert type(chosen) is int
        assert policy.systems[chosen] == "=big"


def test_many_points_in_any_form_give_an_array(policy):
    frame = pd.DataFrame({"note": ["a", "b"], "other thing": [0.9, 0.1], "load": [0.1, 0.9]})
    rows = [[0.1, 0.9], [0.9, 0.1]]
    forms = (
        rows,
        pd.DataFrame(rows),
        frame,
        frame.to_records(),
        frame.to_dict("records"),
        {"load": [0.1, 0.9], "Other Thing": 0.5},
    )
    assert [policy.predict(form).tolist() for form in forms] == [[0, 1]] * len(forms)
    assert policy.predict(np.empty((0, 2))).shape == (0,)


def test_xarray_keeps_its_labels(policy):
    grid = xr.Dataset(coords={"other_thing": [0.1, 0.2, 0.9], "load": [0.1, 0.9]})
    assert policy.predict(grid).sel(other_thing=0.9).values.tolist() == [0, 1]
    array = xr.DataArray([[0.9, 0.1], [0.1, 0.9]], {"name": ["Other Thing", "load"], "day": [5, 6]})
    assert policy.predict(array).to_series().to_dict() == {5: 0, 6: 1}
    assert policy.predict(xr.DataArray([[0.9, 0.1]], dims=("row", "covariate"))).values.tolist() == [1]


@pytest.mark.parametrize(
    ("contexts", "message"),
    [
        ([1, 2, 3], "Give 2 values for each"),
        ([[0.1, np.nan]], "Other Thing is nan in row 0"),
        ({"lod": 1, "Other Thing": 1}, "lod"),
        (np.ma.array([0.1, 0.2], mask=[1, 0]), "load is nan"),
        (["a", "b"], "must be numbers"),
        ({"load": [1, 2], "Other Thing": [1, 2, 3]}, "same length"),
    ],
)
def test_bad_contexts_get_a_message(policy, contexts, message):
    with pytest.raises(rscc.InputError, match=message):
        policy.predict(contexts)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda policy: rscc.Empirical(np.ma.array([1.0, 2.0], mask=[0, 1])), "x1 is nan in row 1"),
        (lambda policy: policy.predict(np.zeros(2, "datetime64[D]")), "holds dates"),
        (lambda policy: policy.save(None), "must be a path"),
        (lambda policy: rscc.summarize(policy), "must be a path"),
        (lambda policy: rscc.certify(toy(), policy), "must be an rscc.Problem"),
        (lambda policy: rscc.RSCC(design=KMeans(2)).fit(toy(), map=4), "built-in map"),
        (
            lambda policy: rscc.Empirical(pd.DataFrame({"day": pd.date_range("2020", periods=2)})),
            "holds dates",
        ),
        (lambda policy: rscc.write_report(policy, path=write("study.toml", "mine")), "will not be replaced"),
        (lambda policy: policy.save("all/p.zarr") or rscc.load_policy("all"), "such as all/p.zarr"),
    ],
)
def test_mistaken_arguments_get_a_message(policy, folder, call, message):
    with pytest.raises(rscc.InputError, match=message):
        call(policy)


@pytest.mark.parametrize(
    ("load", "message"), [(1.1, "load = 1.1 is outside"), (50, "load = 50 is far outside")]
)
def test_inputs_outside_the_range_warn_once(policy, load, message):
    policy = replace(policy)
    policy.predict([1, 0])
    with pytest.warns(rscc.RsccWarning, match=message) as caught:
        policy.predict([load, 0.5])
        policy.predict([60, 0.5])
    assert len(caught) == 1


@pytest.mark.parametrize(
    "procedure",
    [
        rscc.RSCC(design=KMeans(9), classifier=rscc.classifiers.KNN(3)),
        rscc.RSCC(design=KMeans(9), classifier="gp", selector="oracle"),
        rscc.TSPlus(design=KMeans(9)),
        rscc.KNNWtO(design=KMeans(9), k=2, n=1),
        rscc.Certified(),
    ],
)
def test_a_policy_comes_back_whole(procedure, tmp_path):
    problem = rscc.problems.inventory()
    policy, points = procedure.fit(problem, seed=5), problem.covariates.sample(500, np.random.default_rng(0))
    policy.save(tmp_path / "p.zarr")
    loaded = rscc.load_policy(tmp_path / "p.zarr")
    assert loaded.predict(points).tolist() == policy.predict(points).tolist()
    np.testing.assert_equal(vars(loaded.database), vars(replace(policy.database, scaling=None)))
    for name in ("systems", "covariates", "replications", "provenance", "certified"):
        assert getattr(loaded, name) == getattr(policy, name)
    assert repr(loaded.certificate) == repr(policy.certificate)
    with warnings.catch_warnings(action="error"):
        assert xr.open_zarr(tmp_path / "p.zarr").counts.sum() == policy.database.counts.sum()


def test_loading_imports_no_cluster_and_no_compiler(policy, folder):
    policy.save("p.zarr")
    script = "import rscc, sys; print(rscc.load_policy('p.zarr').predict([.9, .1]), *sys.modules)"
    chosen, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert chosen == "1"
    assert not {"dask", "distributed", "numba", "rscc.simulation", "rscc.problems"} & set(modules)


def test_saving_replaces_only_a_policy(policy, folder):
    policy.save("p.zarr")
    policy.save("p.zarr")
    thesis = write("thesis/draft.txt", "precious")
    with pytest.raises(rscc.InputError, match="will not be replaced"):
        policy.save("thesis")
    assert thesis.read_text() == "precious"


def test_a_damaged_or_newer_policy_is_refused(policy, folder):
    policy.save("p.zarr")
    (folder / "p.zarr/rule_winners/c/0").unlink()
    with pytest.raises(rscc.InputError, match="damaged"):
        rscc.load_policy("p.zarr")
    root = json.loads((folder / "p.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    (folder / "p.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(rscc.InputError, match="upgrade rscc"):
        rscc.load_policy("p.zarr")


def test_the_predict_command(policy, folder):
    policy.save("p.zarr")
    done = command("predict", "p.zarr", "-", input="id;Other thing;LOAD\n007;0,5;0,90\n008;0,5;0,1\n")
    assert done.stdout == "id;Other thing;LOAD;selection\n007;0,5;0,90;'=big\n008;0,5;0,1;small\n"

    write("bad.csv", "load,other thing\n0.1,0.2\nn/a,0.3\n")
    failed = command("predict", "p.zarr", "bad.csv", "-o", "out.csv", status=2)
    assert "line 3" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert not (folder / "out.csv").exists()
