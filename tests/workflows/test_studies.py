"""Running studies: what is stored, what it depends on, and users' own parts."""

import shlex
import subprocess
import sys

import numpy as np
import pytest
from support import assert_same_results, command, toy, within_error, write

import rscc
from rscc.designs import IID, KMeans, LatinHypercube

PROBLEMS = {"inventory": rscc.problems.inventory(), "toy": toy()}
PROCEDURES = {
    "RSCC": rscc.RSCC(design=LatinHypercube(5)),
    "GP": rscc.RSCC(design=KMeans(5), classifier="gp"),
    "TS+": rscc.TSPlus(design=LatinHypercube(8)),
}


def study(**changes):
    settings = {"problems": PROBLEMS, "procedures": PROCEDURES, "macroreplications": 9, "test_points": 300}
    return rscc.Study(**{**settings, **changes})


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return study().run(tmp_path_factory.mktemp("results"), workers=0)


@pytest.mark.parametrize("where", [{"workers": 1, "batch_size": 4}, {"workers": 2}])
def test_results_do_not_depend_on_workers_or_batching(where, results, tmp_path):
    assert_same_results(study().run(tmp_path, **where), results)


def test_results_do_not_depend_on_order_or_on_other_entries(results, tmp_path):
    problems = {"other": rscc.problems.benchmark(d=1, p=2), **dict(reversed(PROBLEMS.items()))}
    procedures = {"other": rscc.RSCC(design=IID(2)), **dict(reversed(PROCEDURES.items()))}
    shuffled = study(problems=problems, procedures=procedures).run(tmp_path, workers=0)
    assert_same_results(shuffled.sel(problem=list(PROBLEMS), procedure=list(PROCEDURES)), results)
    assert not study(seed=1).run(tmp_path / "seed", workers=0).replications.equals(results.replications)


def test_the_scores_follow_from_the_stored_grid(results):
    assert results.selection.dtype == np.int8
    toy_results = results.sel(problem="toy")
    assert toy_results.true_mean.isnull().all("test_point").values.tolist() == [False] * 3 + [True] * 5
    assert toy_results.test_covariates.isnull().all("test_point").values.tolist() == [False, True]
    for problem in PROBLEMS:
        one = results.sel(problem=problem).load()
        gaps = one.true_mean.max("system") - one.true_mean.isel(system=one.selection)
        np.testing.assert_allclose(one.mean_gap, gaps.mean("test_point"), atol=1e-12)
        np.testing.assert_allclose(one.pgs, (gaps < one.delta).mean("test_point"))
        np.testing.assert_allclose(rscc.pointwise_pgs(one), (gaps < one.delta).mean("macrorep").T)


def test_the_summary_has_t_intervals(results):
    row = rscc.summarize(results).iloc[0]
    costs = results.replications[0, 0].values
    half = 2.306004 * costs.std(ddof=1) / 3
    assert [row.enr_low, row.enr, row.enr_high] == pytest.approx(costs.mean() + np.array([-half, 0, half]))


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_fit_gives_the_policy_of_a_macroreplication(procedure, results):
    policy = study().fit(problem="inventory", procedure=procedure, macrorep=7, workers=0)
    stored = results.sel(problem="inventory", procedure=procedure, macrorep=7)
    assert policy.predict(stored.test_covariates).values.tolist() == stored.selection.values.tolist()
    assert policy.replications == stored.replications
    serial = PROCEDURES[procedure].fit(PROBLEMS["inventory"], seed=policy.provenance["seed"])
    assert serial.database.means.tolist() == policy.database.means.tolist()


def test_the_fit_command_on_a_cluster_gives_it_too(folder):
    stored = (
        rscc.Study.from_toml("table3")
        .run(macroreplications=8, workers=0)
        .isel(problem=0, procedure=1, macrorep=7)
    )
    which = "--procedure", stored.procedure.item(), "--macrorep", 7
    command("fit", "table3", *which, "-o", "p.zarr", "--workers", 1)
    assert (
        rscc.load_policy("p.zarr").predict(stored.test_covariates.values).tolist()
        == stored.selection.values.tolist()
    )


def test_plain_xarray_opens_a_store_with_no_warning(results):
    script = (
        "import sys; sys.modules['rscc'] = None; import xarray;"  # as if rscc were not installed
        "print(xarray.open_zarr(sys.argv[1]).load().pgs.size)"
    )
    assert (
        subprocess.check_output(
            [sys.executable, "-W", "error", "-c", script, results.encoding["source"]]
        ).strip()
        == b"54"
    )


def test_the_grid_can_be_left_out(results, tmp_path):
    lean = study(keep_selections=False).run(tmp_path, workers=0)
    assert_same_results(lean, results.drop_vars("selection"))
    with pytest.raises(rscc.InputError, match="keep_selections"):
        rscc.pointwise_pgs(lean)


def test_estimated_means_are_marked_and_simulated_once(tmp_path):
    simulate = toy().simulate
    problem = toy(mean=None, simulate=lambda *a: -simulate(*a), minimize=True)
    estimated = study(problems=[problem], reference_replications=30, macroreplications=2)
    results = estimated.run(tmp_path, workers=0)
    errors = results.true_mean[0].values + toy().mean(results.test_covariates[0].values)
    assert within_error(errors.ravel(), 0)
    assert within_error(errors.ravel() ** 2, 1 / 30)
    assert results.estimated.all()
    assert results.pgs.min() > 0.7
    assert "estimated" in rscc.format_summary(results)


def test_a_certified_study_stores_which_policies_were_certified(tmp_path):
    procedures = {
        "rich": rscc.Certified(),
        "poor": rscc.Certified(max_replications=2000),
        "plain": PROCEDURES["RSCC"],
    }
    results = study(problems=[PROBLEMS["inventory"]], procedures=procedures, macroreplications=2).run(
        tmp_path, workers=0
    )
    np.testing.assert_equal(rscc.summarize(results).certified.values, [1, 0, np.nan])


OWN_PARTS = """\
    import numpy as np
    import rscc
    from scipy import stats

    def simulate(x, system, rng):
        if x[0] > LIMIT:
            raise ValueError("too busy")
        return system * (x[0] - 0.5) + 0.01 * rng.normal()

    LIMIT = 2
    problem = rscc.Problem(
        systems=[0, 1], covariates={"x": stats.uniform()}, simulate=simulate, delta=9,
        mean=lambda X: (X - 0.5) * [0, 1],
    )

    class Line:
        def __init__(self, m):
            self.m = m
        def points(self, covariates, rng):
            return covariates.quantiles(np.linspace(0.1, 0.9, self.m)[:, None])

    class BestOfFirstStage:
        def select(self, sampler, *, delta, alpha, n0):
            return sampler.draw(n0).mean(axis=0).argmax()

    class Threshold:
        def train(self, database, rng):
            self.cut = database.points[:, 0].mean()
            return self
        def predict(self, points):
            return (points[:, 0] > self.cut).astype(int)

    class Peeking:
        def fit(self, problem, *, seed):
            return problem.mean(np.zeros((1, 1)))
    """
OWN_STUDY = """\
    macroreplications = 2
    test_points = 200
    [[problem]]
    use = "parts.py:problem"
    delta = 0.05
    [[procedure]]
    name = "own parts"
    use = "rscc"
    n0 = 3
    design = { use = "parts.py:Line", m = 4 }
    selector = "parts.py:BestOfFirstStage"
    classifier = "parts.py:Threshold"
    [[procedure]]
    name = "tree"
    use = "rscc"
    design = { use = "parts.py:Line", m = 4 }
    classifier = { use = "sklearn.tree:DecisionTreeClassifier", max_depth = 1 }
    """


def test_own_parts_run_on_a_cluster_and_fit_refuses_to_pickle_them(folder):
    write("project/parts.py", OWN_PARTS)
    own = rscc.Study.from_toml(write("project/study.toml", OWN_STUDY))
    results = own.run(workers=1)
    assert results.delta.item() == 0.05
    assert (results.pgs == 1).all()
    assert results.replications[0, 0].values.tolist() == [24, 24]

    write("project/parts.py", OWN_PARTS.replace("LIMIT = 2", "LIMIT = -1"))  # any simulation would now fail
    with pytest.raises(rscc.InputError, match="without a pickle"):
        rscc.Study.from_toml("project/study.toml").fit(procedure="tree", out="p.zarr")


def test_a_procedure_never_sees_the_true_means(folder):
    write("parts.py", OWN_PARTS)
    write("study.toml", OWN_STUDY + '[[procedure]]\nuse = "parts.py:Peeking"')
    with pytest.raises(rscc.RunError, match="'NoneType' object is not callable"):
        rscc.run_studies("study.toml", workers=0)


def test_a_failure_comes_with_the_command_that_replays_it(folder):
    write("parts.py", OWN_PARTS.replace("LIMIT = 2", "LIMIT = 0.8"))
    write("my study.toml", OWN_STUDY)
    message = command("run", "my study.toml", "--workers", 1, status=1).stderr
    replay = next(line for line in message.splitlines() if line.startswith("  rscc fit"))
    for text in (message, command(*shlex.split(replay)[1:], status=1).stderr):
        for part in ("problem 'problem'", "system '0'", "x=0.9", 'raise ValueError("too busy")'):
            assert part in text
        assert "rscc/" not in text


def test_global_randomness_on_a_worker_is_reported_here(tmp_path):
    problem = toy(simulate=lambda x, j, rng: 9 * j + np.random.normal())  # noqa: NPY002
    with pytest.warns(rscc.RsccWarning, match="cannot be reproduced"):
        study(problems=[problem], macroreplications=1).run(tmp_path, workers=1)


def test_init_never_overwrites(folder):
    write("here/study.toml", "mine")
    with pytest.raises(rscc.InputError, match="already exists"):
        rscc.init_project("here")
    assert [(file.name, file.read_text()) for file in (folder / "here").iterdir()] == [("study.toml", "mine")]
