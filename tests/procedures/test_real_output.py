"""Fits on output as real simulators give it: shared noise, huge penalties, 0/1 and rare losses."""

import dataclasses
import warnings

import numpy as np
import pytest
from scipy import stats
from support import command, toy, write

import rscc
from rscc.workflows.starter_files.model import problem as starter


def smoothed(m, **settings):
    return rscc.RSCC(design=rscc.designs.KMeans(m), classifier="gp", **settings)


def pgs(problem, rule):
    points = problem.covariates.sample(1000, np.random.default_rng(0))
    scores = np.array(problem.mean(points)) * (-1 if problem.minimize else 1)
    return np.mean(scores.max(axis=1) - scores[np.arange(1000), rule.predict(points)] < problem.delta)


def retrained(policy, **changes):
    return rscc.classifiers.GP().train(
        dataclasses.replace(policy.database, **changes), np.random.default_rng(0)
    )


def waves(shared, batch, minimize):
    def mean(points):
        angles = 2 * np.pi * np.asarray(points)[:, 0]
        return np.column_stack([0 * angles, 3 * np.sin(angles), 3 * np.cos(angles)])

    def block(x, systems, n, rng):
        noise = rng.standard_normal((n, 4))
        return (mean([x]) + shared * noise[:, 3:] + 2 * noise[:, :3])[:, systems]

    simulators = {"simulate": None, "simulate_batch": block}
    if not batch:
        simulators = {"simulate": lambda x, system, rng: block(x, [system], 1, rng).item()}
    return toy(**simulators, mean=mean, delta=1, crn=True, minimize=minimize)


@pytest.mark.filterwarnings("ignore:.*show no correlation")
@pytest.mark.parametrize(("batch", "minimize"), [(False, False), (True, True)])
def test_noise_that_all_systems_share_changes_no_decision(batch, minimize):
    problem = waves(100, batch, minimize)
    quiet, loud = (smoothed(16).fit(each, seed=1) for each in (waves(0, batch, minimize), problem))
    np.testing.assert_allclose(loud.database.differences, quiet.database.differences, atol=1e-9)
    assert pgs(problem, loud) == pgs(problem, quiet) > 0.99
    assert pgs(problem, retrained(loud, differences=None)) < 0.9


def test_hopeless_systems_do_not_throw_it():
    def mean(points):
        spare = np.arange(2, 8) - (1 + 4 * np.asarray(points))
        return np.arange(2, 8) + np.where(spare > 0.001, 1 / np.maximum(spare, 0.001), 2000)

    def simulate(x, system, rng):
        return rng.normal(mean([x])[0, system], 0.3)

    problem = toy(systems=range(6), simulate=simulate, mean=mean, minimize=True)
    policy = smoothed(16).fit(problem, seed=1)
    assert pgs(problem, retrained(policy, delta=None)) < 0.97 < pgs(problem, policy)


def test_wide_but_smooth_gaps_are_left_as_they_are():
    problem = rscc.problems.random_field(seed=3, sigma=0.2, delta=0.04)
    policy = smoothed(14).fit(problem, seed=1)
    assert np.ptp(policy.database.means, axis=1).max() > 16 * problem.delta
    assert policy.rule.objective.compression is None


def said(procedure, problem, seed=1):
    with warnings.catch_warnings(record=True, action="always") as caught:
        procedure.fit(problem, seed=seed)
    return [str(each.message) for each in caught if each.category is rscc.RsccWarning]


def sales(x, system, rng):
    return float(rng.random() < 0.02 + 0.0125 * system)


def rare_loss(x, system, rng):
    return rng.normal(0, 0.1) + (0.5 - 15 * (rng.random() < 0.03) if system == 0 else 0)


def unshared(x, system, rng):
    return rng.normal(size=3)[system]


KNN = rscc.RSCC(design=rscc.designs.IID(30))


@pytest.mark.parametrize(
    ("procedure", "changes", "message"),
    [
        (KNN, {"simulate": sales, "delta": 0.02}, "first stages of equal outputs"),
        (KNN, {"simulate": sales, "delta": 0.02, "crn": True}, "first stages of equal outputs"),
        (
            KNN,
            {"simulate": lambda x, j, rng: j - 1e9 * (rng.random() < 1e-8)},
            "first stages of equal outputs",
        ),
        (rscc.TSPlus(design=rscc.designs.IID(30)), {"simulate": sales, "delta": 0.02}, "equal outputs"),
        (KNN, {"simulate": rare_loss}, "too skewed, or its extremes too rare"),
        (KNN, {"simulate": lambda x, j, rng: -rng.lognormal(0, 1.3)}, "too skewed"),
        (
            KNN,
            {
                "simulate": lambda x, j, rng: (
                    50 * rng.normal() + unshared(x, j, rng) / 9 + rare_loss(x, j, rng)
                ),
                "crn": True,
            },
            "skewed",
        ),
        (KNN, {"simulate": unshared, "crn": True}, "show no correlation"),
    ],
)
def test_an_assumption_that_fails_is_said_once_with_the_fix(procedure, changes, message):
    (warning,) = said(procedure, toy(**changes))
    assert message in warning
    assert "Raise n0 to about" in warning or "crn = false" in warning


def test_the_advised_first_stage_ends_the_warning():
    problem = rscc.problems.maintenance()
    (warning,) = said(smoothed(8), problem)
    assert not said(smoothed(8, n0=int(warning.split("about ")[1].split(",")[0])), problem)


@pytest.mark.parametrize(
    "problem",
    [
        starter,
        rscc.problems.inventory(),
        rscc.problems.benchmark(noise="heteroscedastic"),
        rscc.problems.random_field(),
        toy(crn=True),
        toy(simulate=lambda x, system, rng: x[0] * system),
        toy(simulate=lambda x, system, rng: 1e100 * rng.normal(), delta=1e100),
    ],
    ids=repr,
)
def test_there_is_no_false_alarm(problem):
    assert not [
        text for seed in range(8) for text in said(rscc.RSCC(design=rscc.designs.IID(12)), problem, seed)
    ]


def test_workers_warnings_reach_the_user_once(folder):
    study = """
        macroreplications = 12
        test_points = 10
        [[problem]]
        use = "maintenance"
        [[procedure]]
        use = "rscc"
        design = { use = "iid", m = 10 }
        """
    assert command("run", write("s.toml", study), "--workers", 2).stderr.count("Warning: problem") == 1


def test_the_third_moment_is_that_of_all_the_blocks():
    sampler = rscc.Sampler(rscc.problems.jumps(), [0.5, 0.5], (1,))
    outputs = np.vstack([sampler.draw(n) for n in (1, 7, 300, 2)])
    np.testing.assert_allclose(sampler.moments[3], len(outputs) * stats.moment(outputs, 3))


@pytest.mark.parametrize("given", [(1, 0), (0, np.inf), (0, 1, 2), "01"])
def test_a_range_must_be_one(given):
    with pytest.raises(rscc.InputError, match="output_range = "):
        toy(output_range=given)


def test_an_output_outside_the_range_is_an_error(folder):
    study = rscc.Study.from_toml(write("s.toml", '[[problem]]\nuse = "jumps"\noutput_range = [-9, 1]'))
    problem = study.problems["jumps"]
    message = r"system '\d' at .* outside output_range = \(-9, 1\). Widen"
    with pytest.raises(rscc.RunError, match=message):
        KNN.fit(problem)
    with pytest.raises(rscc.RunError, match=message):
        rscc.certify(KNN.fit(rscc.problems.jumps()), problem)
