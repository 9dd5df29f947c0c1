"""A small project whose runs a test can watch and hold, and real Dask processes to run it on."""

import json
import os
import signal
import socket
import subprocess
import time
import uuid
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import xarray as xr
from support import BIN, write

import rscc

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
LEAN = str(Path(__file__).with_name("lean.py"))

MODEL = '''
    import os
    import time
    from pathlib import Path

    import numpy as np
    import slopes

    import rscc

    def simulate(x, system, rng):
        import noise

        return mean(x[None])[0, system] + noise.SD * rng.normal()

    def mean(X):
        return slopes.SLOPE * np.outer(X[:, 0] - 0.5, [-1, 0, 1])

    def problem(delta=0.3):
        history = rscc.Empirical("history.csv")
        return rscc.Problem(systems=range(3), covariates=history, simulate=simulate, mean=mean, delta=delta)

    def report(control, name):
        """Log a call, wait while the test holds it, then misbehave if the test says so."""
        with open(Path(control, "calls"), "a") as log:
            log.write(f"{os.getppid()} {name}\\n")
        number = len(Path(control, "calls").read_text().splitlines())
        while any(number > int(file.suffix[1:]) for file in Path(control).glob("allow.*")):
            time.sleep(0.02)
        if Path(control, f"raise.{name}").exists():
            raise ZeroDivisionError("no servers")
        if Path(control, f"crash.{name}").exists():
            os._exit(3)

    class Watched:
        """RSCC, reporting each macroreplication by its seed."""

        def __init__(self, control, n0=5):
            self.control, self.n0 = control, n0

        def fit(self, problem, seed):
            report(self.control, seed)
            return rscc.RSCC(design=rscc.designs.IID(m=3), n0=self.n0).fit(problem, seed=seed)
'''


class Project:
    """A user's folder: a model, a sibling imported at the top, another imported late, data and a study."""

    def __init__(self, folder, slope=1.0):
        self.folder, self.control = folder, folder / "control"
        self.control.mkdir(parents=True)
        self.file, self.out = folder / "study.toml", folder / "results"
        self.store = self.out / "study.zarr"
        write(folder / "model.py", MODEL)
        write(folder / "slopes.py", f"SLOPE = {slope}\n")
        write(folder / "noise.py", "SD = 0.3\n")
        write(folder / "history.csv", "load\n" + "".join(f"{i / 20}\n" for i in range(21)))
        self.describe()

    def describe(self, procedures=("A", "B"), macroreplications=6, seed=1, more=""):
        """Write the study file."""
        watched = "".join(
            f'[[procedure]]\nname = "{name}"\nuse = "model.py:Watched"\ncontrol = "{self.control}"\n'
            for name in procedures
        )
        settings = f"seed = {seed}\nmacroreplications = {macroreplications}\ntest_points = 40\n"
        write(self.file, f'{settings}[[problem]]\nname = "shop"\nuse = "model.py:problem"\n{watched}{more}')

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def run(self, **options):
        """Run the study from this process, and by default in it."""
        where = {} if options.keys() & {"client", "scheduler"} else {"workers": 0}
        options = {"out": self.out, "progress": False, **where, **options}
        return rscc.Study.from_toml(self.file).run(**options).load()

    def undisturbed(self):
        """The results of a fresh run in this process. The log of calls starts again after it."""
        results = self.run(out=self.folder / "undisturbed", overwrite=True)
        self.forget_calls()
        return results

    def calls(self):
        """The (worker's process, name) of each call that has begun."""
        log = self.control / "calls"
        return (
            [tuple(map(int, line.split())) for line in log.read_text().splitlines()] if log.exists() else []
        )

    def forget_calls(self):
        (self.control / "calls").unlink(missing_ok=True)

    def hold_after(self, calls):
        (self.control / f"allow.{calls}").touch()

    def release(self):
        for file in self.control.glob("allow.*"):
            file.unlink()

    def saved(self):
        """How many macroreplications the store marks as done."""
        return int(open_plainly(self.store).done.sum()) if self.store.exists() else 0


def open_plainly(store):
    """Read a store as someone without rscc would. Any warning is an error."""
    with warnings.catch_warnings(action="error"):
        return xr.open_zarr(store).load()


def assert_done_is_true(partial, whole):
    """Whatever a partial store marks as done has its final values."""
    for name in ("pgs", "mean_gap", "replications", "selection"):
        assert ((partial[name] == whole[name]) | ~partial.done).all(), name


def until(happened, seconds=120):
    """Wait for something to be true, and return it. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := happened()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return result


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Process:
    """A program in its own process group, as a shell starts it. Leaving the block ends all that it began."""

    def __init__(self, arguments, folder, env=None):
        self._mark = uuid.uuid4().hex
        self._logs = [folder / f"{self._mark}.{stream}" for stream in ("out", "err")]
        env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "STARTED_BY": self._mark, **(env or {})}
        with self._logs[0].open("w") as out, self._logs[1].open("w") as err:
            self._process = subprocess.Popen(
                list(map(str, arguments)),
                cwd=folder,
                env={**os.environ, **env},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def stdout(self):
        return self._logs[0].read_text()

    @property
    def stderr(self):
        return self._logs[1].read_text()

    def family(self):
        """This process and its descendants that are alive, orphans too."""
        return [
            process
            for process in psutil.process_iter(["environ"])
            if (process.info["environ"] or {}).get("STARTED_BY") == self._mark
        ]

    def listens_on(self):
        """The hosts of the family's listening sockets."""
        sockets = [each for process in self.family() for each in process.net_connections()]
        return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}

    def signal_group(self, number):
        os.killpg(self.pid, number)

    def until(self, happened):
        """Wait for something that must happen while this is running."""

        def checked():
            assert self._process.poll() is None, self.stderr
            return happened()

        return until(checked)

    def wait(self):
        return self._process.wait(150)

    def ends_with(self, status):
        assert self.wait() == status, self.stderr
        return self

    def kill(self):
        """Returns once all have ended. A dying process drops its environment, and so its family, earlier."""
        while family := self.family():
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(signal.SIGKILL)
            until(lambda family=family: not any(is_running(process.pid) for process in family))
        self._process.kill()
        self._process.wait()


def start_run(project, *options, env=None):
    return Process(["rscc", "run", "study.toml", *options], project.folder, env)


class RemoteCluster(ExitStack):
    """`dask scheduler` and `dask worker` processes, in a folder that holds nothing of the user's."""

    def __init__(self, folder, workers, protocol="tcp", env=None):
        super().__init__()
        folder.mkdir(exist_ok=True)
        self.folder, self.file = folder, folder / "scheduler.json"
        self._env = {"DASK_TEMPORARY_DIRECTORY": str(folder), "PYTHONPATH": "", **(env or {})}
        self._options = [*LOOPBACK, "--no-dashboard", "--protocol", protocol, "--scheduler-file", self.file]
        self.scheduler = self._start("scheduler", "--port", "0")
        self.workers = [self.add_worker() for _ in range(workers)]

    @property
    def address(self):
        self.scheduler.until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def add_worker(self):
        return self._start("worker", "--nthreads", "1", "--no-nanny", "--preload", LEAN)

    def ready(self):
        for worker in self.workers:
            worker.until(lambda worker=worker: "Registered to" in worker.stderr)
        return self

    def _start(self, *arguments):
        return self.enter_context(Process(["dask", *arguments, *self._options], self.folder, self._env))
