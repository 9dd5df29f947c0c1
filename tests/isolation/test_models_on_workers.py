"""Models as people write them give the same numbers here, on local workers, and on Dask's default ones."""

import logging
import random
import signal
import socket
import sys
import threading
from pathlib import Path

import duckdb
import numpy as np
import psutil
import pytest
from clusters import LEAN, Process, is_running, until
from distributed import Client, LocalCluster
from support import assert_same_results, toy, write

import rscc
from rscc.execution import delivery

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
LOOPBACK |= {"worker_dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
PROCEDURE = rscc.RSCC(design=rscc.designs.IID(2), n0=4)


@pytest.fixture(scope="module")
def client():
    """A worker with threads, under a nanny, which makes it daemonic."""
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, preload=LEAN, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(exec, "import rscc.execution.session as session; session._SPARE_SECONDS = 0")
        yield client


def write_study(body, macroreplications=4):
    problem = 'rscc.Problem(systems=[-1, 1], covariates={"x": stats.uniform()}, simulate=simulate, delta=1,'
    write("model.py", body)
    with Path("model.py").open("a") as file:
        file.write(
            f"\nimport rscc\nfrom scipy import stats\nproblem = {problem} mean=lambda X: X * [-1, 1])\n"
        )
    procedure = '[[procedure]]\nuse = "rscc"\nn0 = 4\ndesign = { use = "iid", m = 2 }\n'
    settings = f"macroreplications = {macroreplications}\ntest_points = 9\n"
    return write("s.toml", f'{settings}[[problem]]\nuse = "model.py:problem"\n{procedure}')


def python_study(simulate, macroreplications=2):
    return rscc.Study(
        problems=[toy(simulate=simulate)],
        procedures=[PROCEDURE],
        macroreplications=macroreplications,
        test_points=9,
    )


def test_threads_do_not_share_a_global_generator(folder, client):
    def simulate(x, system, rng):
        random.seed(int(rng.integers(2**32)))
        return sum(random.gauss(system, 15) for _ in range(3000)) / 3000 * 2

    study = python_study(simulate, 4)
    assert_same_results(study.run("there", client=client, batch_size=1), study.run("here", workers=0))


def test_what_an_import_sets_up_is_set_up_there_and_what_it_writes_or_fits_is_not_done_again(folder):
    write("settings.py", "import decimal\ndecimal.getcontext().prec = 1\n")
    model = """
        from __future__ import annotations
        import calendar, decimal, os
        import rscc, settings

        SD = float(open("sd.txt").read())
        os.remove("sd.txt")  # as if workers had no shared file system
        open("imports", "w").close()
        open("imports", "a").write(str(os.getpid()))
        rscc.RSCC(design=rscc.designs.IID(1)).fit(rscc.problems.inventory())
        calendar.setfirstweekday(calendar.SUNDAY)

        def simulate(x, system, rng):
            assert calendar.firstweekday() == 6 and decimal.Decimal(1) / 3 == decimal.Decimal("0.3")
            return rng.normal(system * x[0], SD)
        """
    write("sd.txt", "0.5")
    with Process(["rscc", "run", write_study(model), "--workers", 1], folder) as run:
        assert "Warning" not in run.ends_with(0).stderr
    assert Path("imports").read_text() == str(run.pid)


def test_so_is_what_a_factory_sets_up_and_a_model_file_that_only_imports_its_simulator(folder, client):
    helper = """
        import calendar, decimal
        def simulate(x, system, rng):
            assert (calendar.firstweekday(), decimal.getcontext().prec) == (6, 9)
            return rng.normal(system)
        """
    model = """
        import calendar, decimal, rscc
        from helper import simulate
        decimal.getcontext().prec = 9
        def make(day):
            calendar.setfirstweekday(day)
            return rscc.Problem(systems=[0, 9], covariates=rscc.Empirical([0]), simulate=simulate, delta=1)
        """
    write("helper.py", helper)
    write("model.py", model)
    write(
        "s.toml", '[[problem]]\nuse = "model.py:make"\nday = 6\n[[procedure]]\nuse = "adaptive"\nbudget = 8'
    )
    with Process(
        ["rscc", "fit", "s.toml", "--no-save", "--scheduler", client.scheduler.address], folder
    ) as fit:
        assert "8 replications" in fit.ends_with(0).stdout


def test_libraries_that_have_started_threads_work_with_a_timeout_and_with_on_failure(folder):
    model = """
        import decimal, numba, numpy as np, polars as pl
        from sklearn.ensemble import HistGradientBoostingRegressor

        decimal.getcontext().prec = 3
        HISTORY = pl.DataFrame({"g": np.arange(2000) % 7, "v": range(2000)}).sort("v")
        trees = HistGradientBoostingRegressor(max_iter=2).fit(np.eye(99), np.arange(99))
        total = numba.njit(parallel=True)(lambda a: (a + 1).sum())

        def work():
            return HISTORY.group_by("g").mean().height + total(np.ones(9)) + trees.predict(np.eye(99))[0]

        def simulate(x, system, rng):
            assert decimal.getcontext().prec == 3
            return rng.normal(system + 0 * work())

        work()
        """
    study = write_study(model)
    study.write_text(study.read_text().replace("[[proc", 'timeout = 60\non_failure = "redraw"\n[[proc'))
    with Process(["rscc", "fit", study, "--no-save", "--workers", 0], folder) as fit:
        assert "<Policy" in fit.ends_with(0).stdout


def test_a_statement_that_reaches_a_server_or_a_database_is_not_run_again(folder, client):
    with socket.create_server(("127.0.0.1", 0)) as server:
        model = f"""
            import duckdb, socket
            socket.create_connection({server.getsockname()}).close()
            log = duckdb.connect({str(folder / "log.db")!r})
            log.execute("CREATE TABLE IF NOT EXISTS t (n INT); INSERT INTO t VALUES (1)").close()
            def simulate(x, system, rng):
                return rng.normal(system)
            """
        rscc.Study.from_toml(write_study(model, 1)).run(client=client)
        server.settimeout(0.1)
        server.accept()[0].close()
        with pytest.raises(TimeoutError):
            server.accept()
    with duckdb.connect("log.db") as database:
        assert database.sql("SELECT count(*) FROM t").fetchall() == [(1,)]


def test_what_a_script_sets_up_is_missed_and_said(folder, client, monkeypatch):
    monkeypatch.setattr("calendar.c._firstweekday", 6)

    def simulate(x, system, rng):
        import calendar

        return rng.normal(system, 1 + calendar.firstweekday() / 10)

    with pytest.raises(rscc.RunError, match="other output on a worker than here"):
        python_study(simulate, 1).run(client=client)
    assert not rscc.open_results("results/study.zarr").done.any()


def test_signals_and_pools_work_on_a_daemonic_worker_with_threads(folder, client):
    write("helper.py", "SCALE = 0.01\n")
    model = """
        import functools, multiprocessing, signal
        import helper

        def scaled(value):
            return helper.SCALE * value

        @functools.cache
        def spawned():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply_async(scaled, [100]).get(100)

        def simulate(x, system, rng):
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return pool.apply(scaled, [rng.normal()]) + system * x[0] * spawned()
        """
    study = write_study(model, 1)
    with Process(["rscc", "run", study, "--workers", 0, "--out", "here"], folder) as run:
        there = rscc.Study.from_toml(study).run(client=client)
        run.ends_with(0)
    assert_same_results(there, rscc.open_results("here/s.zarr"))


@pytest.mark.parametrize(("name", "shared"), [("'answer'", True), ("f'answer{os.getpid()}'", False)])
def test_a_scratch_file_that_workers_share_is_named(folder, client, recwarn, name, shared):
    model = f"""
        import os, time
        def simulate(x, system, rng):
            os.chdir({str(folder)!r})
            with open(f"{{os.getpid()}}.part", "w") as file:
                print(rng.normal(system * x[0], 0.3), file=file)
            os.replace(f"{{os.getpid()}}.part", {name})
            open(f"started {{os.getpid()}}", "a").close()
            while sum(file.startswith("started") for file in os.listdir()) < 2:
                time.sleep(0.01)
            time.sleep(0.01)
            return float(open({name}).read())
        """
    rscc.Study.from_toml(write_study(model)).run(client=client, batch_size=1)
    assert (
        any("same scratch file" in str(w.message) and "answer" in str(w.message) for w in recwarn) == shared
    )


def test_large_data_goes_to_each_worker_once_and_outside_the_tasks(folder, client, monkeypatch):
    table, sent, scatter = np.linspace(1, 2, delivery._ENCLOSED // 4), [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **more: sent.append(data.nbytes) or scatter(data, **more)
    )
    problem = toy(simulate=lambda x, j, rng: rng.normal(j * table[-1], 0.1))
    study = rscc.Study(problems={"a": problem, "b": problem}, procedures=[PROCEDURE], macroreplications=4)
    assert_same_results(study.run("there", client=client), study.run("here", workers=0))
    assert sent == [table.nbytes]


HANGS = """
    import os, subprocess
    def simulate(x, system, rng):
        subprocess.Popen(["sleep", "600"])
        open({started!r}, "w").write(str(os.getpid()))
        return 10**10**10  # it holds the GIL
    """


@pytest.mark.parametrize("remote", [False, True])
def test_no_child_outlives_a_killed_client(folder, client, remote):
    started = folder / "started"
    where = ["--scheduler", client.scheduler.address] if remote else ["--workers", 1]
    with Process(["rscc", "run", write_study(HANGS.format(started=str(started)), 1), *where], folder) as run:
        child = int(run.until(lambda: started.exists() and started.read_text()))
        run.signal_group(signal.SIGKILL)
        until(lambda: not run.family() and not is_running(child))


def test_no_child_or_thread_is_left_on_a_worker_after_a_run(folder, client):
    def leftovers():
        return psutil.Process().children() or "rscc-session" in [each.name for each in threading.enumerate()]

    python_study(toy().simulate, 1).run(client=client)
    until(lambda: not any(client.run(lambda: bool(leftovers())).values()))


def test_a_module_that_runs_its_study_as_it_is_imported_is_not_run_again(folder):
    module = """
        import rscc
        from scipy import stats
        open("imports", "a").write("once")
        def simulate(x, system, rng):
            return rng.normal(system)
        problem = rscc.Problem(systems=[0, 1], covariates={"x": stats.uniform()}, simulate=simulate, delta=1)
        rscc.Study(problems=[problem], procedures=[rscc.RSCC(design=rscc.designs.IID(1))]).fit(workers=1)
        """
    write("work.py", module)
    with Process([sys.executable, "-c", "import work"], folder) as run:
        run.ends_with(0)
    assert Path("imports").read_text() == "once"
