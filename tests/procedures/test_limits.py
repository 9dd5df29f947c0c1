"""Limits on a chance, on both sides, on the objective and by a covariate; and outputs that are formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rscc
from rscc import plots
from rscc.core.limits import Limit
from rscc.covariates.scaling import Scaling
from rscc.runs.record import Runs
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.chance.margins import margins_of
from rscc.surrogates.chance.posterior import ChancePosterior
from rscc.surrogates.grid_model import Model

pytestmark = pytest.mark.filterwarnings("ignore:.*(is weak|may be weak):rscc.RsccWarning")
NINE_IN_TEN = {"peak": rscc.AtMost(0, chance=0.9, tolerance=0.03)}
NOISE = stats.lognorm(0.7)  # its mean is 1.28, and nine in ten are under 2.45
DEMAND = {"demand": stats.uniform(0, 2)}
STOCKS = np.arange(0, 6.01, 0.5).tolist()


def peak(x, system, rng):
    return {"peak": x[0] + rng.lognormal(0, 0.7) - np.ravel(system)[0]}


def stocking(systems=STOCKS, **changes):
    name = "stock" if isinstance(systems, rscc.Grid) else "system"
    settings = {"covariates": DEMAND, "simulate": peak, "constraints": NINE_IN_TEN, "delta": 0.6}
    settings |= {"objective": "cost", "known": {"cost": f"{name} + {name} ** 2 / 100"}, "minimize": True}
    return rscc.Problem(systems=systems, **settings | changes)


@pytest.fixture(scope="module", params=["list", "grid"])
def fitted(request):
    problem = stocking(STOCKS if request.param == "list" else rscc.Grid({"stock": rscc.Range(0, 6)}))
    return problem, rscc.Adaptive(budget=1000).fit(problem)


def stocks(policy, points):
    return np.array(policy.decide(points), float).ravel()


def test_a_chance_is_kept_under_skewed_noise_at_no_great_cost(fitted):
    demand = np.linspace(0.1, 1.9, 10)
    chances = NOISE.cdf(stocks(fitted[1], demand[:, None]) - demand)
    # A limit on the mean would give 0.64. The list's steps are worth up to 0.05.
    assert 0.87 < np.median(chances) < 0.96
    assert chances.min() > 0.8


def test_an_explanation_has_the_chance_and_the_exact_cost_before_and_after_saving(fitted, tmp_path):
    fitted[1].save(tmp_path / "policy.zarr")
    table = rscc.load_policy(tmp_path / "policy.zarr").explain([[1.0]])
    pd.testing.assert_frame_equal(table, fitted[1].explain([[1.0]]))
    stock = table.get("stock", table.system).to_numpy(float)
    assert table["mean"].to_numpy() == pytest.approx(stock + stock**2 / 100)
    near = np.abs(stock - 3.5) < 0.6
    assert table.chance_peak[near].to_numpy() == pytest.approx(NOISE.cdf(stock[near] - 1), abs=0.06)


def test_no_needlessly_safe_system_is_selected_over_one_that_is_likely_to_be_good():
    def simulate(x, decision, rng):
        a, b = decision
        return {"peak": x[0] + rng.lognormal(0, 0.7) - np.sqrt(a) - b / 4}

    grid = rscc.Grid(dict.fromkeys("ab", rscc.Range(0, 40)))
    problem = stocking(grid, simulate=simulate, known={"cost": "a + b"}, delta=1)
    table = rscc.Adaptive(budget=500).fit(problem).explain(np.linspace(0.1, 1.9, 20)[:, None])
    best = table.groupby("context").chance_good.max().to_numpy()
    assert (best - table.chance_good[table.selected].to_numpy()).max() < 0.25


def test_a_long_list_allows_for_its_doubt_about_a_limit_also_singly_and_after_saving(tmp_path):
    limit, demand = {"peak": rscc.AtMost(0, tolerance=0.15)}, np.linspace(0, 2, 40)[:, None]
    problem = stocking(np.linspace(0, 6, 41).round(2).tolist(), constraints=limit)
    policy = rscc.Adaptive(budget=600).fit(problem)
    table = policy.explain(demand)
    likeliest = table.groupby("context").chance_good.max().mean()
    cheapest = table.query("mean_peak <= 0").sort_values("mean").groupby("context").chance_good.first().mean()
    assert table.query("selected").chance_good.mean() > (likeliest + cheapest) / 2 > cheapest + 0.02
    policy.save(tmp_path / "policy.zarr")
    loaded = rscc.load_policy(tmp_path / "policy.zarr")
    assert [loaded.predict([x])[0] for x in demand] == policy.predict(demand).tolist()


def test_a_spread_is_learned_where_it_narrows_along_a_thin_band_that_moves_with_the_context():
    rng, blocks, limit = np.random.default_rng(0), 300, Limit("y", -1, 0.0, 0.03, 0.9)

    def spread(x, timing):
        return 1 - 0.75 * np.exp(-(((timing - 0.2 - 0.6 * x) / 0.1) ** 2))

    x, noise = rng.random((blocks, 1)).repeat(4, axis=0), rng.normal(size=blocks).repeat(4)
    rows = rng.random((4 * blocks, 2)) * [1, 2]
    y = spread(x[:, 0], rows[:, 0]) * noise - rows[:, 1]
    runs = Runs.asked(x, rows, np.arange(blocks).repeat(4)).filled({"y": y}, "y")
    grid = rscc.Grid({"timing": rscc.Range(0, 1), "stock": rscc.Range(0, 2)})
    scaling = Scaling.of(x, x.std(axis=0), None).centred_on(x)
    ridge = Ridge.central(scaling, grid.ordered).through(
        scaling.features(x), np.hstack([0.2 + 0.6 * x, x**0 / 4])
    )
    model = Model.at_first(grid, ridge, [limit], [None, None], delta=1, crn=True)
    for _ in range(4):
        model = model.fitted(runs, np.array([-rows[:, 1], ((y <= 0) - 0.9) / 0.03]))
    at, shifts = np.linspace(0.2, 0.8, 7)[:, None], np.array([0, -0.25, 0.25])
    probes = np.stack(np.broadcast_arrays(0.2 + 0.6 * at + shifts, [0.5, 1.28, 1.28]), axis=2)
    found = 0.9 + 0.03 * model.surrogate.slacks[0].means(at, probes).mean(axis=0)
    # The blocks' 300 draws give a chance to 0.017. One spread for all would put the first at about 0.7.
    assert found == pytest.approx(stats.norm.cdf([2, 1.28, 1.28]), abs=3 * np.sqrt(0.09 / blocks))


@pytest.mark.parametrize("drift", [0, 5])
def test_covariates_that_leave_a_limit_alone_add_little_error_to_it_and_one_that_moves_it_is_found(drift):
    rng, n, noise, grid = np.random.default_rng(0), 800, 8, rscc.Grid({"stock": rscc.Range(0, 1)})
    x, stock, at = rng.normal(size=(n, 6)), rng.uniform(0.4, 0.6, (n, 1)), rng.normal(size=(200, 6))
    slack = 20 * (stock[:, 0] - 0.5) + drift * x[:, 0] + noise * rng.normal(size=n)
    runs = Runs.asked(x, stock, np.arange(n)).filled({"y": slack}, "y")
    ridge = Ridge.central(Scaling.of(x, x.std(axis=0), None).centred_on(x), grid.ordered)
    model = Model.at_first(grid, ridge, [Limit("y", 1, 0.0, 1.0)], [None, None], delta=1, crn=False)
    found = model.fitted(runs, np.array([-stock[:, 0], slack])).surrogate.slacks[0]
    errors = found.means(at, np.full((len(at), 1, 1), 0.5))[:, 0] - drift * at[:, 0]
    # In least squares, each of the ridge's 28 terms would add noise²/n, give or take √(2·28) of those in all.
    assert np.mean(errors**2) < (28 - np.sqrt(2 * 28)) * noise**2 / n


def test_an_evaluation_counts_the_runs_that_keep_it(fitted):
    problem, policy = fitted
    found = rscc.evaluate(policy, problem, budget=2000)
    demand = np.linspace(0, 2, 21)
    true = NOISE.sf(stocks(policy, demand[:, None]) - demand).mean()
    assert found.shares_beyond["peak"] == pytest.approx(true, abs=4 * np.sqrt(0.09 / 300))
    assert "peak should be at most 0 in 90% of runs" in rscc.format_evaluation(found)
    assert found.loss_bound is not None


@pytest.mark.parametrize("shape", ["two peaks", "changing"])
def test_the_curve_is_right_at_the_limit_though_no_one_shape_fits_the_noise(shape):
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform([-1, 0], [2, 1], (n, 2))

    def cdf(t, share):
        if shape == "two peaks":
            return 0.8 * stats.norm.cdf(t, 0, 0.2) + 0.2 * stats.norm.cdf(t, 1, 0.2)
        return share * stats.expon.cdf(t, 0, 0.5) + (1 - share) * stats.uniform.cdf(t, 0, 1)

    second = rng.random(n) < (0.2 if shape == "two peaks" else x[:, 1])
    noises = {
        "two peaks": rng.normal(second, 0.2),
        "changing": np.where(second, rng.exponential(0.5, n), rng.random(n)),
    }
    runs = Runs.asked(x, np.zeros((n, 1))).filled({"y": noises[shape] - x[:, 0]}, "y")
    limit = Limit("y", -1, 0.0, 0.03, 0.9)
    slope = np.polyfit(x[:, 0], margins_of(limit, runs), 1)
    body = type("Line", (), {"compression": None, "means": lambda _, p, s: np.polyval(slope, p[:, :1])})()
    scaling = Scaling.of(x, x.std(axis=0), None).centred_on(x)
    posterior = ChancePosterior.fitted(limit, body, scaling, None, runs, crn=False)
    probes = np.array([[t, share] for t in np.arange(0.8, 1.3, 0.01) for share in (0.2, 0.8)])
    probes = probes[np.abs(cdf(*probes.T) - 0.9) < 0.02]
    found = limit.figure(posterior.means(probes, np.zeros((len(probes), 1, 1)))[:, 0], probes)
    # About 2,000 runs lie near each probe. A normal tail with the right mean and variance is 0.05 out.
    assert found == pytest.approx(cdf(*probes.T), abs=4 * np.sqrt(0.09 / 2000))


def test_a_certificate_fails_the_contexts_that_miss_the_chance_and_says_that_it_counted():
    class Rule:
        def predict(self, contexts):
            return np.full(len(contexts), 1)

    problem = stocking([1.0, 3.5, 9.0], delta=20)  # 3.5 keeps it in 87% of runs at a demand of 1.3
    found = rscc.certify(Rule(), problem, points=25)
    assert found.failed[:, 0].min() > 0.9
    assert len(found.failed) >= 4
    assert "counts the runs in which 'peak' is at most 0" in found.assumes
    assert "takes 'cost' from its formula" in found.assumes


def heating(x, power, rng):
    return {"heat": 10 + np.ravel(power)[0] + x[0] + rng.normal(0, 0.3)}


BETWEEN = [rscc.AtLeast(17.6, tolerance=0.3), rscc.AtMost(22.4, tolerance=0.3)]


@pytest.mark.parametrize(("minimize", "expected"), [(True, "7"), (False, "11")])
@pytest.mark.parametrize("stated", [BETWEEN, {"at_least": 17.6, "at_most": 22.4, "tolerance": 0.3}])
def test_both_sides_of_a_limit_on_the_objective_hold(minimize, expected, stated):
    problem = rscc.Problem(
        systems=[5, 7, 9, 11, 13],
        covariates={"sun": stats.uniform(0.9, 0.2)},
        simulate=heating,
        objective="heat",
        constraints={"heat": stated},
        delta=1,
        minimize=minimize,
    )
    procedure = rscc.Adaptive(budget=120) if minimize else rscc.RSCC(design=rscc.designs.KMeans(3))
    assert procedure.fit(problem).decide({"sun": 1.0}) == {"selection": expected}


def watering(x, decision, rng):
    water = 10 * decision["depth"] + rng.normal(0, 3)
    return {"crop": 20 * np.sqrt(decision["depth"]) + rng.normal(0, 1), "water": water}


def farm(**changes):
    return rscc.Problem(
        systems=rscc.Grid({"depth": rscc.Range(0, 10)}),
        covariates={"allotment": stats.uniform(20, 60)},
        simulate=watering,
        objective="crop",
        constraints={"water": rscc.AtMost("allotment", tolerance=3)},
        delta=2,
        **changes,
    )


def test_one_fit_answers_for_every_value_of_a_limit_and_draws_what_it_costs(tmp_path):
    policy, allotments = rscc.Adaptive(budget=300).fit(farm()), np.array([25.0, 50, 75])
    water = 10 * stocks(policy, allotments[:, None])
    assert (water < allotments + 3).all()
    assert (20 * np.sqrt(water / 10) > 20 * np.sqrt((allotments - 3) / 10) - 2).all()
    table = policy.explain(allotments[:, None]).query("selected")
    assert table.mean_water.to_numpy() == pytest.approx(10 * table.depth.to_numpy(), abs=2)
    assert table["mean"].to_numpy() == pytest.approx(20 * np.sqrt(table.depth.to_numpy()), abs=1)
    ax = plots.trade_off(policy, "allotment")
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(20 * np.sqrt(x / 10), abs=2)
    outline = ax.collections[0].get_paths()[0]
    assert outline.contains_points(np.column_stack([x, 20 * np.sqrt(x / 10)])[1:-1]).mean() > 0.7
    band = pd.DataFrame(outline.vertices).groupby(0)[1]
    errors = (band.max() - band.min()).to_numpy() / 2 / stats.norm.ppf(0.95)  # standard errors
    assert (np.abs((band.max() + band.min()) / 2 - 20 * np.sqrt(x / 10)) < 4 * errors).all()
    assert np.median(errors) < 1  # one run's noise
    rscc.write_report(policy, path=tmp_path / "report.html")
    assert "What a limit costs" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_table_needs_no_column_for_a_known_output_and_its_blank_rows_stay_pending():
    problem, rng = stocking(rscc.Grid({"stock": STOCKS}), simulate=None), np.random.default_rng(0)
    table = rscc.ask(problem, n=100)
    assert list(table) == ["demand", "stock", "seed", "peak"]
    table.loc[:79, "peak"] = (table.demand + rng.lognormal(0, 0.7, len(table)) - table.stock)[:80]
    runs = rscc.Adaptive(budget=0, runs=table).fit(problem).runs
    assert len(runs) == 80
    assert runs.cost.to_numpy() == pytest.approx(runs.stock + runs.stock**2 / 100)


def test_a_study_scores_a_chance_by_the_true_chance_and_refuses_a_mean_in_its_place():
    def mean(points):
        return {"chance_peak": NOISE.cdf(np.array(STOCKS) - points)}

    def run(mean):
        procedures = {"oracle": rscc.RSCC(design=rscc.designs.KMeans(40), selector="oracle")}
        study = rscc.Study(
            problems={"p": stocking(mean=mean)}, procedures=procedures, macroreplications=1, test_points=50
        )
        return study.run(workers=0)

    assert run(mean).pgs.item() > 0.9
    with pytest.raises(rscc.InputError, match="returned no 'chance_peak'"):
        run(lambda points: {"peak": points + 1.28 - np.array(STOCKS)})


def test_a_simulator_that_disagrees_with_a_formula_is_told_so_once():
    problem = stocking(simulate=lambda x, system, rng: peak(x, system, rng) | {"cost": system})
    with pytest.warns(rscc.RsccWarning) as said:
        rscc.evaluate(type("Rule", (), {"predict": lambda _, x: [3] * len(x)})(), problem, budget=40)
    assert sum("not what its formula" in str(each.message) for each in said) == 1


def test_a_pilot_shows_no_skew_where_there_is_no_noise():
    found = rscc.pilot(stocking([0.1, 3.3, 5.7]), budget=150)
    assert (found.systems[["noise", "skew"]] == 0).all(axis=None)
    assert found.systems["chance peak"].is_monotonic_increasing


def test_no_limit_is_called_borderline_where_a_distant_system_is_safe(recwarn):
    rscc.Adaptive(budget=150).fit(farm(), seed=1)
    assert not [each for each in recwarn if "whole tolerance" in str(each.message)]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"constraints": {"peak": {"at_most": 0, "chance": 90, "tolerance": 3}}}, "chance = 90.*such as 0.9"),
        ({"constraints": {"peak": {"at_most": 0, "chance": 0.9, "tolerance": 5}}}, "a share of the runs too"),
        ({"constraints": {"peak": rscc.AtMost("demnad", tolerance=1)}}, "names a covariate.*'demand'"),
        (
            {"constraints": {"peak": [rscc.AtMost(1, tolerance=1), rscc.AtLeast(2, tolerance=1)]}},
            "no mean is both",
        ),
        ({"constraints": {"peak": []}}, "is no limit"),
        ({"constraints": {"cost": NINE_IN_TEN["peak"]}}, "the same in every run"),
        ({"constraints": None}, "nothing to simulate"),
        ({"known": {"cost": "sytsem * 2"}}, r"known\['cost'\].*is no decision or covariate.*'system'"),
        ({"known": {"cost": "__import__('os').getpid()"}}, "is not allowed"),
        ({"known": {"cost": 3}}, "a mapping from an output's name to a formula"),
    ],
)
def test_what_makes_no_sense_is_refused_with_its_cause(changes, said):
    with pytest.raises(rscc.InputError, match=said):
        stocking(**changes)


def test_a_formula_that_is_infinite_names_the_system():
    with pytest.raises(rscc.InputError, match=r"gives inf for '0\.0'"):
        rscc.Adaptive(budget=200).fit(stocking(known={"cost": "1 / system"}))


def test_formulas_that_share_a_limit_make_up_for_each_others_rounding():
    def simulate(x, decision, rng):
        return {"short": x[0] - 3 * decision["large"] - decision["small"]}

    problem = rscc.Problem(
        systems=rscc.Grid({"large": range(8), "small": range(4)}),
        covariates={"demand": stats.uniform(3, 15)},
        simulate=simulate,
        objective="cost",
        known={"cost": "2.8 * large + small"},
        constraints={"short": rscc.AtMost(0, tolerance=0.1)},
        delta=0.7,
        minimize=True,
    )
    simple, demand = rscc.Adaptive(budget=100).fit(problem).simplify(degree=1), np.arange(3.5, 18)
    assert simple.decide(demand[:, None]).to_numpy() @ [3, 1] == pytest.approx(np.ceil(demand))
    assert "× large" in simple.export("rules")
