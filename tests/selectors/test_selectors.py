"""KN, Rinott and the oracle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_kn import OwnKN
from scipy import stats
from support import toy

import rscc
from rscc.designs import IID, Points
from rscc.selectors import KN, Rinott, kn

ONE_POINT = Points([[0.5]])


def plain_kn(table, delta, alpha, n0):
    """KN as it is written down, one stage at a time, on a (replication, system) table."""
    p = table.shape[1]
    h2 = (n0 - 1) * ((2 * alpha / (p - 1)) ** (-2 / (n0 - 1)) - 1)
    s2 = np.var(table[:n0, :, None] - table[:n0, None, :], axis=0, ddof=1)
    alive, counts, r = list(range(p)), np.zeros(p, int), n0
    while True:
        counts[alive] = r
        means = table[:r].mean(axis=0)
        w = np.maximum(0, h2 * s2 / (2 * delta * r) - delta / 2)
        alive = [i for i in alive if all(means[i] >= means[k] - w[i, k] for k in alive)]
        if len(alive) == 1 or not w[np.ix_(alive, alive)].any():
            return max(alive, key=lambda i: means[i]), counts
        r += 1


def replaying(table, batch, delta):
    """A problem whose simulator reads down the table's columns."""
    read = np.zeros(table.shape[1], int)

    def block(x, systems, n, rng):
        read[systems] += n
        return np.column_stack([table[read[j] - n : read[j], j] for j in systems])

    form = {"simulate_batch": block} if batch else {"simulate": lambda x, j, rng: block(x, [j], 1, rng)[0, 0]}
    return toy(**{"simulate": None, **form}, systems=range(table.shape[1]), delta=delta, mean=None), read


@pytest.mark.filterwarnings("ignore:the simulator")
@given(
    seed=st.integers(0, 2**32),
    p=st.integers(2, 12),
    n0=st.integers(5, 30),
    delta=st.floats(0.4, 2),
    alpha=st.floats(0.02, 0.3),
    batch=st.booleans(),
    whole=st.booleans(),
)
def test_fast_kn_matches_the_plain_one_observation_for_observation(seed, p, n0, delta, alpha, batch, whole):
    rng = np.random.default_rng(seed)
    table = rng.normal(rng.normal(0, 0.4, p), rng.choice([0, 0.5, 1], p), (20_000, p))
    table = table.round() if whole else table  # whole numbers bring exact ties
    problem, read = replaying(table, batch, delta)
    database = rscc.RSCC(design=ONE_POINT, n0=n0, alpha=alpha).fit(problem).database

    winner, counts = plain_kn(table, delta, alpha, n0)
    assert database.winners[0] == winner
    assert database.counts[0].tolist() == counts.tolist()
    assert batch or read.tolist() == counts.tolist()
    np.testing.assert_allclose(
        database.means[0], [table[:n, j].mean() for j, n in enumerate(counts)], atol=1e-12
    )
    variances = [table[:n, j].var(ddof=1) for j, n in enumerate(counts)]
    np.testing.assert_allclose(database.variances[0], variances, atol=1e-12)


@pytest.mark.parametrize(
    "problem", [rscc.problems.benchmark(), rscc.problems.inventory(), toy(), toy(crn=True)], ids=repr
)
def test_a_kn_written_from_the_docs_gives_the_built_in_ones_numbers(problem):
    ours, own = (rscc.RSCC(design=IID(10), selector=kn).fit(problem).database for kn in (KN(), OwnKN()))
    for name in ("winners", "counts", "means", "variances"):
        np.testing.assert_array_equal(getattr(own, name), getattr(ours, name))


def correct_share(selector, runs=3000):
    """In the least favourable configuration, with its standard error at the nominal level."""
    policy = rscc.RSCC(design=IID(runs), n0=10, selector=selector).fit(
        rscc.problems.benchmark(delta=3), seed=1
    )
    return np.mean(policy.database.winners == 0), np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize("selector", [KN(), Rinott()])
def test_selector_meets_its_guarantee(selector):
    share, error = correct_share(selector)
    assert share > 0.95 - 3 * error


def test_the_guarantee_test_fails_on_wrong_constants(monkeypatch):
    right = kn.kn_h_squared
    monkeypatch.setattr(kn, "kn_h_squared", lambda p, n0, alpha: right(2, n0, alpha))  # no Bonferroni
    monkeypatch.setattr(rscc.selectors.rinott, "rinott_h", lambda p, n0, alpha: 2.6)  # its value for p = 2
    for selector in (KN(), Rinott()):
        share, error = correct_share(selector)
        assert share < 0.95 - 3 * error


@pytest.mark.parametrize("selector", ["kn", "rinott"])
def test_identical_systems_and_zero_variances_finish(selector):
    procedure = rscc.RSCC(design=IID(3), n0=5, selector=selector)
    assert procedure.fit(toy(simulate=lambda x, j, rng: 0.1)).replications == 3 * 3 * 5
    assert procedure.fit(toy(simulate=lambda x, j, rng: rng.normal())).replications > 3 * 3 * 5


def test_kn_copes_with_a_thousand_systems():
    policy = rscc.RSCC(design=ONE_POINT, n0=20).fit(rscc.problems.benchmark(p=1000, d=1, delta=10))
    assert policy.database.winners.tolist() == [0]


@pytest.mark.parametrize("delta", [1e-6, 1e-320])
@pytest.mark.parametrize("procedure", [rscc.RSCC, rscc.TS, rscc.TSPlus])
def test_a_tiny_delta_hits_the_cap(procedure, delta):
    with pytest.raises(rscc.RunError, match=r"max_replications = 5,000.*delta"):
        procedure(design=IID(5), max_replications=5000).fit(rscc.problems.benchmark(delta=delta))


def test_a_cap_that_is_just_enough_changes_nothing():
    problem = rscc.problems.benchmark(d=1)
    free = rscc.RSCC(design=ONE_POINT).fit(problem)
    tight = rscc.RSCC(design=ONE_POINT, max_replications=free.replications).fit(problem)
    assert tight.database.counts.tolist() == free.database.counts.tolist()
    with pytest.raises(rscc.RunError):
        rscc.RSCC(design=ONE_POINT, max_replications=free.replications - 1).fit(problem)


def test_the_oracle_selects_the_true_best_without_simulating():
    policy = rscc.RSCC(design=IID(40), selector="oracle").fit(toy(simulate=lambda x, j, rng: 1 / 0))
    assert policy.replications == 0
    assert policy.database.winners.tolist() == (policy.database.points[:, 0] > 0.5).tolist()
    with pytest.raises(rscc.InputError, match="true means"):
        rscc.RSCC(design=IID(4), selector="oracle").fit(toy(mean=None))


def largest_correlation(procedure, runs=600):
    """Between the costs at any two design points, in standard errors."""
    problem = rscc.problems.benchmark(d=1, p=2, delta=4)
    costs = np.array([procedure.fit(problem, seed=seed).database.counts.sum(axis=1) for seed in range(runs)])
    return np.abs(stats.spearmanr(costs).statistic[np.triu_indices(4, 1)]).max() * np.sqrt(runs)


def test_outcomes_at_different_design_points_are_uncorrelated(monkeypatch):
    procedure = rscc.RSCC(design=Points([[0.5]] * 4))
    assert largest_correlation(procedure) < 4

    stream = rscc.simulation.sampler.stream
    # A stream that forgets the point.
    monkeypatch.setattr(rscc.simulation.sampler, "stream", lambda *key, kind: stream(*key[:-1]))
    assert largest_correlation(procedure, runs=50) > 4
