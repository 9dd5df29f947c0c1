"""Measure the adaptive fit: its quality for a budget, its use of workers, its own cost, and kills.

    python benchmarks/budgets.py [SECTION...]

The sections are quality, busy, scaling and kills.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import rscc
from rscc import problems
from rscc.study.file import read_plans
from rscc.workflows.journal import Journal

RSCC = Path(sys.executable).with_name("rscc")

# Each problem, its budget, and the macroreplications.
QUALITY = {
    "inventory": (problems.inventory(), 240, 100),
    "field 1": (problems.random_field(seed=1), 1600, 100),
    "field 2": (problems.random_field(seed=2), 1600, 100),
    "field 3": (problems.random_field(seed=3), 2400, 100),
    "field, d = 6": (problems.random_field(seed=1, d=6, roughness=0.5), 6000, 100),
    "field, p = 20": (problems.random_field(seed=1, p=20), 3000, 100),
    "jumps": (problems.jumps(seed=1), 2500, 100),
    "staffing": (problems.staffing(), 1200, 100),
    "conversion": (problems.conversion(), 37_000, 100),
    "maintenance": (problems.maintenance(), 24_000, 100),
    **{f"field {seed}": (problems.random_field(seed=seed), 2400, 5) for seed in range(11, 21)},
}

# Each call is noted with its output, which names it, and with when it began and ended.
MODEL = """
import os, time
from scipy import stats
import rscc

def noted(output):
    began = time.time()
    time.sleep(float(os.environ["PAUSE"]))
    with open(os.environ["CALLS"], "a") as file:
        file.write(f"{output} {began} {time.time()}\\n")
    return output

def simulate(x, system, rng):
    return noted([0, 8 * x[0] - 4, 8 * x[1] - 5][system] + rng.normal() / 2)

def on_a_grid(x, decision, rng):
    return noted(rng.normal() - (decision["p"] / 30 - x[0]) ** 2 * 40 - (decision["q"] / 30 - x[1]) ** 2 * 40)

covariates = {"a": stats.uniform(), "b": stats.uniform()}
problem = rscc.Problem(systems=[0, 1, 2], covariates=covariates, simulate=simulate, delta=0.5)
systems = rscc.Grid({"p": range(30), "q": range(30)})
grid = rscc.Problem(systems=systems, covariates=covariates, simulate=on_a_grid, delta=0.5)
"""
STUDY = '[[problem]]\nuse = "model.py:problem"\n[[procedure]]\nuse = "adaptive"\n'


def quality(folder):
    for name, (problem, budget, macroreplications) in QUALITY.items():
        study = rscc.Study(
            problems={name: problem},
            procedures=[rscc.Adaptive(budget=budget)],
            seed=2028,
            macroreplications=macroreplications,
            test_points=2000,
            keep_selections=False,
        )
        pgs = study.run(folder, overwrite=True, progress=False).pgs.values.ravel()
        print(
            f"{name:15} budget {budget:6,}: EPGS {pgs.mean():.4f} ± {pgs.std(ddof=1) / len(pgs) ** 0.5:.4f}"
        )


def start(folder, pause, *arguments):
    environment = {**os.environ, "PAUSE": str(pause), "CALLS": str(folder / "calls")}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([RSCC, *map(str, arguments)], cwd=folder, env=environment, **quiet)


def take_calls(folder):
    """The calls since the last look: a row of output, start and end for each."""
    file = folder / "calls"
    calls = np.array(file.read_text().split() if file.exists() else [], float).reshape(-1, 3)
    file.unlink(missing_ok=True)
    return calls


def busy(folder):
    for arguments in (
        ["fit", "study.toml", "--budget", 2000, "-o", "busy.zarr"],
        ["fit", "grid.toml", "--budget", 2000, "-o", "grid.zarr"],
        ["certify", "busy.zarr", "study.toml", "--target", 0.95],
    ):
        start(folder, 0.1, *arguments, "--workers", 8).wait()
        _, began, ended = take_calls(folder).T
        share = (ended - began).sum() / 8 / (ended.max() - began.min())
        print(*arguments[:2], f"{len(began):,} runs of 0.1 s kept 8 workers {share:.0%} busy, first to last")


def scaling(folder):
    problem = problems.random_field(seed=1)
    rscc.Adaptive(budget=200).fit(problem)
    for budget in (240, 2000, 20_000):
        started = time.process_time()
        rscc.Adaptive(budget=budget).fit(problem)
        seconds = time.process_time() - started
        tracemalloc.start()
        rscc.Adaptive(budget=budget).fit(problem)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"budget {budget:6,}: {1e3 * seconds / budget:.2f} ms and {peak / budget / 1e3:.1f} kB a run")


def kills(folder):
    """Each fit is killed five times, each after a random number of further calls, and then left to finish."""
    chance, arguments = random.Random(0), ["fit", "study.toml", "--budget", 600, "--workers"]
    start(folder, 0, *arguments, 0, "-o", "whole.zarr").wait()
    wanted, repeated, same = rscc.load_policy(folder / "whole.zarr"), 0, 0
    problem = read_plans(str(folder / "study.toml"))[0].problems[0]
    os.environ |= {"PAUSE": "0", "CALLS": os.devnull}  # for the replays in this process
    take_calls(folder)
    for trial in range(10):
        out, logged = folder / f"{trial}.zarr", set()
        for kill in range(6):
            process = start(folder, 0.004, *arguments, 2 * (trial < 2), "-o", out)
            size = 60 * chance.randrange(1, 110)  # a call's line has about 60 characters
            while kill < 5 and process.poll() is None:
                if (folder / "calls").exists() and (folder / "calls").stat().st_size >= size:
                    process.send_signal(chance.choice([2, 9]))
                    break
                time.sleep(0.005)
            process.wait()
            time.sleep(0.3)  # for its workers to end
            repeated += len(logged & set(take_calls(folder)[:, 0].tolist()))
            journal = Journal(problem, out, "runs", print, elsewhere=False)
            logged = {values[0] for values in journal.found.values()}
        assert len(logged) == 600
        same += (
            rscc.load_policy(out).rule.objective.weights.tobytes() == wanted.rule.objective.weights.tobytes()
        )
    print(f"50 kills: {repeated} logged runs were replayed, and {same} of 10 policies were the same")


def main(sections):
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        (folder / "study.toml").write_text(STUDY)
        (folder / "grid.toml").write_text(STUDY.replace(":problem", ":grid"))
        for section in (quality, busy, scaling, kills):
            if section.__name__ in sections or not sections:
                section(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
