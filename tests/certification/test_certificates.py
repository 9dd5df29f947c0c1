"""The certificate, and the procedure that grows a design until one passes."""

import numpy as np
import pytest
from scipy import stats
from support import toy

import rscc
from rscc.certification import audit as certificate
from rscc.certification import choice_test
from rscc.procedures.certified import _round_size


class Always:
    def __init__(self, system):
        self.system = system

    def predict(self, points):
        return np.full(len(points), self.system)


def wrong_by_delta(share):
    """System 0 is worse by exactly δ on this share of the covariates, and far better elsewhere."""

    def block(x, systems, n, rng):
        return np.array([0, 1 if x[0] < share else -3])[systems] + rng.normal(0, 0.5, (n, len(systems)))

    return toy(systems=[0, 1], simulate=None, simulate_batch=block, mean=None, delta=1)


def passing_share(points=4000):
    found = rscc.certify(Always(0), wrong_by_delta(1), points=points)
    return 1 - len(found.failed) / points, np.sqrt(0.1 * 0.9 / points)


def test_a_choice_wrong_by_exactly_delta_passes_at_most_beta_of_the_time(monkeypatch):
    share, error = passing_share()
    assert share < choice_test.BETA + 3 * error

    right = choice_test.kn_h_squared
    monkeypatch.setattr(choice_test, "kn_h_squared", lambda *given: right(*given) / 2)
    assert passing_share()[0] > choice_test.BETA + 3 * error


def coverage(runs=200):
    problem = wrong_by_delta(0.6)
    bounds = [
        rscc.certify(Always(0), problem, points=100, confidence=0.9, seed=s).lower_bound for s in range(runs)
    ]
    return np.mean(np.array(bounds) <= 0.4), np.sqrt(0.9 * 0.1 / runs)


def test_the_bound_covers_the_true_pgs(monkeypatch):
    covered, error = coverage()
    assert covered > 0.9 - 3 * error

    monkeypatch.setattr(certificate, "BETA", 0)  # as if the tests never passed a bad choice
    assert coverage()[0] < 0.9 - 3 * error


def test_the_bound_is_clopper_pearsons():
    upper = stats.binomtest(7, 400, alternative="less").proportion_ci(0.95).high
    assert certificate.lower_bound(7, 400, 0.95) == pytest.approx(1 - upper / 0.9)
    assert certificate.lower_bound(400, 400, 0.95) == 0


def test_it_reports_its_cost_and_the_contexts_that_failed():
    calls, simulate = [], toy().simulate
    problem = toy(simulate=lambda *a: calls.append(1) or simulate(*a), mean=None)
    found = rscc.certify(Always(0), problem, points=60)
    assert found.replications == len(calls)
    assert found.failed.min() > 0.5
    assert 15 < len(found.failed) < 40
    assert set(found.failed_selections) == {"0"}


def test_a_test_that_runs_out_of_budget_counts_as_failed():
    found = rscc.certify(Always(0), rscc.problems.benchmark(), points=20, max_replications=2000)
    assert (found.lower_bound, found.out_of_budget, len(found.failed)) == (0, 20, 20)
    assert found.replications <= 2000
    with pytest.raises(rscc.InputError, match="first stage"):
        rscc.certify(Always(0), rscc.problems.benchmark(), points=20, max_replications=999)


def test_its_contexts_are_fresh_even_with_the_fits_seed():
    seen, simulate = set(), toy().simulate
    policy = rscc.RSCC(design=rscc.designs.IID(10)).fit(toy(), seed=1)
    rscc.certify(policy, toy(simulate=lambda x, *a: seen.add(x[0]) or simulate(x, *a)), points=10, seed=1)
    assert len(seen - set(policy.database.points[:, 0])) == 10


def test_systems_are_matched_by_label():
    policy = rscc.RSCC(design=rscc.designs.KMeans(10), classifier="gp").fit(toy())
    assert rscc.certify(policy, toy(systems=[2, 1, 0]), points=50).lower_bound > 0.8
    with pytest.raises(rscc.InputError, match=r"not fitted for .* its covariates are \('x',\), not"):
        rscc.certify(policy, rscc.problems.inventory())
    with pytest.raises(rscc.InputError, match=r"not fitted for .* its system '2' is not among"):
        rscc.certify(policy, toy(systems=[0, 1]))


@pytest.mark.parametrize(("target", "confidence"), [(0.5, 0.75), (0.95, 0.975), (0.99, 0.999)])
def test_a_round_passes_a_policy_at_the_target_rarely_enough(target, confidence):
    points, allowed = _round_size(target, confidence)
    assert stats.binom.cdf(allowed, points, (1 - target) * (1 - choice_test.BETA)) <= 1 - confidence


def test_certified_grows_the_design_from_its_failures_and_splits_the_confidence():
    problem = rscc.problems.jumps(sigma=0.2)
    policy = rscc.Certified(target=0.93).fit(problem)
    rounds = round(np.log2(len(policy.database.points) / 16)) + 1
    assert rounds > 1
    assert policy.certified
    assert policy.certificate.lower_bound >= 0.93
    assert policy.certificate.confidence == pytest.approx(1 - 0.05 / (rounds * (rounds + 1)))
    points = problem.covariates.sample(5000, np.random.default_rng(0))
    means = problem.mean(points)
    assert np.mean(means.max(axis=1) - means[np.arange(5000), policy.predict(points)] < 0.2) > 0.93


@pytest.mark.parametrize("budget", [800, 5000, 60_000])
def test_certified_keeps_to_its_budget_and_says_when_it_failed(budget):
    with pytest.warns(rscc.RsccWarning, match="NOT certified"):
        policy = rscc.Certified(max_replications=budget).fit(rscc.problems.jumps())
    assert policy.certified is False
    assert "NOT certified" in repr(policy)
    assert policy.database.counts.sum() <= policy.replications <= budget
