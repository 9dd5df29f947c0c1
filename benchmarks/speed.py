"""Measure each speed figure beside its baseline, and print the ratio.

    python benchmarks/speed.py [SECTION...]

All the sections together take about 40 minutes on two cores. Keep the machine otherwise idle.
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import whole_runs
from whole_runs import show

import rscc
from rscc.designs import Factorial, LatinHypercube, Points
from rscc.problems import benchmark
from rscc.simulation.normals import BlockGenerator


def seconds_each(functions: dict[str, tuple[Callable[[], object], int]], rounds: int = 7) -> dict[str, float]:
    """Median times. The functions take turns, so that a change in the machine's speed meets them all."""
    times = [[timeit.timeit(f, number=n) / n for f, n in functions.values()] for _ in range(rounds + 1)]
    return dict(zip(functions, np.median(times[1:], axis=0), strict=True))


def kn() -> None:
    from sim_tools.ovs.indifference_zone import KN

    own = runpy.run_path(str(Path(__file__).parents[1] / "tests/selectors/own_kn.py"))["OwnKN"]()

    def simulate(x: np.ndarray, system: int, rng: np.random.Generator) -> float:
        return rng.normal(system == 0, 10)

    class Model:
        """The same simulator, in the form that sim-tools asks for."""

        rng = np.random.default_rng(0)

        def register_observer(self, observer: KN) -> None:
            self.observer = observer

        def simulate(self, design: int) -> None:
            self.observer.feedback(self, design, simulate(None, int(design), self.rng))

    batch = benchmark()
    single = rscc.Problem(systems=range(5), covariates=batch.covariates, simulate=simulate, delta=1)
    seeds = iter(range(10**9))

    def ours(problem: rscc.Problem, selector: object = None) -> Callable[[], int]:
        return lambda: (selector or rscc.selectors.KN()).select(
            rscc.Sampler(problem, np.zeros(3), (next(seeds),)), delta=1, alpha=0.05, n0=50
        )

    peer = KN(Model(), n_designs=5, delta=1, alpha=0.05, n_0=50)
    times = seconds_each(
        {
            "peer": (peer.solve, 20),
            "batch": (ours(batch), 1000),
            "single": (ours(single), 50),
            "own batch": (ours(batch, own), 1000),
            "own single": (ours(single, own), 50),
        }
    )
    for name, target in (("batch", 100), ("single", 4)):
        figures = f"{times[name] * 1e3:.3f} ms, against sim-tools' {times['peer'] * 1e3:.1f} ms"
        show(f"KN, {name} simulator: times faster", times["peer"] / times[name], f">= {target}", figures)
        show("  a user's KN, over the built-in", times[f"own {name}"] / times[name], "<= 2")


def normals() -> None:
    ours, numpys = BlockGenerator(np.random.SFC64(0)), np.random.default_rng(0)
    times = seconds_each(
        {
            "ours": (lambda: ours.standard_normal(5000), 1000),
            "NumPy": (lambda: numpys.standard_normal(5000), 1000),
        }
    )
    figures = f"{times['ours'] / 5e-6:.1f} ns each, against {times['NumPy'] / 5e-6:.1f} ns"
    show("a block of 5,000 normals: times faster", times["NumPy"] / times["ours"], "", figures)


def h() -> None:
    cold = (
        "import rscc, time; problem = rscc.problems.benchmark(); design = "
        "rscc.designs.Factorial(levels=[0, 0.5]);procedure = rscc.TSPlus(design=design, n0=50); start = "
        "time.perf_counter();procedure.critical_value(problem); print(time.perf_counter() - start)"
    )
    show("h from cold, s", float(subprocess.check_output([sys.executable, "-c", cold])), "< 0.5")
    problem, procedure, seeds = benchmark(), rscc.TSPlus(design=LatinHypercube(8), n0=50), iter(range(10**9))
    each = seconds_each({"h": (lambda: procedure.critical_value(problem, seed=next(seeds)), 200)})
    show("h for a further design, ms", each["h"] * 1e3, "< 2")


def shapes() -> None:
    cases = {
        f"{kind.__name__}, p = {p}, d = {d}, m = {m}": (
            kind(design=LatinHypercube(m), n0=50),
            benchmark(p=p, d=d),
        )
        for p, d, m in ((100, 3, 6), (5, 49, 98))
        for kind in (rscc.RSCC, rscc.TS, rscc.TSPlus)
    }
    cases["KN, p = 1,000"] = rscc.RSCC(design=Points([[0, 0, 0]]), n0=50), benchmark(p=1000)
    cases["TS, delta = 0.01"] = rscc.TS(design=Factorial(levels=[0, 0.5]), n0=50), benchmark(delta=0.01)
    for name, (procedure, problem) in cases.items():
        tracemalloc.start()
        procedure.fit(problem, seed=0)  # loads the compiled loops
        tracemalloc.reset_peak()
        held = tracemalloc.get_traced_memory()[0]
        procedure.fit(problem, seed=1)
        peak = tracemalloc.get_traced_memory()[1] - held
        tracemalloc.stop()
        start = time.perf_counter()
        policy = procedure.fit(problem, seed=1)
        show(
            f"{name}, s",
            time.perf_counter() - start,
            "",
            f"{policy.replications:,} replications, {peak / 1e6:.1f} MB",
        )


def predict() -> None:
    problem = rscc.problems.inventory()
    for classifier in ("knn", "gp"):
        policy = rscc.RSCC(design=LatinHypercube(30), classifier=classifier).fit(problem)
        each = seconds_each({"one": (lambda policy=policy: policy.predict([200.0, 180.0]), 2000)})
        show(f"predict one point, {classifier}, µs", each["one"] * 1e6, "< 100")
    policy.save("policy.zarr")
    rows = "".join(
        f"{i},{a:.2f},{b:.2f}\n"
        for i, (a, b) in enumerate(np.random.default_rng(0).uniform(100, 300, (10**6, 2)))
    )
    usages = []
    for millions in (1, 10):
        with Path("rows.csv").open("w") as file:
            file.writelines(["id,demand_1,demand_2\n", *[rows] * millions])
        usages.append(whole_runs.measure("predict", "policy.zarr", "rows.csv", "-o", "out.csv"))
    one, ten = usages
    show("predict a million CSV rows, s", one.seconds, "< 10")
    show(
        "ten million rows: memory ratio", ten.megabytes / one.megabytes, "about 1", f"{ten.megabytes:.0f} MB"
    )


SECTIONS = {
    section.__name__: section
    for section in (
        whole_runs.paper, normals, kn, h, whole_runs.workers, whole_runs.slow_tasks, whole_runs.tenfold,
        whole_runs.start_up, whole_runs.task_cost, whole_runs.child, whole_runs.large_model,
        shapes, predict,
    )
}  # fmt: skip

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()}. Choose among: {', '.join(SECTIONS)}.")
    home = Path.cwd()
    for name in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            SECTIONS[name]()
            os.chdir(home)
