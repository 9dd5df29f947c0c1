"""The certificate, and the procedure that grows a design until one passes."""

import numpy as np
import pytest
from support import toy

import rscc
from rscc.certification import bounds, leads, sequential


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


def coverage(problem, pgs, runs, **settings):
    found = [rscc.certify(Always(0), problem, confidence=0.9, seed=s, **settings) for s in range(runs)]
    return np.mean([each.lower_bound <= pgs for each in found]), np.sqrt(0.9 * 0.1 / runs)


@pytest.mark.parametrize("settings", [{"points": 30}, {"target": 0.42, "points": 60}], ids=str)
def test_the_bound_covers_the_true_pgs(settings, monkeypatch):
    covered, error = coverage(wrong_by_delta(0.6), 0.4, 40, **settings)
    assert covered > 0.9 - 3 * error

    monkeypatch.setattr(leads, "log_t_e_value", lambda n, *_: n)  # as if a few replications settled it
    monkeypatch.setattr(sequential, "log_bet_e_value", lambda n, *_: n)
    assert coverage(wrong_by_delta(0.6), 0.4, 15, **settings)[0] < 0.9 - 3 * error


def rare_losses(chance, louder=1, **settings):
    """System 0 has rare losses, and is worse by exactly δ where x > 0.7."""

    def block(x, systems, n, rng):
        bad = x[0] > 0.7
        choice = (chance - (rng.random(n) < chance)) / np.sqrt(chance * (1 - chance)) * (louder if bad else 1)
        return np.array([choice, (0.5 if bad else -1) + rng.uniform(-0.1, 0.1, n)])[systems].T

    return toy(systems=[0, 1], simulate=None, simulate_batch=block, mean=None, **settings)


def passing_share(problem, points=600):
    """Of the contexts where system 0 is bad, in the problem above, with its standard error at β = 0.1."""
    found = rscc.certify(Always(0), problem, points=points)
    return 1 - np.sum(found.failed > 0.7) / (0.3 * points), np.sqrt((0.7 + 0.1) / (0.3 * points))


@pytest.mark.parametrize(
    "problem",
    [
        rare_losses(0.05),
        rare_losses(0.01, crn=True),
        rare_losses(0.05, 3),
        rare_losses(0.01, output_range=(-11, 1)),
    ],
)
def test_rare_losses_do_not_let_a_bad_choice_pass(problem):
    share, error = passing_share(problem)
    assert share < 0.1 + 3 * error


def test_the_t_test_alone_would_let_it_pass(monkeypatch):
    monkeypatch.setattr(leads.Leads, "downside", lambda self: np.zeros(self["n"].shape))
    monkeypatch.setattr(leads.Leads, "could_hide_losses", lambda self: np.zeros(self["n"].shape, bool))
    share, error = passing_share(rare_losses(0.01))
    assert share > 0.1 + 3 * error


def sales(rates, **settings):
    def block(x, systems, n, rng):
        return rng.random((n, len(systems))) < np.array(rates)[systems]

    return toy(systems=[0, 1], simulate=None, simulate_batch=block, mean=None, delta=0.02, **settings)


@pytest.mark.parametrize("settings", [{}, {"crn": True}, {"minimize": True}], ids=str)
def test_output_of_0_and_1_gets_its_range_unasked(settings):
    problem = sales([0.05, 0.02] if "minimize" in settings else [0.02, 0.05], **settings)
    bad, good = (rscc.certify(Always(system), problem, points=30) for system in (0, 1))
    assert bad.lower_bound < 0.05 < 0.85 < good.lower_bound
    assert "always from 0 to 1" in good.assumes


def test_that_range_lapses_with_the_first_other_output():
    def simulate(x, system, rng):
        return -100.0 * (rng.random() < 0.01) if system == 0 else 0.0

    found = rscc.certify(Always(0), toy(simulate=simulate, mean=None), points=10)
    assert found.lower_bound < 0.1
    assert "no losses much worse than those seen" in found.assumes


def test_a_declared_range_guards_against_a_loss_that_was_never_seen():
    def run(**settings):
        return rscc.certify(Always(0), toy(simulate=lambda x, j, rng: -j / 4, **settings), points=40)

    exact = run(output_range=(-50, 0))
    assert exact.assumes == "It holds for any distribution of output from -50 to 0."
    # A loss of 50 in one replication of 66 would make the choice bad. It must have been likely to show.
    assert (1 - 1 / 66) ** (exact.replications / 40 / 2) < 0.1 < (1 - 1 / 66) ** (run().replications / 40 / 2)


def test_a_target_stops_the_testing_as_soon_as_it_is_shown_or_out_of_reach():
    good, bad = (rscc.certify(Always(0), wrong_by_delta(share), target=0.95) for share in (0, 0.3))
    least = bounds.points_needed(0.95, 0, 0.95, 0.25)
    assert (good.met, good.points, good.target) == (True, least, 0.95)
    assert good.lower_bound >= 0.95
    assert good.replications < 15 * least
    assert (bad.met, bad.points + bad.untested) == (False, least)
    assert "target 0.95 NOT met" in repr(bad)
    assert rscc.certify(Always(0), wrong_by_delta(0), points=5).met is None


def test_a_hopeless_choice_is_given_up_at_once_however_noisy():
    def simulate(x, system, rng):
        return rng.normal(-2000, 300) if system == 0 and x[0] > 0.9 else rng.normal(-2 * system, 0.3)

    found = rscc.certify(Always(0), toy(simulate=simulate), points=200)
    assert found.failed.min() > 0.9
    assert found.replications < 200 * 15


def test_the_order_of_the_runs_changes_nothing():
    def backwards(function, runs):
        return [function(run) for run in runs[::-1]][::-1]

    first, second = (rscc.certify(Always(0), toy(), points=20, map=each) for each in (map, backwards))
    assert rscc.format_certificate(first, format="json") == rscc.format_certificate(second, format="json")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": 95}, "above 0, and at most 0.9999"),
        ({"target": 0.95, "points": 50}, "cannot show target = 0.95.* at least 92"),
        ({"target": 0.95, "max_replications": 500}, "well above 828, or lower the target"),
        ({"n0": 1}, "n0 = 1"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(rscc.InputError, match=message):
        rscc.certify(Always(0), toy(), **settings)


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
        rscc.certify(Always(0), rscc.problems.benchmark(), points=20, max_replications=299)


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


@pytest.mark.parametrize("budget", [800, 5000, 20_000])
def test_certified_keeps_to_its_budget_and_says_when_it_failed(budget):
    with pytest.warns(rscc.RsccWarning, match="NOT certified"):
        policy = rscc.Certified(max_replications=budget).fit(rscc.problems.jumps())
    assert policy.certified is False
    assert "NOT certified" in repr(policy)
    assert policy.database.counts.sum() <= policy.replications <= budget


@pytest.mark.filterwarnings("ignore::rscc.RsccWarning")
def test_certified_does_not_pass_a_bad_policy_on_rare_output():
    class First:
        def train(self, database, rng):
            return Always(0)

    procedure = rscc.Certified(classifier=First(), max_replications=300_000)
    assert not any(procedure.fit(sales([0.002, 0.025]), seed=seed).certified for seed in range(5))
