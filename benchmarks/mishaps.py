"""The part of the fault trial that kills simulators, hangs them, and retires or kills workers.

A study runs on a real cluster, again and again, until the faults have all landed. Each run must finish with
the results of an undisturbed one.
"""

import logging
import os
import random
import signal
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from mishap_model import mean, simulate

import rscc

KINDS = ("simulator killed", "simulator hung", "child killed", "worker retired", "worker killed")
# In turn, of every 20. A simulator fails most often, and its process takes least time to replace.
TURNS = (*KINDS, *KINDS[:3], *KINDS[:2] * 6)


def _study(folder: Path, macroreplications: int) -> rscc.Study:
    problem = rscc.Problem(
        systems=[-1, 1],
        covariates=rscc.Empirical(np.linspace(0, 1, 50)),
        simulate=partial(simulate, folder),
        mean=mean,
        delta=0.2,
        timeout=1,
        retries=10,
    )
    procedure = rscc.RSCC(design=rscc.designs.IID(2))
    return rscc.Study(problems=[problem], procedures=[procedure], macroreplications=macroreplications)


def trial(faults: int, seed: int, folder: Path) -> Counter[str]:
    """How many faults of each kind landed during a run. A difference raises AssertionError."""
    logging.disable(logging.ERROR)
    warnings.filterwarnings("ignore", ".*calls of the simulator")
    study, rng, landed = _study(folder, min(300, 6 * faults)), random.Random(seed), Counter[str]()
    options = {"out": folder / "results", "overwrite": True, "progress": False}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **local
        ) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        expected = study.run(**options, workers=0).load()
        while landed.total() < faults:
            run = thread.submit(study.run, **options, client=client)
            while landed.total() < faults and not run.done():
                time.sleep(rng.uniform(0.1, 0.8))
                kind = TURNS[landed.total() % len(TURNS)]
                landed[kind] += _strike(kind, folder, client, rng, run.done)
            xr.testing.assert_equal(
                *(each.drop_vars(["seconds", "failed_calls"]) for each in (run.result(), expected))
            )
    return landed


def _strike(kind: str, folder: Path, client: Client, rng: random.Random, ended) -> bool:
    """Whether the fault met work in progress."""
    if not kind.startswith("worker"):
        (folder / "draft").write_text(kind)
        order = (folder / "draft").rename(folder / "order")
        while order.exists() and not ended():
            time.sleep(0.01)
        with suppress(FileNotFoundError):
            order.unlink()
            return False
        return True
    if not (busy := [address for address, tasks in client.processing().items() if tasks]):
        return False
    victim = rng.choice(busy)
    if kind == "worker killed":
        os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)
    elif not client.cluster.sync(client.cluster.scheduler.retire_workers, [victim], close_workers=True):
        return False  # Dask can decline
    deadline = time.monotonic() + 20
    while (victim in (workers := client.nthreads()) or len(workers) < 2) and time.monotonic() < deadline:
        client.cluster.scale(2)
        time.sleep(0.1)
    return victim not in workers
