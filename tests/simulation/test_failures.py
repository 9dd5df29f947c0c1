"""Simulators that raise, hang, crash or return NaN, under timeout, retries and on_failure."""

import json
import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from clusters import until
from support import assert_same_results, toy, within_error, write

import rscc
from rscc.designs import IID, Points

PROCEDURE = rscc.RSCC(design=IID(3))
PLAIN = toy().simulate


def rarely(fault, rate=0.05):
    def simulate(x, system, rng):
        return fault(rng) if rng.random() < rate else PLAIN(x, system, rng)

    return simulate


def first_time(marker, fault):
    """System 1's first call uses its stream, and then goes wrong."""

    def simulate(x, system, rng):
        output = PLAIN(x, system, rng) + rng.spawn(1)[0].normal()
        if system == 1 and not marker.exists():
            marker.touch()
            return fault()
        return output

    return simulate


def fit(procedure=PROCEDURE, map=map, **changes):
    with pytest.warns(rscc.RsccWarning, match="calls of the simulator .* failed") as caught:
        policy = procedure.fit(toy(**changes), map=map)
    assert len(caught) == 1
    return policy


@pytest.mark.parametrize(
    ("fault", "timeout", "reason", "crn"),
    [
        (lambda: 1 / 0, None, "ZeroDivisionError", False),
        (lambda: np.nan, None, "returned nan", True),
        (lambda: 10**10**10, 1, "timeout = 1 s", False),  # it holds the GIL
        (lambda: os.kill(os.getpid(), signal.SIGKILL), 60, "signal SIGKILL", True),
    ],
)
def test_a_retry_gives_the_numbers_of_a_calm_run(tmp_path, fault, timeout, reason, crn):
    simulate = first_time(tmp_path / "marker", fault)
    policy = fit(simulate=simulate, timeout=timeout, retries=1, crn=crn)
    assert (
        policy.database.means.tolist()
        == PROCEDURE.fit(toy(simulate=simulate, crn=crn)).database.means.tolist()
    )
    assert policy.provenance["failed_calls"] == 1
    assert policy.provenance["first_failed_call"]["system"] == "1"
    assert reason in policy.provenance["first_failed_call"]["reason"]


def test_a_timeout_ends_what_the_simulator_started_even_in_another_session(tmp_path):
    def simulate(x, system, rng):
        started = [subprocess.Popen(["sleep", "600"], start_new_session=new) for new in (False, True)]
        (tmp_path / "started").write_text(json.dumps([os.getpid(), *(each.pid for each in started)]))
        time.sleep(600)

    with pytest.raises(rscc.RunError, match=r"system '0' at x=.*did not finish within timeout = 2 s"):
        PROCEDURE.fit(toy(simulate=simulate, timeout=2))
    started = json.loads((tmp_path / "started").read_text())
    until(
        lambda: (
            not any(
                p.pid in started and p.info["status"] != "zombie" for p in psutil.process_iter(["status"])
            )
        )
    )


def test_a_timeout_leaves_no_process_and_no_stale_model():
    level, before = [1.0], psutil.Process().children()
    problem = toy(simulate=lambda x, j, rng: level[0], timeout=60)
    for level[0] in (1.0, 2.0):
        assert (PROCEDURE.fit(problem).database.means == level[0]).all()
    assert set(psutil.Process().children()) <= set(before)


def test_a_model_that_cannot_be_copied_is_stopped_in_this_process(tmp_path):
    lock, late = threading.Lock(), first_time(tmp_path / "marker", lambda: time.sleep(600))
    with pytest.warns(rscc.RsccWarning) as caught:
        policy = PROCEDURE.fit(toy(simulate=lambda *given: lock and late(*given), timeout=0.5, retries=1))
    assert "cannot be copied" in str(caught[0].message)
    assert "timeout = 0.5 s" in policy.provenance["first_failed_call"]["reason"]


def test_redrawn_numbers_do_not_depend_on_how_or_where_a_call_failed():
    def means(fault, **more):
        return fit(simulate=rarely(fault, 0.015), on_failure="redraw", **more).database.means.tolist()

    expected = means(lambda rng: np.nan)
    assert means(lambda rng: rng.normal(size=9) + "text", retries=1) == expected
    assert means(lambda rng: os._exit(1), timeout=60) == expected
    with ThreadPoolExecutor(2) as pool:
        assert means(lambda rng: None, map=pool.map, timeout=60) == expected


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(("on_failure", "mean"), [("redraw", 0.4), (3, 0.8 * 0.4 + 0.2 * 3)])
def test_the_mean_is_that_of_the_runs_that_succeed_or_includes_the_number(on_failure, mean, crn, batch):
    def block(x, systems, n, rng):
        uniform = rng.random((n, len(systems)))
        return np.where(uniform < 0.8, uniform, np.nan)

    form = (
        {"simulate_batch": block} if batch else {"simulate": lambda x, j, rng: block(x, [j], 1, rng).item()}
    )
    problem = toy(**{"simulate": None, **form}, on_failure=on_failure, crn=crn)
    outputs = rscc.Sampler(problem, [0.5], (1,)).draw(2000, [0])[:, 0]
    assert within_error(outputs, mean)
    assert not within_error(outputs, 0.5)
    assert len(np.unique(outputs[outputs < 1])) == (outputs < 1).sum()


def test_a_block_that_raises_is_redrawn_singly_and_no_number_stands_for_it():
    def block(x, systems, n, rng):
        return 1 / int(n == 1) * rng.normal(size=(n, len(systems)))

    settings = {"simulate": None, "simulate_batch": block}
    assert rscc.Sampler(toy(**settings, on_failure="redraw"), [0.5], (1,)).draw(5).std() > 0
    with pytest.raises(rscc.RunError, match="cannot stand for a whole block"):
        PROCEDURE.fit(toy(**settings, on_failure=0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "set `retries` or `on_failure`"),
        ({"retries": 2}, "3 times"),
        ({"on_failure": "redraw"}, "50 redraws"),
    ],
)
def test_a_simulator_that_always_fails_stops(keys, message):
    with pytest.raises(rscc.RunError, match=f"(?s)ZeroDivisionError.*{message}"):
        PROCEDURE.fit(toy(simulate=lambda x, j, rng: 1 / 0, **keys))


@pytest.mark.parametrize(
    "keys",
    [
        {"timeout": 0},
        {"timeout": "10 min"},
        {"retries": -1},
        {"retries": 1.5},
        {"on_failure": "skip"},
        {"on_failure": np.nan},
        {"on_failure": True},
        {"on_failure": 2, "output_range": (0, 1)},
    ],
)
def test_bad_settings(keys):
    with pytest.raises(rscc.InputError, match=f"^{next(iter(keys))} = "):
        toy(**keys)


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"on_failure": "redraw"}, "conditional on a replication succeeding"), ({"on_failure": -2}, "takes -2")],
)
def test_a_certificate_counts_failures_through_any_map_and_says_what_they_mean(keys, said):
    failed = []
    problem = toy(simulate=rarely(lambda rng: failed.append(rng.random()), 0.02), **keys)
    policy = PROCEDURE.fit(toy())
    with ThreadPoolExecutor(1) as pool, pytest.warns(rscc.RsccWarning, match="failed"):
        certificate = rscc.certify(policy, problem, points=10, map=pool.map)
    assert certificate.failed_calls == len(failed) > 0
    assert said in certificate.assumes
    assert "Failed calls" in rscc.format_certificate(certificate)
    first = json.loads(rscc.format_certificate(certificate, format="json"))["first_failed_call"]
    assert problem.replay(first) is None
    assert failed[-1] == failed[0]
    assert "succeeding" not in rscc.certify(policy, toy(**keys), points=10).assumes


MODEL = """
    import os
    import rscc

    def simulate(x, system, rng):
        if rng.random() < 0.002:
            return os._exit(1) if os.path.exists("crash") else float("nan")
        return rng.normal(system * (x[0] - 0.5), 0.3)

    problem = rscc.Problem(
        systems=[-1, 1], covariates=rscc.Empirical([i / 50 for i in range(51)]), simulate=simulate,
        mean=lambda X: (X - 0.5) * [-1, 1], delta=0.2,
    )
    """


def study(keys, procedure='use = "rscc"\ndesign = { use = "iid", m = 3 }'):
    write("model.py", MODEL)
    text = f'macroreplications = 20\ntest_points = 9\n[[problem]]\nuse = "model.py:problem"\n{keys}\n'
    return rscc.Study.from_toml(write("s.toml", f"{text}[[procedure]]\n{procedure}"))


@pytest.mark.filterwarnings("ignore:.*calls of the simulator")
def test_a_blocked_cell_goes_on_with_redraw_which_also_survives_crashes_on_workers(folder):
    with pytest.raises(rscc.RunError, match="returned nan"):
        study("").run(workers=0)
    assert rscc.open_results("results/s.zarr").done.any()
    with pytest.warns(rscc.RsccWarning, match="The summary counts them"):
        results = study('on_failure = "redraw"').run(workers=0)
    [first] = results.attrs["first_failed_calls"]
    assert first["macrorep"] == np.flatnonzero(results.failed_calls)[0]
    assert np.isnan(study("").problems["problem"].replay(first))
    assert rscc.summarize(results).failed_calls.item() == results.failed_calls.sum() > 0
    assert "Failed calls" in rscc.format_summary(results)
    with pytest.raises(rscc.InputError, match="on_failure was 'redraw'"):
        study("on_failure = 0").run(workers=0)
    write("crash", "")
    assert_same_results(study('on_failure = "redraw"').run("crashing", workers=1), results)


@pytest.mark.filterwarnings("ignore:.*calls of the simulator")
def test_a_fit_keeps_its_runs_and_its_count_when_on_failure_is_added_or_it_resumes(folder, capsys):
    def adaptive(keys, out="p.zarr"):
        return study(keys, 'use = "adaptive"\nbudget = 2000').fit(out=out, workers=0)

    with pytest.raises(rscc.RunError, match="returned nan"):
        adaptive("")
    first = adaptive('on_failure = "redraw"')
    assert "from before" in capsys.readouterr().err
    adaptive('on_failure = "redraw"')
    assert "(2,000 from before)" in capsys.readouterr().err
    assert rscc.load_policy("p.zarr").provenance["failed_calls"] == first.provenance["failed_calls"] > 0
    assert adaptive("on_failure = -1").runs.output.equals(adaptive("on_failure = -1", None).runs.output)


def test_a_failure_is_not_counted_as_a_replication():
    policy = fit(
        rscc.KNNWtO(design=Points([[0.5]]), n=100), simulate=rarely(lambda rng: None), on_failure="redraw"
    )
    assert policy.replications == 300
