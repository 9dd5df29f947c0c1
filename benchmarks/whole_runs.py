"""The sections of speed.py that start whole processes and clusters. Each works in the current folder."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

import rscc

STUDIES = Path(__file__).parents[1] / "studies"
CALL_CENTRE = Path(__file__).parents[1] / "examples/call_centre/study.toml"
TABLES = ("table1", "table2", "table3")


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the client's peak


def show(name: str, value: float, target: str, detail: str = "") -> None:
    print(f"{name:46}{value:9.3f}  {target:10}{detail}", flush=True)


def measure(*arguments: object) -> Usage:
    """Time a whole `rscc` process, with whatever compiled code the cache holds."""
    command = [Path(sys.executable).with_name("rscc"), *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"rscc {arguments} failed.")
    return Usage(time.perf_counter() - start, peak / 1e6)


def draw_normals(count: float, threads: int) -> float:
    """The seconds that NumPy takes to fill blocks with this many standard normals."""

    def fill(_: int) -> None:
        rng, block = np.random.default_rng(), np.empty(2**16)
        for _ in range(round(count / threads / len(block))):
            rng.standard_normal(out=block)

    start = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(threads)))
    return time.perf_counter() - start


def paper() -> None:
    times = []
    measure("run", "paper", "--macroreplications", 2)  # fills the cache
    for _ in range(3):
        ours = measure("run", "paper", "--overwrite").seconds
        used = [float(rscc.open_results(f"results/{table}.zarr").replications.sum()) for table in TABLES]
        variates = used[0] + 2 * (used[1] + used[2])
        times.append((ours, draw_normals(variates, CPU_COUNT)))
    ratios = [ours / baseline for ours, baseline in times]
    ours, baseline = np.median(times, axis=0)
    detail = (
        f"{ours:.1f} s, against {baseline:.1f} s for {variates:.3g} normals; ratios {np.round(ratios, 2)}"
    )
    show("rscc run paper, over its random numbers", np.median(ratios), "<= 4", detail)


MODEL = """
import time
import numpy as np, rscc
from scipy import stats

TABLE = np.random.default_rng(0).random({values})

def simulate(x, system, rng):
    end = time.perf_counter() + {seconds}
    while time.perf_counter() < end:
        pass
    return rng.normal(system * (x[0] - TABLE[-1]), 0.3)

problem = rscc.Problem(
    systems=[-1, 0, 1], covariates={{"x": stats.uniform()}}, simulate=simulate, delta=0.2,
    mean=lambda X: (X - TABLE[-1]) * [-1, 0, 1],
)
"""


_TEN_POINTS = 'use = "rscc"\ndesign = { use = "iid", m = 10 }'
_SIX_CALLS = 'use = "knn_wto"\ndesign = { use = "iid", m = 1 }\nn = 2'


def _own_study(values: int, seconds: float, keys: str = "", procedure: str = _TEN_POINTS) -> str:
    Path("model.py").write_text(MODEL.format(values=values, seconds=seconds))
    Path("own.toml").write_text(f'[[problem]]\nuse = "model.py:problem"\n{keys}\n[[procedure]]\n{procedure}')
    return "own.toml"


def child() -> None:
    """A simulator of 1 ms a call in a worker's child, and under a timeout, against one in the client."""
    seconds = {}
    for name, keys, workers in (("here", "", 0), ("child", "", 1), ("timeout", "timeout = 60", 1)):
        options = ("--macroreplications", 30, "--overwrite", "--workers", workers)
        measure("run", _own_study(1, 0.001, keys), *options)
        done = rscc.open_results("results/own.zarr").isel(
            macrorep=slice(1, None)
        )  # the first loads libraries
        seconds[name] = float(done.seconds.sum() / done.replications.sum())
    for name in ("child", "timeout"):
        extra = seconds[name] / seconds["here"] - 1
        show(f"1 ms a call, {name}: per cent more", 100 * extra, "<= 5", f"{seconds[name] * 1e3:.3f} ms")


def large_model() -> None:
    options = ("--macroreplications", 20, "--overwrite", "--workers", 2)
    small, large = (measure("run", _own_study(n, 0), *options).megabytes for n in (1, 25_000_000))
    show(
        "200 MB model: client's growth, over its size", (large - small) / 200, "< 3", "with the model itself"
    )


def workers() -> None:
    """On millisecond macroreplications, whose grid keeps the client busy, and on a SimPy model."""
    centre = shutil.copytree(CALL_CENTRE.parent, "call_centre") / Path(CALL_CENTRE.name)
    with_kn = 'name = "RSCC"\nuse = "rscc"\ndesign = { use = "kmeans", m = 12 }\nclassifier = "gp"\n'
    centre.write_text(centre.read_text().partition('use = "adaptive"')[0] + with_kn)
    for name, study, macroreplications in (("Table 1", "table1", 1500), ("call centre", centre, 60)):
        command = ["run", study, "--macroreplications", macroreplications, "--overwrite", "--workers"]
        rounds = []
        for _ in range(3):
            one, two = (measure(*command, n).seconds for n in (1, 2))
            rounds.append((one / two, one, draw_normals(5e8, 1) / draw_normals(5e8, 2)))
        ratio, one, machine = np.median(rounds, axis=0)
        detail = f"1 takes {one:.0f} s; ratios {np.round(rounds, 2)[:, 0]}; plain NumPy gains {machine:.2f}"
        show(f"2 workers, {name}: times faster than 1", ratio, ">= 1.8", detail)


def _loopback_cluster() -> LocalCluster:
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def slow_tasks() -> None:
    """The model has a file of its own. In this one, each child would first import Dask, as this does."""
    study = rscc.Study.from_toml(_own_study(1, 1 / 6, procedure=_SIX_CALLS))
    with _loopback_cluster() as cluster, Client(cluster) as client:
        study.run("warm", macroreplications=4, client=client, progress=False)
        time.sleep(4)  # in which each worker readies a child for the next run
        start = time.perf_counter()
        results = study.run(macroreplications=60, client=client, progress=False)
        elapsed = time.perf_counter() - start
    ideal = float(results.seconds.sum()) / 2
    show("1 s tasks: overhead, s", elapsed - ideal, "< 1", f"{elapsed:.1f} s against {ideal:.1f} s")


def tenfold() -> None:
    usual = measure("run", "paper", "--macroreplications", 200, "--out", "usual")
    for table in TABLES:
        text = (STUDIES / f"{table}.toml").read_text(encoding="utf-8")
        Path(f"{table}.toml").write_text(
            text.replace("test_points = 10000", "test_points = 100000"), encoding="utf-8"
        )
    for name, arguments in (
        ("macroreplications", ["paper", "--macroreplications", 2000]),
        ("test points", [*(f"{table}.toml" for table in TABLES), "--macroreplications", 200]),
    ):
        usage = measure("run", *arguments, "--out", name)
        show(
            f"10 times the {name}: time ratio",
            usage.seconds / usual.seconds,
            "<= 11",
            f"{usage.seconds:.0f} s against {usual.seconds:.0f} s",
        )
        show(
            f"10 times the {name}: memory ratio",
            usage.megabytes / usual.megabytes,
            "<= 1.5",
            f"{usage.megabytes:.0f} MB against {usual.megabytes:.0f} MB",
        )
    stores = [f"macroreplications/{table}.zarr" for table in TABLES]
    show(
        "rscc summary of the tenfold stores, s",
        np.median([measure("summary", *stores).seconds for _ in range(3)]),
        "< 3",
    )


def start_up() -> None:
    show("rscc --help, s", np.median([measure("--help").seconds for _ in range(9)]), "< 0.3")


def task_cost() -> None:
    """The processor time that one task takes from a separate scheduler, and from the client."""
    dask, file = Path(sys.executable).with_name("dask"), Path("scheduler.json")
    common = [
        "--scheduler-file",
        file,
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    scheduler = psutil.Popen([dask, "scheduler", "--port", "0", *common], **quiet)
    worker = psutil.Popen([dask, "worker", "--nthreads", "1", "--no-nanny", *common], **quiet)
    study = rscc.Study.from_toml("table3")
    try:
        study.run("warm", macroreplications=2, scheduler=file, wait=60, progress=False)
        for size, macroreplications in ((1, 500), (400, 20_000)):
            before = sum(scheduler.cpu_times()[:2]), time.process_time()
            study.run(
                str(size),
                macroreplications=macroreplications,
                batch_size=size,
                scheduler=file,
                progress=False,
            )
            tasks = 4 * macroreplications / size
            show(
                f"a task of {size}: scheduler, ms",
                1e3 * (sum(scheduler.cpu_times()[:2]) - before[0]) / tasks,
                "",
            )
            show(f"a task of {size}: client, ms", 1e3 * (time.process_time() - before[1]) / tasks, "")
    finally:
        for process in (worker, scheduler):
            process.kill()
            process.wait()
