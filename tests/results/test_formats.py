"""Stores and policies of every released format open whole, with the digests that they were written with."""

import hashlib
import json
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import ROOT, toy, toy_grid, write

import rscc
from rscc.core.revisions import GP_CLASSIFIER, ONLY_WITH, REVISIONS, SKEWED_DISTANCES
from rscc.decisions.grid import Grid
from rscc.files.storage import FORMAT_VERSIONS, read_root
from rscc.policy.released.grid import ReleasedGrid

RELEASED = sorted((ROOT / "tests/fixtures").glob("format-*"))
POLICIES = [policy for release in RELEASED for policy in sorted(release.glob("policy-*.zarr"))]
# Format 2 again, with labels, constraints, a heavy tail and earlier runs. Each comes with its selections.
LAST = ROOT / "tests/fixtures/last-of-format-2"
# Format 3 again, with grids whose `where` is sparse, uncounted, or decided by rounding.
THIRD = LAST.with_name("last-of-format-3")
CLINIC = [
    policy
    for folder in (LAST.with_name("clinic"), LAST, LAST.with_name("surrogates"), THIRD)
    for policy in sorted(folder.glob("policy-*.zarr"))
]


def digests(values):
    return {
        name: hashlib.sha256(json.dumps(np.asarray(value).tolist()).encode()).hexdigest()[:12]
        for name, value in values.items()
    }


def contents_of_results(results):
    return digests({**results.variables, "attributes": json.dumps(results.attrs, sort_keys=True)})


def contents_of_policy(policy):
    certificate = (
        {f"certificate.{k}": v for k, v in vars(policy.certificate).items()} if policy.certificate else {}
    )
    runs = policy.runs.add_prefix("runs.").to_dict("list") if policy.runs is not None else {}
    earlier = {"earlier": [repr(each) for each in policy.earlier_certificates]}
    public = {name: getattr(policy, name) for name in ("systems", "covariates", "replications", "certified")}
    return digests(
        {
            **vars(policy.database),
            **certificate,
            **runs,
            **earlier,
            **public,
            "provenance": json.dumps(policy.provenance),
        }
    )


def expected(path):
    return json.loads((path.parent / "expected.json").read_text())[path.name]


@pytest.mark.parametrize("release", RELEASED, ids=lambda path: path.name)
def test_a_results_store_opens_whole(release):
    path = release / "study.zarr"
    assert contents_of_results(rscc.open_results(path)) == expected(path)
    assert xr.open_zarr(path).done.all()
    assert rscc.summarize(path).published_enr.max() == 480


@pytest.mark.filterwarnings("ignore:.*is outside the range")
@pytest.mark.parametrize("path", POLICIES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_policy_opens_whole_and_selects_as_it_did(path):
    policy = rscc.load_policy(path)
    assert contents_of_policy(policy).items() >= expected(path).items()
    stored = rscc.open_results(path.with_name("study.zarr"))
    stored = stored.sel(
        problem=policy.provenance["problem"], procedure=policy.provenance["procedure_name"], macrorep=1
    )
    assert policy.predict(stored.test_covariates.values).tolist() == stored.selection.values.tolist()


@pytest.mark.filterwarnings("ignore:no system is expected")
@pytest.mark.parametrize("path", CLINIC, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_so_does_one_with_categories_and_constraints(path):
    policy, known = rscc.load_policy(path), expected(path)
    if known["contents"]:  # they hold every system's label, so a huge grid has none
        assert contents_of_policy(policy).items() >= known["contents"].items()
    assert policy.predict(known["contexts"]).tolist() == known["selections"]
    if "decisions" in known:
        assert policy.decide(known["contexts"]).values.tolist() == known["decisions"]
        assert len(policy.systems) == known["count"]


@pytest.mark.parametrize("path", [each / "study.zarr" for each in (LAST.with_name("clinic"), LAST, THIRD)])
def test_so_do_such_results(path):
    assert contents_of_results(rscc.open_results(path)) == expected(path)


def test_there_is_a_fixture_for_each_released_kind_of_policy():
    """A format counts as released once it has a fixture."""
    paths, since = (*POLICIES, *CLINIC), {"bowl surrogate": 4, "doubting surrogate": 4}
    released = max(read_root(path)["attributes"]["format_version"] for path in paths)
    rules = [rscc.load_policy(path).rule for path in paths]
    assert {type(each) for rule in rules for each in (rule, getattr(rule, "rule", rule))} == {
        kind for name, kind in rscc.policy.store._RULES.items() if since.get(name, 1) <= released
    }


def test_an_old_certificate_is_shown_as_assuming_normal_output():
    certificate = rscc.load_policy(RELEASED[0] / "policy-certified.zarr").certificate
    assert "assumes normal output" in rscc.format_certificate(certificate)


def study_of(release):
    """The fixtures' study, with the procedures that have been revised since under new names."""
    text = (release / "study.toml").read_text()
    text = text.replace('name = "gp"', 'name = "gp 2"').replace("gp = {", '"gp 2" = {')
    for use in ("certified", "adaptive"):
        text = text.replace(f'use = "{use}"', f'use = "{use}"\nname = "{use} 2"')
    return text


@pytest.mark.filterwarnings("ignore:.*was begun with NumPy")
@pytest.mark.parametrize("release", [*RELEASED, LAST, THIRD], ids=lambda path: path.name)
def test_an_old_store_grows_into_what_a_fresh_run_gives(release, tmp_path):
    shutil.copytree(release / "study.zarr", tmp_path / "old/study.zarr")
    study = rscc.Study.from_toml(write(tmp_path / "study.toml", study_of(release)))
    grown, fresh = (study.run(tmp_path / out, macroreplications=3, workers=0) for out in ("old", "new"))
    grown, batches = grown.sel(procedure=fresh.procedure), ["batch_pgs", "batch_gap"]
    unknown = ["seconds", *batches, "true_mean_error", "best_mean_error"]  # of what was stored before
    xr.testing.assert_allclose(*(each.drop_vars(unknown, errors="ignore") for each in (grown, fresh)))
    xr.testing.assert_allclose(*(each[batches].isel(macrorep=-1) for each in (grown, fresh)))
    assert grown.attrs["format_version"] == FORMAT_VERSIONS["results"]


def test_a_cell_whose_method_was_revised_is_kept_but_not_topped_up(tmp_path):
    store = shutil.copytree(RELEASED[0] / "study.zarr", tmp_path / "study.zarr")
    study = rscc.Study.from_toml(RELEASED[0] / "study.toml")
    assert study.run(tmp_path, workers=0).done.all()
    with pytest.raises(
        rscc.InputError,
        match=r"procedure 'gp' \(and 1 more\) gives .* --redo gp --redo certified\n.*new `name`",
    ):
        study.run(tmp_path, macroreplications=3, workers=0)
    assert rscc.open_results(store).pgs.equals(rscc.open_results(RELEASED[0] / "study.zarr").pgs)


class Own:
    def __init__(self, classifier):
        self.inner = classifier

    def fit(self, problem, *, seed):
        return rscc.RSCC(design=rscc.designs.IID(4), classifier=self.inner).fit(problem, seed=seed)


def test_nor_is_that_of_a_users_procedure_which_turns_out_to_use_one(tmp_path, monkeypatch):
    study = rscc.Study(
        problems=[toy()], procedures={name: Own(name) for name in ("knn", "gp")}, test_points=9
    )
    with monkeypatch.context() as earlier:
        earlier.setitem(REVISIONS, GP_CLASSIFIER, 1)
        study.run(tmp_path, macroreplications=1, workers=0)
    with pytest.raises(rscc.RunError, match="uses the gp classifier, which gives other numbers"):
        study.run(tmp_path, macroreplications=2, workers=0)
    assert rscc.open_results(tmp_path / "study.zarr").done.sum("macrorep").values.tolist() == [[2, 1]]


def test_nor_is_a_design_on_a_heavy_tail_while_one_on_other_covariates_is(tmp_path, monkeypatch):
    problems = {"even": toy(), "heavy": toy(covariates={"x": stats.lognorm(3)})}
    study = rscc.Study(
        problems=problems, procedures=[rscc.RSCC(design=rscc.designs.KMeans(4))], test_points=9
    )
    with monkeypatch.context() as earlier:
        earlier.setitem(REVISIONS, SKEWED_DISTANCES, 1)
        study.run(tmp_path, macroreplications=1, workers=0)
    with pytest.raises(rscc.RunError, match="uses the distance between heavy-tailed covariates"):
        study.run(tmp_path, macroreplications=2, workers=0)
    assert rscc.open_results(tmp_path / "study.zarr").done.sum("macrorep").values.tolist() == [[2], [1]]


def test_an_adaptive_cell_of_the_last_release_is_not_topped_up(tmp_path):
    shutil.copytree(LAST / "study.zarr", tmp_path / "study.zarr")
    text = (LAST / "study.toml").read_text().replace('name = "gp"', 'name = "gp 2"')
    with pytest.raises(rscc.InputError, match=r"procedure 'adaptive' gives other numbers"):
        rscc.Study.from_toml(write(tmp_path / "study.toml", text)).run(
            tmp_path, macroreplications=3, workers=0
        )


def limited_toy():
    plain = toy()
    return toy(
        simulate=lambda x, system, rng: {"y": plain.simulate(x, system, rng)},
        mean=lambda points: {"y": plain.mean(points)},
        objective="y",
        constraints={"y": rscc.AtMost(5, tolerance=1)},
    )


@pytest.mark.filterwarnings("ignore::rscc.RsccWarning")
@pytest.mark.parametrize("revised", [toy_grid, limited_toy])
def test_nor_is_an_adaptive_cell_on_a_grid_or_with_limits_while_a_plain_one_is(
    revised, tmp_path, monkeypatch
):
    problems, fit = {"list": toy(), "revised": revised()}, {"fit": rscc.Adaptive(budget=150)}

    def done(names, count, folder=tmp_path, **options):
        study = rscc.Study(problems={name: problems[name] for name in names}, procedures=fit, test_points=3)
        results = study.run(folder, macroreplications=count, workers=0, **options)
        return results.done.sum("macrorep").values.ravel().tolist()

    with monkeypatch.context() as earlier:
        for method in ONLY_WITH:
            earlier.setitem(REVISIONS, method, 1)
        done(problems, 1)
        done(["list"], 1, tmp_path / "plain")
    with pytest.raises(
        rscc.InputError, match=r"on problem 'revised', procedure 'fit' gives .* add --redo fit\n"
    ):
        done(problems, 2)
    assert done(["list"], 2) == [2, 1]
    with pytest.raises(rscc.InputError, match="gives other numbers"):
        done(["revised"], 2)
    assert done(problems, 1, redo="revised") == [2, 1]
    assert done(problems, 2) == [2, 2]
    assert done(problems, 1, tmp_path / "plain") == [1, 1]


def test_a_grid_whose_where_now_allows_other_systems_is_refused(tmp_path):
    tenths = [i / 10 for i in range(11)]
    decisions, where = dict.fromkeys("abc", tenths), "1 - a - b - c == 0"

    def run(kind, **options):
        problem = toy_grid(
            systems=kind(decisions, where=where),
            simulate=lambda x, shares, rng: shares["a"] + rng.normal(),
            mean=lambda X, shares: shares["a"],
        )
        fit = rscc.KNNWtO(design=rscc.designs.IID(2), n=1)
        study = rscc.Study(problems={"p": problem}, procedures=[fit], macroreplications=1, test_points=3)
        return study.run(tmp_path, workers=0, **options)

    run(ReleasedGrid)
    root = tmp_path / "study.zarr/zarr.json"  # in the release, that class had today's name
    root.write_text(root.read_text().replace("ReleasedGrid", "Grid"))
    with pytest.raises(rscc.InputError, match=r"(?s)right to the decimal.* 66 in place of 34.* --redo p\n"):
        run(Grid)
    assert run(Grid, redo="p").true_mean.count("system").min() == 66


@pytest.mark.filterwarnings("ignore::rscc.RsccWarning")
@pytest.mark.parametrize("path", sorted(LAST.glob("policy-*.zarr")), ids=lambda path: path.name)
def test_a_released_policy_still_explains_simplifies_and_saves(path, tmp_path):
    policy, known = rscc.load_policy(path), expected(path)
    table = policy.explain(known["contexts"])
    assert [policy.systems[j] for j in known["selections"]] == table[table.selected].system.tolist()
    # A tree follows the surrogate. On a heavy tail, that knows better than the released rule.
    assert np.mean(policy.simplify(8).choose(policy.sample) == policy.surrogate.choose(policy.sample)) > 0.6
    policy.save(tmp_path / "again.zarr")
    assert (
        rscc.load_policy(tmp_path / "again.zarr").predict(known["contexts"]).tolist() == known["selections"]
    )


def test_a_newer_format_is_refused(tmp_path):
    root = shutil.copytree(RELEASED[-1] / "study.zarr", tmp_path / "study.zarr") / "zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["format_version"] = FORMAT_VERSIONS["results"] + 1
    root.write_text(json.dumps(document))
    with pytest.raises(rscc.InputError, match=r"newer release: upgrade rscc"):
        rscc.open_results(root.parent)
    with pytest.raises(rscc.InputError, match=r"newer release: upgrade rscc"):
        rscc.run_studies(RELEASED[-1] / "study.toml", out=tmp_path)
