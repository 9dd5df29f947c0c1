"""What a few hundred runs tell."""

import json

import numpy as np
import pytest
from scipy import stats
from support import toy

import rscc


def skewed(x, system, rng):
    """Most of the noise is shared. Choosing by context gains 1 over either system."""
    return [2 - 4 * x[0], 4 * x[0] - 2, -3][system] + rng.exponential(2) + 0.2 * rng.normal(size=3)[system]


@pytest.fixture(scope="module")
def found():
    calls = []
    found = rscc.pilot(toy(simulate=lambda *a: calls.append(1) or skewed(*a), delta=None), budget=600)
    assert 550 < len(calls) == len(found.runs) <= 600
    return found


def test_it_measures_each_system_what_crn_saves_and_what_context_gains(found):
    error = 2 / np.sqrt(len(found.runs) / 3)
    assert found.systems["mean"].tolist() == pytest.approx([2, 2, -1], abs=4 * error)
    assert found.systems.noise.tolist() == pytest.approx([2] * 3, abs=4 * np.sqrt(2) * error)
    assert (found.systems["skew"] > 3 * np.sqrt(6 * 3 / len(found.runs))).all()
    assert found.crn_helps
    assert found.crn_ratio < 0.03
    assert abs(found.gain - 1) < 4 * found.gain_error < 1


def test_its_lines_make_a_study_and_its_runs_a_fit(found):
    assert len(found.budgets) == 4
    assert f"delta = {found.delta}\ncrn = true\n" in found.lines
    assert "This delta is a guess" in found.lines
    assert rscc.format_pilot(found).endswith(found.lines)
    assert (
        json.loads(rscc.format_pilot(found, format="json"))["budgets"][0]["delta"] == found.budgets.delta[0]
    )
    assert rscc.Adaptive(budget=0, runs=found.runs).fit(toy(crn=True)).predict([0.2, 0.8]).tolist() == [0, 1]


def test_its_budget_is_near_the_real_one_and_no_gain_is_claimed_where_there_is_none():
    def simulate(x, system, rng):
        return system + 2 * rng.normal(size=3)[system]

    problem = toy(simulate=simulate, delta=0.5)
    found, *_ = pilots = [rscc.pilot(problem, seed=seed) for seed in range(3)]
    said = [each.budgets.set_index("delta").loc[0.5, ["fit", "certificate"]].sum() for each in pilots]
    real = np.median(
        [rscc.Certified(adaptive=True).fit(problem, seed=seed).replications for seed in range(3)]
    )
    assert 1 / 3 < np.median(said) / real < 3
    assert (found.best_fixed, found.crn_helps) == ("2", False)
    assert "no clear gain" in rscc.format_pilot(found)


def test_without_delta_all_else_points_to_it():
    problem = toy(delta=None, covariates={"x": stats.uniform()})
    study = rscc.Study(problems=[problem], procedures=[rscc.Adaptive(budget=99)])
    for action in (
        lambda: rscc.Adaptive(budget=99).fit(problem),
        lambda: rscc.certify(None, problem),
        lambda: rscc.plots.good_systems(problem),
        study.fit,
        study.run,
    ):
        with pytest.raises(rscc.InputError, match="rscc pilot"):
            action()
    with pytest.raises(rscc.InputError, match="The least that will do is 45"):
        rscc.pilot(problem, budget=9)


def test_with_a_fixed_cost_and_a_noisy_limit_it_judges_the_limit(folder, monkeypatch):
    def simulate(x, staff, rng):
        return {
            "cost": 10 * staff,
            "wait": 8 * x[0] - 2 * staff + rng.normal() + 0.1 * rng.normal(size=6)[staff],
        }

    limit = {"wait": rscc.AtMost(0, tolerance=0.3)}
    problem = toy(systems=range(6), simulate=simulate, objective="cost", minimize=True, constraints=limit)
    found = rscc.pilot(problem)
    assert found.crn_ratio < 0.05
    assert found.budgets.tolerance.tolist() == [0.5, 1, 2, 4]
    for column in ("certificate", "evaluation"):
        assert found.budgets[column].iloc[0] > 2 * found.budgets[column].iloc[-1]
    assert "vary their tolerances" in rscc.format_pilot(found)
    assert "The aim is the lowest mean cost." in rscc.format_pilot(found)
    assert "a guess" not in found.lines

    monkeypatch.setattr("rscc.procedures.piloting.readings.trained", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rscc.Study(problems=[problem], procedures=[]).pilot(out="runs.csv", workers=0)
    assert len((folder / "runs.csv").read_text().splitlines()) == 1 + len(found.runs)


def interrupt(*_):
    raise KeyboardInterrupt
