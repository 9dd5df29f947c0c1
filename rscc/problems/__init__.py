"""Built-in problems, and the calibration of δ and n0. Each factory returns an `rscc.Problem`."""

from collections.abc import Callable

from rscc.problems.benchmark_suite import benchmark
from rscc.problems.calibration import calibrate_delta, calibrate_n0
from rscc.problems.fields import random_field
from rscc.problems.newsvendor import inventory
from rscc.problems.problem import Problem
from rscc.problems.steps import jumps

_BUILT_IN: dict[str, Callable[..., Problem]] = {
    "benchmark": benchmark,
    "inventory": inventory,
    "random_field": random_field,
    "jumps": jumps,
}

__all__ = ["benchmark", "calibrate_delta", "calibrate_n0", "inventory", "jumps", "random_field"]
