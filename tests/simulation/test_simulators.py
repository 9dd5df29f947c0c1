"""How a user's simulator is called, and what is said when it misbehaves."""

import random
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import toy

import rscc
from rscc.designs import IID, LatinHypercube, Points

DESIGN = LatinHypercube(6)
PROCEDURES = [
    rscc.RSCC(design=DESIGN),
    rscc.RSCC(design=DESIGN, selector="rinott", classifier="gp"),
    rscc.TS(design=DESIGN),
    rscc.TSPlus(design=DESIGN),
    rscc.KNNWtO(design=DESIGN, n=4),
    rscc.Certified(target=0.7, confidence=0.8),
]


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_every_call_is_counted_and_every_count_is_a_call(procedure, crn):
    calls, simulate = [], toy().simulate
    policy = procedure.fit(toy(simulate=lambda *a: calls.append(1) or simulate(*a), crn=crn))
    assert policy.replications == len(calls)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_minimising_picks_what_maximising_the_negation_does(procedure):
    simulate = toy().simulate
    up = procedure.fit(toy(), seed=4)
    down = procedure.fit(toy(simulate=lambda *a: -simulate(*a), minimize=True), seed=4)
    grid = np.linspace(0, 1, 200)
    assert down.predict(grid).tolist() == up.predict(grid).tolist()
    assert down.database.means.tolist() == (-up.database.means).tolist()


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_any_map_gives_the_same_policy(procedure):
    with ThreadPoolExecutor(3) as pool:
        spread = procedure.fit(toy(), seed=2, map=pool.map)
    assert spread.database.means.tolist() == procedure.fit(toy(), seed=2).database.means.tolist()
    assert spread.database.means.tolist() != procedure.fit(toy(), seed=3).database.means.tolist()


def first_draws(procedure):
    """The first number that each system gets in each replication, though each then takes its own amount."""
    seen = {0: [], 1: [], 2: []}

    def simulate(x, j, rng):
        seen[j].append(rng.normal())
        return seen[j][-1] + rng.normal(size=1 + 3 * j).mean()

    procedure.fit(toy(simulate=simulate, crn=True))
    return seen.values()


def test_common_random_numbers_stay_in_step():
    draws = sorted(first_draws(rscc.RSCC(design=Points([[0.5]]))), key=len)
    assert len(set(draws[2])) == len(draws[2]) > 10
    assert all(each == draws[2][: len(each)] for each in draws)


@pytest.mark.parametrize("procedure", PROCEDURES[1:4])
def test_ts_and_rinott_sample_independently_all_the_same(procedure):
    draws = [value for each in first_draws(procedure) for value in each]
    assert len(set(draws)) == len(draws)

    def shared(x, systems, n, rng):
        return np.repeat(rng.normal(size=(n, 1)), len(systems), axis=1)

    means = procedure.fit(toy(simulate=None, simulate_batch=shared, crn=True)).database.means
    assert len(np.unique(means)) == means.size


@pytest.mark.parametrize("batch", [False, True])
def test_common_random_numbers_lower_enr_and_keep_pgs(batch):
    def block(x, systems, n, rng):  # system 0 is better by δ; most of the noise can be shared
        noise = rng.normal(size=(2, n, len(systems)))
        return 0.5 * (np.array(systems) == 0) + noise[0] + 0.25 * np.array(systems) * noise[1]

    form = {"simulate_batch": block} if batch else {"simulate": lambda x, j, rng: block(x, [j], 1, rng)[0, 0]}
    procedure, runs = rscc.RSCC(design=IID(300)), 300
    plain, common = (
        procedure.fit(toy(**{"simulate": None, **form}, crn=crn)).database for crn in (False, True)
    )
    assert (
        stats.mannwhitneyu(common.counts.sum(axis=1), plain.counts.sum(axis=1), alternative="less").pvalue
        < 1e-6
    )
    assert np.mean(common.winners == 0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)


def broken(x, system, rng):
    return {"a": 1}["b"] if system == "large" else rng.normal()


def test_an_exception_is_reported_with_its_place_and_the_users_traceback():
    problem = toy(systems=["small", "large"], simulate=broken, name="shop")
    with pytest.raises(rscc.RunError) as caught:
        rscc.RSCC(design=Points([[0.25]])).fit(problem)
    message = str(caught.value)
    for part in ("problem 'shop'", "system 'large'", "x=0.25", "in broken", '{"a": 1}["b"]', "KeyError"):
        assert part in message
    assert "simulator.py" not in message


@pytest.mark.parametrize(
    "output",
    [
        *(np.nan, np.inf, None, [1.0, 2.0], np.ones(2), "3", np.array(["3"]), 1j, 10**400),
        *(
            np.ma.masked,
            np.ma.array([1.0], mask=True),
            Decimal("NaN"),
            Decimal("sNaN"),
            np.timedelta64(1, "ns"),
        ),
    ],
)
def test_a_bad_replication_is_reported(output):
    with pytest.raises(rscc.RunError, match=r"system '0' at x=0.25, returned .*one finite number"):
        rscc.RSCC(design=Points([[0.25]])).fit(toy(simulate=lambda x, j, rng: output))


@pytest.mark.parametrize(
    "output",
    [
        1,
        True,
        np.float32(1),
        np.int8(1),
        np.array(1.0),
        np.True_,
        Decimal(1),
        np.ones((1, 1)),
        np.ma.ones(1),
        pd.Series([1]),
        xr.DataArray(1),
    ],
)
def test_any_real_number_will_do(output):
    assert (rscc.RSCC(design=IID(1)).fit(toy(simulate=lambda x, j, rng: output)).database.means == 1).all()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda n, k: np.zeros((k, n)), r"shape \(3, 10\).*\(10, 3\)"),
        (lambda n, k: np.tile([0, np.nan, 0], (n, 1)), r"system '1' at x=.*returned nan"),
        (lambda n, k: None, "returned None"),
    ],
)
def test_a_bad_batch_is_reported(block, message):
    problem = toy(simulate=None, simulate_batch=lambda x, systems, n, rng: block(n, len(systems)))
    with pytest.raises(rscc.RunError, match=message):
        rscc.RSCC(design=IID(1)).fit(problem)


def test_a_wrong_signature_is_told_the_right_one():
    with pytest.raises(rscc.RunError, match=r"called as simulate\(x, system, rng\)"):
        rscc.RSCC(design=IID(1)).fit(toy(simulate=lambda x, system: 0))


def test_a_simulator_cannot_spoil_its_arguments():
    def simulate(x, j, rng):
        x += 100
        return x[0]

    database = rscc.RSCC(design=Points([[0.5]])).fit(toy(simulate=simulate)).database
    assert (database.points.tolist(), database.means.tolist()) == ([[0.5]], [[100.5] * 3])


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: random.gauss(0, 1),
        lambda rng: stats.norm.rvs(),
        lambda rng: np.random.default_rng().normal(),
        lambda rng: random.seed(1) or random.random(),
        lambda rng: np.random.seed(1) or np.random.normal(),  # noqa: NPY002
        lambda rng: np.random.default_rng(1).normal(),
        lambda rng: random.Random(1).random(),
        lambda rng: stats.norm.rvs(random_state=1),
        lambda rng: rng.normal() + random.random(),
        lambda rng: rng.normal() + np.random.normal(),  # noqa: NPY002
    ],
)
def test_randomness_from_elsewhere_gets_one_warning(noise, crn):
    with pytest.warns(rscc.RsccWarning, match=r"random.seed\(int\(rng.integers") as caught:
        rscc.RSCC(design=IID(2)).fit(toy(simulate=lambda x, j, rng: 9 * j + noise(rng), crn=crn))
    assert len(caught) == 1


def seeded(rng):
    random.seed(int(rng.integers(2**32)))
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    return random.random() + stats.norm.rvs()


@pytest.mark.parametrize("noise", [seeded, lambda rng: rng.spawn(2)[1].normal(), lambda rng: 0.0])
def test_randomness_that_comes_from_rng_repeats_with_no_warning(noise):
    first, second = (
        rscc.RSCC(design=IID(2)).fit(toy(simulate=lambda x, j, rng: noise(rng))) for _ in range(2)
    )
    assert first.database.means.tolist() == second.database.means.tolist()


class Shop:
    def __init__(self, stock):
        self.stock, self.queue, self.memo = stock, [], {}


@pytest.mark.parametrize("timeout", [None, 60])
@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda k: {"stock": k}, lambda shop: shop.update(stock=shop["stock"] - 1)),
        (lambda k: {"stock": k}, lambda shop: shop.update(used=shop.get("used", 0) + 1)),
        (Shop, lambda shop: shop.queue.append(1)),
        (lambda k: np.full(2, k), lambda shop: shop.fill(9)),
        (lambda k: ([k], "shelf"), lambda shop: shop[0].clear()),
    ],
)
def test_a_simulator_that_changes_its_system_gets_one_warning(make, change, timeout):
    systems = {k: make(k) for k in range(3)}
    problem = toy(
        systems=systems, simulate=lambda x, shop, rng: change(shop) or rng.normal(), timeout=timeout
    )
    with pytest.warns(rscc.RsccWarning, match="changes the system that it is given") as caught:
        rscc.RSCC(design=IID(1)).fit(problem)
    assert len(caught) == 1


def test_nor_does_a_distribution_as_a_system_or_rng_in_a_rare_branch():
    def draw(x, system, rng):
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
        return system.rvs()

    def seldom(x, system, rng):
        return system + (stats.norm.rvs(random_state=rng) if x[0] > 2 else 0)

    for problem in (
        toy(systems={k: stats.norm(3 * k) for k in range(3)}, simulate=draw),
        toy(simulate=seldom),
    ):
        assert rscc.RSCC(design=IID(2)).fit(problem).predict([0.5]) == 2


def test_a_memo_in_a_system_gets_no_warning():
    problem = toy(
        systems={k: Shop(3 * k) for k in range(3)},
        simulate=lambda x, shop, rng: rng.normal(shop.memo.setdefault(x[0], shop.stock)),
    )
    assert rscc.RSCC(design=IID(2)).fit(problem).predict([0.5]) == 2


def test_a_block_may_hold_decimals_but_no_masked_value():
    def fit(block):
        return rscc.RSCC(design=IID(1)).fit(
            toy(simulate=None, simulate_batch=lambda x, js, n, rng: block(n, len(js)))
        )

    assert (fit(lambda n, p: [[Decimal("0.5")] * p] * n).database.means == 0.5).all()
    for block in (lambda n, p: np.ma.masked_equal(np.eye(n, p), 1), lambda n, p: [np.ma.masked_all(p)] * n):
        with pytest.raises(rscc.RunError, match="returned a masked value"):
            fit(block)


def test_asking_an_array_for_a_name_gets_the_order_of_its_values():
    with pytest.raises(rscc.RunError, match=r"(?s)IndexError.*x is a NumPy array.*in order: x\."):
        rscc.RSCC(design=DESIGN).fit(toy(simulate=lambda x, system, rng: x["x"]))
