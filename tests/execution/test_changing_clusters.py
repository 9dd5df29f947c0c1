"""Clusters that grow, pause, lose workers and come from a batch queue."""

import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from clusters import LEAN, Project, open_plainly, start_run, until
from distributed import Client, LocalCluster, Status
from support import assert_same_results

import rscc
from rscc.execution import cluster as clusters
from rscc.execution import dispatch, session
from rscc.execution.jobs import Job

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
QUIET = {"processes": False, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}


@pytest.fixture(autouse=True)
def lean_children(monkeypatch):
    """As lean.py does, for the workers in this process."""
    monkeypatch.setattr(session, "warm_host", session.Host)


def in_process(workers):
    return LocalCluster(n_workers=workers, worker_dashboard_address="127.0.0.1:0", **LOOPBACK, **QUIET)


def sleep(client, seconds, **options):
    """What finishes, of calls that sleep for these times."""
    with clusters.Cluster(lambda text: None, client=client, batch_size=1, **options) as cluster:
        yield from cluster.run([Job(time.sleep, lambda i: (seconds[i],), range(len(seconds)))])


def test_an_adaptive_cluster_grows_from_nothing_and_is_left_with_no_tasks():
    with in_process(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=4, interval="100ms")
        assert any(len(cluster.scheduler.workers) == 4 for _ in sleep(client, [0.7] * 60, wait=60))
        until(lambda: not cluster.scheduler.tasks)


def pause(cluster, worker):
    worker.periodic_callbacks["memory_monitor"].stop()
    cluster.loop.add_callback(setattr, worker, "status", Status.paused)


def test_work_moves_off_a_paused_worker_and_a_run_with_no_other_says_why_it_stops(monkeypatch):
    monkeypatch.setattr(clusters, "_LEAST_PATIENCE", 2)
    with in_process(2) as cluster, Client(cluster, set_as_default=False) as client:
        done = []
        for finished in sleep(client, [0.1] * 30):
            done += finished[1].values if finished else []
            if len(done) >= 6:
                pause(cluster, cluster.workers[0])
        assert sorted(done) == list(range(30))
        pause(cluster, cluster.workers[1])
        with pytest.raises(rscc.RunError, match=r"paused, for want of memory.*--memory-limit"):
            list(sleep(client, [0.1] * 30, wait=0))


@pytest.mark.parametrize(("most", "said"), [(20, None), (3, "3 workers in a row were lost")])
def test_lost_workers_are_no_crash_of_the_model(monkeypatch, most, said, tmp_path):
    monkeypatch.setattr(dispatch, "_MOST_LOSSES", most)
    wait = ["sh", "-c", 'until [ -e "$0" ]; do sleep 0.1; done', tmp_path / "gate"]

    def wait_at_the_gate():
        with clusters.Cluster(lambda text: None, client=client) as ours:
            return [each for each in ours.run([Job(subprocess.call, lambda _: (wait,), [0])]) if each]

    def is_working():
        [worker] = cluster.workers.values()
        return any(task.key.startswith("rscc") for task in [*worker.state.executing])

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        in_process(1) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        run = thread.submit(wait_at_the_gate)
        for _ in range(6):  # Dask does not count every worker that closes in good order
            until(lambda: run.done() or is_working())
            if run.done():
                break
            cluster.sync(next(iter(cluster.workers.values())).close, executor_wait=False)
            cluster.scale(0)
            until(lambda: not cluster.workers)
            cluster.scale(1)
            until(lambda: cluster.workers)
        wait[-1].touch()
        [(_, report)] = run.result()
    assert said in report.failure[1] if said else report.values == {0: 0}


def test_two_studies_on_a_batch_cluster_that_scales_from_zero_and_whose_workers_expire(tmp_path):
    from dask_jobqueue.local import LocalCluster as BatchCluster

    projects = [Project(tmp_path / "one"), Project(tmp_path / "two", slope=-2.0)]
    expected = [project.undisturbed() for project in projects]
    for project in projects:
        project.hold_after(2)
    with BatchCluster(
        cores=2,
        processes=1,
        memory="4GB",
        python=sys.executable,
        local_directory=os.fspath(tmp_path),
        worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--preload", LEAN],
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        cluster.adapt(minimum_jobs=0, maximum_jobs=1)
        options = ("--scheduler", cluster.scheduler_address, "--wait", 120)
        with start_run(projects[0], *options) as one, start_run(projects[1], *options) as two:
            one.until(lambda: any(len(project.calls()) > 2 for project in projects))
            first = set(cluster.scheduler.workers)
            # As `--lifetime` does. On a busy machine, a real one could end before any work began.
            with Client(cluster, set_as_default=False) as client:
                client.run(lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close_gracefully))
            one.until(lambda: not first & set(cluster.scheduler.workers))
            for project in projects:
                project.release()
            one.ends_with(0)
            two.ends_with(0)
    for project, results in zip(projects, expected, strict=True):
        assert_same_results(open_plainly(project.store), results)


def test_the_default_number_of_workers_is_the_cpu_quota_that_dask_finds(monkeypatch):
    monkeypatch.setattr("dask.system._try_extract_cgroup_cpu_quota", lambda: (50_000, 100_000))
    said = []
    with clusters.Cluster(said.append) as cluster:
        cluster.start()
    assert said[0].startswith("Started a local cluster of 1 worker.")
