"""Studies on real `dask scheduler` and `dask worker` processes that cannot see the user's files."""

import pickle
import signal
import socket
import ssl
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import pytest
import trustme
from clusters import (
    Process,
    Project,
    RemoteCluster,
    assert_done_is_true,
    open_plainly,
    start_run,
    until,
)
from distributed import Client
from support import assert_same_results, write

import rscc
from rscc.execution import dispatch
from rscc.execution.jobs import Job
from rscc.execution.pulse import Pulse


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RemoteCluster(tmp_path_factory.mktemp("cluster"), workers=1) as cluster:
        yield cluster.ready()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A cluster of two workers, on which each run starts twice as many processes."""
    with RemoteCluster(tmp_path_factory.mktemp("pair"), workers=2) as cluster:
        yield cluster.ready()


@pytest.fixture(scope="module")
def client(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        yield client


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@contextmanager
def in_background(project, **options):
    with ThreadPoolExecutor(1) as thread:
        try:
            yield thread.submit(project.run, **options)
        finally:
            project.release()


def processes(project):
    return {process for process, _ in project.calls()}


def test_command_over_tcp_equals_a_local_run_and_prints_no_noise(pair, project):
    expected = project.undisturbed()
    with start_run(project, env={"DASK_SCHEDULER_ADDRESS": pair.address}) as run:
        run.ends_with(0)
    assert_same_results(open_plainly(project.store), expected)
    assert processes(project) == {worker.pid for worker in pair.workers}
    first, *others = run.stderr.splitlines()
    assert first.startswith("Using a cluster of 2 workers.")
    assert all(line.startswith("study: ") for line in others), run.stderr


def test_dasks_own_setting_can_name_the_scheduler(cluster, project):
    expected = project.undisturbed()
    with dask.config.set({"scheduler-file": str(cluster.file)}):
        assert_same_results(project.run(scheduler=None), expected)
    assert processes(project) == {cluster.workers[0].pid}


def test_a_given_client_stays_open_and_holds_no_tasks_even_after_a_failure(client, project):
    project.run(client=client)
    (project.control / f"raise.{project.calls()[0][1]}").touch()
    with pytest.raises(rscc.RunError, match=r'(?s)raise ZeroDivisionError\("no servers"\)'):
        project.run(client=client, overwrite=True)
    assert client.submit(abs, -1).result() == 1
    until(lambda: not client.who_has())


def test_a_client_with_threads_in_this_process_works(project):
    expected = project.undisturbed()
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    options |= {"host": "127.0.0.1", "protocol": "tcp://", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, set_as_default=False, **options) as threads:
        assert_same_results(project.run(client=threads), expected)


def test_an_edit_never_runs_stale(client, project):
    project.describe(["A"], macroreplications=3)
    after = project.run(client=client)
    for edit in [
        ("model.py", "[-1, 0, 1]", "[1, 0, -1]"),
        ("slopes.py", "1.0", "3.0"),
        ("noise.py", "0.3", "0.6"),
        ("history.csv", "0.5\n", "0.5\n7\n"),
    ]:
        project.edit(*edit)
        before, after = after, project.undisturbed()
        assert not after.drop_vars("seconds").equals(before.drop_vars("seconds"))
    assert_same_results(project.run(client=client, overwrite=True), after)


def test_two_users_models_of_one_name_do_not_collide(pair, project, tmp_path):
    other = Project(tmp_path / "other", slope=-2.0)
    other.edit("noise.py", "0.3", "0.5")
    expected, others = project.undisturbed(), other.undisturbed()
    other.hold_after(11)  # its last macroreplication keeps one worker, and both have its model
    with start_run(other, "--scheduler", pair.address, "--batch-size", 1) as run:
        run.until(lambda: len(other.calls()) == 12)
        with in_background(project, scheduler=pair.file) as ours:
            until(project.calls)
            other.release()
            assert_same_results(ours.result(), expected)
        run.ends_with(0)
    assert_same_results(open_plainly(other.store), others)


@pytest.mark.parametrize("remote", [False, True])
def test_each_study_and_file_keeps_the_siblings_that_it_imports_late(client, project, tmp_path, remote):
    other = Project(tmp_path / "other")
    other.edit("noise.py", "0.3", "0.9")
    other.edit("study.toml", "seed", 'name = "other"\nseed')
    write(project.folder / "mine.py", "import rscc\nown = rscc.RSCC(design=rscc.designs.IID(m=2))\n")
    project.describe(["A"], more='[[procedure]]\nuse = "mine.py:own"\n')
    where = {"client": client} if remote else {"workers": 0}
    both = rscc.run_studies(project.file, other.file, out=tmp_path, progress=False, **where)
    for results, alone in zip(both, (project, other), strict=True):
        assert_same_results(results, alone.undisturbed())


def test_a_script_with_no_main_guard_works_on_any_cluster(cluster, tmp_path):
    write(tmp_path / "shape.py", "def line(x, system):\n    return system * (x - 0.5)\n")
    script = """
        import sys
        import numpy as np
        import rscc
        import shape

        class Noise:
            def draw(self, rng):
                return 0.2 * rng.normal()

        def simulate(x, system, rng):
            return shape.line(x[0], system) + Noise().draw(rng)

        problem = rscc.Problem(
            systems=[-1, 1], covariates=rscc.Empirical(np.linspace(0, 1, 9)), simulate=simulate,
            mean=lambda X: shape.line(X, np.array([-1, 1])), delta=0.3,
        )
        procedure = rscc.RSCC(design=rscc.designs.IID(m=3))
        study = rscc.Study(problems=[problem], procedures=[procedure], macroreplications=4, test_points=20)
        study.run("here", workers=0, progress=False)
        study.run("local", workers=1, progress=False)
        study.run("remote", scheduler=sys.argv[1], progress=False)
        print("once")
    """
    with Process([sys.executable, write(tmp_path / "script.py", script), cluster.address], tmp_path) as run:
        run.ends_with(0)
        assert (run.stdout, run.stderr, run.family()) == ("once\n", "", [])
    for where in ("local", "remote"):
        assert_same_results(*(open_plainly(tmp_path / out / "study.zarr") for out in (where, "here")))


def test_a_model_that_cannot_travel_gets_one_message(client, project):
    project.edit("slopes.py", "SLOPE", "import threading\nLOCK = threading.Lock()\nSLOPE")
    with pytest.raises(rscc.InputError, match=r"cannot be sent to workers.*lock.*--workers 0"):
        project.run(client=client)


def test_estimated_means_and_fits_equal_local_ones(client, project):
    project.edit("model.py", "mean=mean, ", "")
    project.describe([], more='[[procedure]]\nuse = "rscc"\ndesign = { use = "iid", m = 5 }\n')
    project.edit("study.toml", 'name = "shop"', 'name = "shop"\nreference_replications = 5')
    assert_same_results(project.run(client=client), project.undisturbed())
    study = rscc.Study.from_toml(project.file)
    here, there = (study.fit(progress=False, **where) for where in ({"workers": 0}, {"client": client}))
    assert (here.database.means == there.database.means).all()


@contextmanager
def recorded_batches(client):
    """The number of calls in each task that is submitted."""
    sizes, submit = [], client.submit

    def recording(function, *batches, **options):
        sizes.extend(len(pickle.loads(batch.calls)) for batch in batches)
        return submit(function, *batches, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client, "submit", recording)
        yield sizes


def test_slow_macroreplications_keep_every_worker_busy_and_are_never_fused(pair, project):
    project.edit("model.py", "report(self.control, seed)", "report(self.control, seed); time.sleep(0.25)")
    project.describe(macroreplications=3)
    project.hold_after(0)
    with (
        Client(pair.address, set_as_default=False) as client,
        recorded_batches(client) as sizes,
        in_background(project, client=client) as run,
    ):
        for allowed in range(5):  # as each one ends, another begins, into the next cell too
            until(lambda allowed=allowed: len(project.calls()) == allowed + 2)
            project.hold_after(allowed + 1)
            (project.control / f"allow.{allowed}").unlink()
        project.release()
        assert run.result().done.all()
    assert set(sizes) == {1}
    assert processes(project) == {worker.pid for worker in pair.workers}


@pytest.mark.parametrize(
    ("seconds_each", "left", "size"),
    [(2**-7, 10_000, 128), (2**-7, 128, 64), (2**-7, 30, 25), (0.125, 10_000, 1)],
)
def test_fused_tasks_shrink_as_a_job_ends(client, seconds_each, left, size):
    job = Job(print, tuple, range(10_000))
    progress = dispatch._Progress(job, None, submitted=10_000 - left, seconds_each=seconds_each)
    assert (
        dispatch.Dispatcher(client, [], "", Pulse(client, 30), size=None, grow=False)._size(progress) == size
    )


def test_quick_macroreplications_are_fused_unless_the_batch_size_is_1(client, project):
    project.describe(["A"], macroreplications=40)
    with recorded_batches(client) as sizes:
        fused = project.run(client=client)
    assert max(sizes) > 1
    with recorded_batches(client) as sizes:
        assert_same_results(project.run(client=client, overwrite=True, batch_size=1), fused)
    assert set(sizes) == {1}


@pytest.mark.parametrize(
    ("module", "attribute", "name"),
    [("sys", "version", "Python"), ("rscc", "__version__", "rscc"), ("numpy", "__version__", "NumPy")],
)
def test_a_workers_other_version_is_named_before_anything_starts(client, project, module, attribute, name):
    worker = min(client.nthreads())
    real = getattr(sys.modules[module], attribute)
    client.run(exec, f"import {module}; {module}.{attribute} = '9.9.1'", {}, workers=[worker])
    try:
        with pytest.raises(rscc.RunError, match=rf"worker {worker} has {name} 9\.9\.1 \(the client has"):
            project.run(client=client)
    finally:
        client.run(exec, f"import {module}; {module}.{attribute} = {real!r}", {}, workers=[worker])
    assert not project.calls()
    assert not project.store.exists()


def test_a_worker_that_was_not_checked_at_the_start_checks_itself(client, project, monkeypatch):
    monkeypatch.setattr("rscc.execution.remote.check_versions", lambda client: None)  # as for a late joiner
    monkeypatch.setattr("rscc.execution.versions.__version__", "9.9.1")
    with pytest.raises(rscc.RunError, match=r"worker .* has rscc .*\(the client has 9\.9\.1\)"):
        project.run(client=client)
    assert not project.calls()


def test_an_unreachable_scheduler_gets_one_message(project):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with start_run(project, "--scheduler", address) as run:
            [message] = run.ends_with(1).stderr.splitlines()
    assert message.startswith(f"Error: cannot reach the scheduler at {address}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "missing.json", "wait": 0}, "is not a scheduler file"),
        ({"scheduler": "project/study.toml"}, "is not a scheduler file"),
        ({"scheduler": "pigeon://127.0.0.1:1"}, "Give tcp://HOST:PORT"),
        ({"scheduler": "127.0.0.1:port"}, "Give tcp://HOST:PORT"),
        ({"scheduler": "missing.json", "workers": 2}, "give only one of"),
        ({"client": "a client"}, "must be a distributed.Client"),
        ({"workers": -1}, "workers = -1"),
    ],
)
def test_bad_cluster_options(folder, project, options, message):
    with pytest.raises(rscc.InputError, match=message):
        project.run(**options)


def test_a_cluster_that_starts_empty_loses_a_worker_gains_one_and_dies(project, tmp_path):
    project.describe(macroreplications=10)
    expected = project.undisturbed()
    with RemoteCluster(tmp_path / "cluster", workers=0) as cluster:
        with pytest.raises(rscc.RunError, match=r"has no workers after 0\.2 s.*--wait"):
            project.run(scheduler=cluster.address, wait=0.2)

        project.hold_after(4)
        with start_run(project, "--scheduler", cluster.file, "--wait", 120) as run:
            run.until(lambda: "no workers yet. Waiting up to 120 s" in run.stderr)
            first = cluster.add_worker()
            run.until(lambda: len(project.calls()) > 4)
            late = cluster.add_worker()
            first.kill()
            project.release()
            run.ends_with(0)
        assert_same_results(open_plainly(project.store), expected)
        assert processes(project) == {first.pid, late.pid}

        project.forget_calls()
        project.hold_after(4)
        with start_run(project, "--scheduler", cluster.address, "--batch-size", 1, "--out", "again") as run:
            project.store = project.folder / "again" / "study.zarr"
            run.until(lambda: project.saved() == 4)
            cluster.scheduler.signal_group(signal.SIGKILL)
            run.ends_with(1)
    assert run.stderr.splitlines()[-1].startswith("Error: the connection to the scheduler was lost")
    assert all(line.startswith(("Using", "study: ", "Error")) for line in run.stderr.splitlines()), run.stderr
    assert_done_is_true(open_plainly(project.store), expected)
    project.release()
    project.forget_calls()
    assert_same_results(project.run(out=project.store.parent), expected)
    assert len(project.calls()) == 16


def test_a_run_whose_workers_are_all_gone_stops_with_a_message(project, tmp_path, monkeypatch):
    monkeypatch.setattr("rscc.execution.cluster._LEAST_PATIENCE", 0.5)
    project.hold_after(0)
    with (
        RemoteCluster(tmp_path / "cluster", workers=1) as cluster,
        in_background(project, scheduler=cluster.ready().address, wait=0) as run,
    ):
        until(project.calls)
        cluster.workers[0].kill()
        with pytest.raises(rscc.RunError, match=r"has had no workers for 0\.5 s"):
            run.result()


def test_tls_gives_the_same_results_and_refuses_a_client_with_no_certificate(project, tmp_path):
    authority, ca_file, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "member.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    prefix = "DASK_DISTRIBUTED__COMM__"
    trust = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(ca_file)}
    member = trust | {f"{prefix}TLS__{role}__CERT": str(pem) for role in ("SCHEDULER", "WORKER", "CLIENT")}
    with RemoteCluster(tmp_path / "cluster", workers=1, protocol="tls", env=member) as cluster:
        expected, address = project.undisturbed(), cluster.ready().address
        assert address.startswith("tls://")

        with (
            dask.config.set(dask.config.collect_env(trust)),
            pytest.raises(rscc.RunError, match="this client's certificate and key"),
        ):
            project.run(scheduler=address)
        anonymous = ssl.create_default_context(cafile=ca_file)
        with (
            socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=60) as plain,
            pytest.raises((ssl.SSLError, ConnectionError)),
            anonymous.wrap_socket(plain, server_hostname="127.0.0.1", suppress_ragged_eofs=False) as secure,
        ):
            secure.recv(1)  # a member would be sent Dask's greeting
        assert not project.calls()

        with start_run(project, "--scheduler", address, env=member) as run:
            run.ends_with(0)
    assert_same_results(open_plainly(project.store), expected)
    assert processes(project) == {cluster.workers[0].pid}
