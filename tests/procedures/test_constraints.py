"""Several outputs, with limits on their means."""

import numpy as np
import pytest
from scipy import stats
from support import within_error

import rscc
from rscc.certification import sequential
from rscc.core.goodness import judged
from rscc.designs import IID, KMeans
from rscc.simulation.outputs import true_outputs

LIMIT = {"service": rscc.AtLeast(0, tolerance=0.2)}
# Above a load of 2.8, no system is clearly feasible.
pytestmark = pytest.mark.filterwarnings("ignore:.*a whole tolerance inside")


def clinic(batch=False, **changes):
    """More staff cost more. System j meets the limit up to a load of j + 1."""

    def mean(points):
        return {
            "cost": np.tile([0.0, 1, 2], (len(points), 1)),
            "service": np.arange(1, 4) - np.asarray(points),
        }

    def block(x, systems, n, rng):
        noisy = {k: v[0, systems] + rng.normal(0, 0.3, (n, len(systems))) for k, v in mean([x]).items()}
        return {**noisy, "twice": 2 * noisy["cost"], "note": "fine"}

    def simulate(x, j, rng):
        return {name: np.ravel(value)[0] for name, value in block(x, [j], 1, rng).items()}

    settings = {"systems": range(3), "covariates": {"load": stats.uniform(0, 3)}, "mean": mean, "delta": 0.5}
    settings |= {"objective": "cost", "minimize": True, "constraints": LIMIT}
    return rscc.Problem(
        **settings | {"simulate_batch" if batch else "simulate": block if batch else simulate} | changes
    )


def test_what_is_good():
    means, slack = np.array([[9, 8, 5, 4.5, 4]]), np.array([[-1, -0.99, 1, 3, 3]])
    gaps, good = judged(means, False, 1, slack)
    assert (gaps.tolist(), good.tolist()) == ([[0, 0, 0, 0.5, 1]], [[False, True, True, True, False]])


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize(
    "procedure",
    [
        rscc.Adaptive(budget=400),
        rscc.RSCC(design=KMeans(12)),
        rscc.RSCC(design=KMeans(8), classifier="gp"),
        rscc.RSCC(design=KMeans(12), selector="oracle"),
        rscc.Certified(target=0.8, adaptive=True),
        rscc.Certified(target=0.8),
    ],
    ids=lambda procedure: type(procedure).__name__,
)
def test_the_cheapest_feasible_system_is_selected(procedure, batch, tmp_path):
    procedure.fit(clinic(batch, crn=batch)).save(tmp_path / "p.zarr")
    assert rscc.load_policy(tmp_path / "p.zarr").predict([0.5, 1.5, 2.5]).tolist() == [0, 1, 2]


def test_at_most_is_at_least_of_the_negation():
    def negated(x, j, rng):
        return {name: -v if name == "service" else v for name, v in clinic().simulate(x, j, rng).items()}

    mirrored = clinic(simulate=negated, constraints={"service": rscc.AtMost(0, tolerance=0.2)})
    one, other = (rscc.Adaptive(budget=150).fit(problem).runs for problem in (clinic(), mirrored))
    assert one.service.equals(-other.service)


@pytest.mark.parametrize("batch", [False, True])
def test_other_outputs_are_logged_and_the_runs_go_back_into_a_fit(folder, batch, capsys):
    study = rscc.Study(problems=[clinic(batch)], procedures=[rscc.Adaptive(budget=200)])
    for _ in range(2):
        study.fit(out="p.zarr", workers=0)
    assert "from before" in capsys.readouterr().err
    runs = rscc.load_policy("p.zarr").runs
    assert list(runs) == ["load", "system", "cost", "service", "twice", "seconds"]
    assert runs.twice.equals(2 * runs.cost)
    runs.to_csv("runs.csv")
    assert rscc.Adaptive(budget=0, runs="runs.csv").fit(clinic()).predict([0.5, 2.5]).tolist() == [0, 2]


def test_an_objective_alone_suits_every_procedure():
    assert rscc.TS(design=IID(4)).fit(clinic(constraints=None)).predict([2.5]) == 0


def test_kn_selects_well_where_that_is_hardest_and_would_not_with_no_region():
    def simulate(x, systems, n, rng):  # the best is just feasible; a better one just not; a third δ behind
        noise = rng.normal(0, 3, (2, n, len(systems)))
        return {
            "cost": np.array([-5, 0, 1])[systems] + noise[0],
            "service": np.array([-1, 1, 5])[systems] + noise[1],
        }

    problem = clinic(
        True, simulate_batch=simulate, delta=1, constraints={"service": rscc.AtLeast(0, tolerance=1)}
    )

    def pcs(alpha):
        samplers = (rscc.Sampler(problem, [0], (seed,)) for seed in range(400))
        return np.mean(
            [rscc.selectors.KN().select(each, delta=1, alpha=alpha, n0=5) == 1 for each in samplers]
        )

    least = 0.9 - 3 * np.sqrt(0.9 * 0.1 / 400)
    assert pcs(0.1) > least > pcs(1.5)


class First:
    def predict(self, points):
        return np.zeros(len(points), int)


@pytest.mark.parametrize("case", ["the choice is just unacceptable", "a just feasible rival leads by delta"])
def test_the_certificate_covers(case, monkeypatch):
    def simulate(x, systems, n, rng):
        bad, noise = x[0] > 1.2, rng.standard_normal((2, n, len(systems)))
        cost = [0, -1 if bad and "rival" in case else 3]
        service = [-1 if bad and "choice" in case else 3, 1]
        return {"cost": np.take(cost, systems) + noise[0], "service": np.take(service, systems) + noise[1]}

    limit = {"service": rscc.AtLeast(0, tolerance=1)}
    problem = clinic(True, systems=[0, 1], simulate_batch=simulate, delta=1, constraints=limit)

    def coverage(runs):
        bounds = [
            rscc.certify(First(), problem, points=30, confidence=0.9, seed=k).lower_bound for k in range(runs)
        ]
        return np.mean(np.less_equal(bounds, 0.4)), np.mean(bounds)

    least = 0.9 - 3 * np.sqrt(0.9 * 0.1 / 60)
    covered, bound = coverage(60)
    assert covered > least
    assert bound > 0.15
    monkeypatch.setattr(
        sequential.SequentialTest, "cleared", lambda self, *_: self.means > 0
    )  # as if a mean settled it
    assert coverage(10)[0] < least


def test_where_no_system_is_feasible_the_closest_is_taken_and_that_is_said_and_counted(folder):
    problem = clinic(covariates={"load": stats.uniform(0, 4)})
    for procedure in (rscc.Adaptive(budget=400), rscc.RSCC(design=KMeans(12))):
        policy = procedure.fit(problem)
        assert policy.predict([2.5]) == 2
        with pytest.warns(
            rscc.RsccWarning, match=r"no system is expected to meet the constraints at load=3\.8"
        ):
            assert policy.predict([3.8]) == 2
    certificate = rscc.certify(policy, problem, points=60)
    assert certificate.infeasible >= (certificate.failed > 3.4).sum() > 0
    assert certificate.lower_bound < 0.8
    assert "None feasible" in rscc.format_certificate(certificate)

    estimated = clinic(True, covariates=problem.covariates, mean=None)
    problems = {"exact": problem, "estimated": estimated, "plain": rscc.problems.inventory()}
    study = rscc.Study(
        problems=problems,
        procedures=[procedure],
        macroreplications=2,
        test_points=200,
        reference_replications=900,
    )
    results = study.run(workers=0)
    table, loads = rscc.summarize(results), results.test_covariates[:2, :, 0]
    assert table.infeasible[:2].tolist() == pytest.approx((loads >= 3.2).mean("test_point").values, abs=0.01)
    assert (table.epgs + table.infeasible)[:2].between(0.9, 1 + 1e-9).all()
    assert rscc.pointwise_pgs(results).mean("test_point").values.ravel() == pytest.approx(table.epgs)


def test_the_gain_is_over_the_best_single_system_that_meets_the_limits():
    certificate = rscc.certify(rscc.Adaptive(budget=400).fit(clinic(True)), clinic(True), points=100)
    assert certificate.best_fixed == "2"
    assert certificate.gain_interval[0] < 1 < certificate.gain_interval[1]


@pytest.mark.filterwarnings("ignore:no system is expected")
def test_if_no_system_ever_meets_them_the_pilot_the_gain_and_the_rules_say_so():
    problem = clinic(True, covariates={"load": stats.uniform(5, 1)})
    with pytest.warns(rscc.RsccWarning, match="no system seemed to meet the constraints"):
        assert rscc.pilot(problem, budget=90).budgets["fit"].isna().all()
    with pytest.warns(rscc.RsccWarning, match="weak.*In 100% no system seems to meet"):
        policy = rscc.Adaptive(budget=150).fit(problem)
    assert rscc.certify(policy, problem, points=20).best_fixed == "2"
    assert policy.simplify().export("rules").endswith("the choice is only the closest.")


def test_a_failure_in_any_output_that_matters_is_handled():
    def block(x, systems, n, rng):
        return {
            "cost": np.ones((n, len(systems))),
            "service": np.where(rng.random((n, len(systems))) < 0.3, np.nan, 1),
        }

    def draw(on_failure):
        return rscc.Sampler(clinic(True, simulate_batch=block, on_failure=on_failure), [0], (1,)).draw_all(
            200
        )

    assert np.unique(draw("redraw")).tolist() == [-1, 5]
    cost, slack = draw({"cost": 9, "service": -1})
    assert ((cost == -9) == (slack == -5)).all()
    assert within_error((cost == -9).ravel(), 0.3)


def test_staffings_service_is_erlangs_and_is_what_it_simulates():
    problem, x = rscc.problems.staffing(service=0.8), np.array([30.0, 5.0])
    exact = true_outputs(problem, x[None])["service"][0, 1]
    terms = 2.5 ** np.arange(5) / [1, 1, 2, 6, 24] * [1, 1, 1, 1, 4 / 1.5]
    assert exact == pytest.approx(1 - terms[4] / terms.sum() * np.exp(-1.5 / 5))
    assert within_error(
        problem.simulate_batch(x, np.array([1]), 500, np.random.default_rng(0))["service"][:, 0], exact
    )


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: clinic(objective=None), "constraints need an `objective`"),
        (lambda: clinic(constraints={"service": 0.9}), "constraint 'service': 0.9 is no limit"),
        (lambda: rscc.AtLeast(0.9, tolerance=0), "tolerance = 0"),
        (lambda: clinic(output_range=(0, 1)), "give a mapping by output"),
        (lambda: clinic(on_failure=0), "give a mapping by output"),
        (lambda: clinic(output_range={"servic": (0, 1)}), "Did you mean 'service'"),
        (lambda: rscc.TS(design=IID(4)).fit(clinic()), "cannot take constraints"),
        (lambda: rscc.Adaptive(budget=500, rule="ikg").fit(clinic()), "cannot take constraints"),
        (lambda: rscc.RSCC(design=IID(4), selector="rinott").fit(clinic()), "does not check feasibility"),
    ],
)
def test_bad_input(make, said):
    with pytest.raises(rscc.InputError, match=said):
        make()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"simulate": lambda x, j, rng: 1.0}, "must return a mapping"),
        ({"simulate": lambda x, j, rng: {"cost": 1, "Service": 1}}, "no output 'service'. Did you mean"),
        ({"objective": None, "constraints": None}, "unless the problem names its `objective`"),
        ({"output_range": {"service": (50, 51)}}, "for 'service', which is outside output_range"),
    ],
)
def test_bad_output(changes, said):
    with pytest.raises(rscc.RunError, match=said):
        rscc.Adaptive(budget=99).fit(clinic(**changes))


def test_a_missing_tolerance_names_the_class_that_was_used():
    with pytest.raises(TypeError, match=r"AtLeast.*tolerance"):
        rscc.AtLeast(0.9)
