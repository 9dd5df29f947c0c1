"""Stores at URLs, against a real S3-compatible server; and studies that are submitted to a cluster."""

import json
import signal

import numpy as np
import pytest
from buckets import KEY, SECRET, Server
from clusters import Process, Project, RemoteCluster, assert_done_is_true, open_plainly, start_run, until
from support import assert_same_results, toy

import rscc
from rscc.files import claims


@pytest.fixture(scope="module")
def running_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def server(running_server, monkeypatch, folder):
    for key, value in running_server.env.items():
        monkeypatch.setenv(key, value)
    yield running_server
    running_server.relay.is_cut, running_server.relay.before = False, lambda *_: None
    assert not list(folder.glob("s3*"))


@pytest.fixture
def project(folder):
    return Project(folder / "project")


def command(project, *words):
    with Process(["rscc", *words], project.folder) as process:
        return process.ends_with(0).stdout


def test_a_study_grows_and_is_redone_at_a_url_with_the_numbers_of_a_folder(server, project):
    out, whole = "s3://bucket/grown", project.undisturbed()
    project.describe(procedures=["A"], macroreplications=2)
    project.run(out=out)
    project.describe()
    assert_same_results(project.run(out=out), whole)
    assert_same_results(project.run(out=out, redo="B"), whole)
    assert len(project.calls()) == 12 + 6
    assert server.open_plainly(f"{out}/study.zarr").pgs.values.tolist() == whole.pgs.values.tolist()
    assert rscc.status(f"{out}/study.zarr").state == "finished"
    assert server.process.listens_on() == {"127.0.0.1"}
    project.edit("slopes.py", "1.0", "2.0")
    with pytest.raises(rscc.InputError, match=r"s3://bucket/grown/study\.zarr"):
        project.run(out=out)


def test_a_policy_is_fitted_tested_and_replaced_at_a_url_and_is_never_half_there(server, folder):
    url, points = "s3://bucket/a b/policy.zarr", np.linspace(0, 1, 30)[:, None]
    study = rscc.Study(problems={"toy": toy()}, procedures={"a": rscc.Adaptive(budget=300)})
    first = study.fit(out=url, workers=0, progress=False)
    study.evaluate(url, budget=200, workers=0, progress=False)
    assert rscc.load_policy(url).evaluation.replications
    assert "What it gains" in rscc.write_report(url, path=folder / "report.html").read_text(encoding="utf-8")
    server.store().put("a b/policy.zarr/notes.txt", b"signed off")
    simple, seen = first.simplify(2), []

    def look(method, path):
        if method == "PUT" and "/policy.zarr/" in path and not seen:
            seen.append(None)
            seen.append(rscc.load_policy(url))

    server.relay.before = look
    simple.save(url)
    assert seen[1].is_simplified
    assert (rscc.load_policy(url).predict(points) == simple.predict(points)).all()
    assert bytes(server.store().get("a b/policy.zarr/notes.txt").bytes()) == b"signed off"


@pytest.mark.parametrize(
    ("out", "env", "said"),
    [
        ("ftp://bucket/results", {}, "cannot use a URL that begins with ftp://"),
        (f"s3://{KEY}:{SECRET}@bucket/results", {}, "Leave them out"),
        ("s3://bucket/results", {"AWS_SECRET_ACCESS_KEY": "wrong"}, "credentials are missing, wrong"),
        ("s3://bucket/taken", {}, "s3://bucket/taken/study.zarr exists and is not an rscc results store"),
    ],
)
def test_a_url_that_cannot_be_served_is_refused_before_any_work(server, project, monkeypatch, out, env, said):
    server.store().put("taken/study.zarr/thesis.tex", b"years of work")
    for key, value in env.items():
        monkeypatch.setenv(key, value)
    with pytest.raises(rscc.InputError, match=said) as refusal:
        project.run(out=out)
    assert KEY not in str(refusal.value)
    assert not project.calls()
    assert server.store().head("taken/study.zarr/thesis.tex")


def test_one_of_two_writers_writes_and_a_paused_one_that_lost_its_claim_writes_no_more(
    server, project, monkeypatch
):
    out, whole = "s3://bucket/contested", project.undisturbed()
    project.hold_after(2)
    with (
        start_run(project, "--out", out, "--workers", 0) as one,
        start_run(project, "--out", out, "--workers", 0) as other,
    ):
        loser = until(lambda: next((each for each in (one, other) if "another process" in each.stderr), None))
        loser.ends_with(2)
        winner = other if loser is one else one
        winner.until(lambda: len(project.calls()) == 3 and rscc.status(f"{out}/study.zarr").done == 2)
        winner.signal_group(signal.SIGSTOP)
        project.release()
        monkeypatch.setattr(claims, "LEASE", 1.0)
        project.describe(seed=2)
        later = project.run(out=out, overwrite=True)
        winner.signal_group(signal.SIGCONT)
        assert "has taken over" in winner.ends_with(1).stderr
    assert_same_results(rscc.open_results(f"{out}/study.zarr").load(), later)
    assert not later.selection.equals(whole.selection)


def test_a_submitted_study_outlives_its_client_its_worker_and_an_outage(server, project, folder):
    whole, store = project.undisturbed(), "s3://bucket/submitted/study.zarr"
    project.hold_after(3)
    env = server.env | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with RemoteCluster(folder / "cluster", 1, env=env) as cluster:
        options = "--scheduler", cluster.ready().address, "--out", "s3://bucket/submitted", "--overwrite"
        assert command(project, "submit", "study.toml", *options) == f"{store}\n"
        until(lambda: rscc.status(store).done == 3 and len(project.calls()) == 4)
        cluster.workers[0].kill()
        assert rscc.status(store).state == "stopped"
        cluster.add_worker()
        until(lambda: len(project.calls()) == 5)
        assert rscc.status(store).state == "running"
        server.relay.is_cut = True
        project.release()
        until(lambda: len(project.calls()) == 13)  # only the one in flight is made twice
        server.relay.is_cut = False
        lines = command(project, "status", store, "--follow", "--format", "json").splitlines()
    assert json.loads(lines[-1]).items() >= {"state": "finished", "done": 12, "total": 12}.items()
    assert_same_results(project.run(out="s3://bucket/submitted"), whole)
    assert len(project.calls()) == 13
    written = b"".join(
        bytes(server.store().get(each["path"]).bytes()) for each in server.store().list("submitted").collect()
    )
    assert SECRET.encode() not in written


def test_a_study_in_a_folder_is_refused_cancelled_failed_and_resumed_through_submit(project, folder):
    whole = project.undisturbed()
    project.hold_after(3)
    with RemoteCluster(folder / "cluster", 1) as cluster:

        def submit():
            study = rscc.Study.from_toml(project.file)
            return study.submit(project.out, scheduler=cluster.ready().address, progress=False)

        store = submit()
        until(lambda: rscc.status(store).done == 3 and len(project.calls()) == 4)
        with pytest.raises(rscc.InputError, match="another process is writing"):
            submit()
        stopped = rscc.cancel(store)
        assert (stopped.state, stopped.done, stopped.total) == ("stopped", 3, 12)
        assert_done_is_true(open_plainly(store), whole)
        (project.control / f"raise.{project.calls()[-1][1]}").touch()
        project.release()
        submit()
        until(lambda: rscc.status(store).state == "failed")
        assert "no servers" in str(rscc.status(store))
    next(project.control.glob("raise.*")).unlink()
    assert_same_results(project.run(), whole)


def test_submitting_needs_a_cluster(project):
    with pytest.raises(rscc.InputError, match="Give --scheduler"):
        rscc.Study.from_toml(project.file).submit(project.out)
