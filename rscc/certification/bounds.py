"""From the number of contexts that failed to a lower confidence bound on the PGS.

A context where the choice is bad passes with probability at most β. So each fails with probability
q ≥ (1 − PGS)·(1 − β), independently, and an upper confidence bound U on q gives PGS ≥ 1 − U/(1 − β).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from rscc.core.arrays import Flags, Integers

# The failure rates to bet on, as shares of the one to be ruled out, and the weight of each bet.
# They were tuned for the fewest contexts: any mixture is valid.
_HOPES = np.array([[1e-9], [0.12], [0.33], [0.6]])
_WEIGHTS = np.array([[0.35], [0.25], [0.2], [0.2]])
_FAIR = 0.6  # a target is out of reach once the failures speak against even this share
_ODDS_TO_GIVE_UP = 20  # so that a policy that is fair is given up one time in 20 at most
_HALVINGS = 30  # find a bound to 1e-9


def fixed_bound(failures: int, points: int, confidence: float, beta: float) -> float:
    """For a number of contexts that was fixed beforehand. U is Clopper and Pearson's.

    >>> round(fixed_bound(0, 400, 0.95, 0.1), 4)
    0.9917
    """
    from scipy.special import betaincinv

    upper = 1.0 if failures >= points else float(betaincinv(failures + 1, points - failures, confidence))
    return max(0.0, 1 - upper / (1 - beta))


def is_shown(target: float, failed: Flags, confidence: float, beta: float) -> bool:
    """Whether a mixture likelihood ratio rules out a PGS below `target` after any of the contexts."""
    return bool(_rules_out(target, failed.cumsum(), (~failed).cumsum(), confidence, beta).any())


def anytime_bound(failed: Flags, confidence: float, beta: float) -> float:
    """The highest target that `is_shown`. It holds however the number of contexts was chosen."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_shown(middle, failed, confidence, beta) else (low, middle)
    return low


@lru_cache(maxsize=1024)
def points_needed(target: float, failures: int, confidence: float, beta: float) -> int:
    """The fewest contexts that show the target with so many failures.

    >>> points_needed(0.95, 0, 0.95, 0.25), points_needed(0.95, 1, 0.95, 0.25)
    (92, 179)
    """

    def enough(passes: int) -> bool:
        return bool(_rules_out(target, np.array([failures]), np.array([passes]), confidence, beta)[0])

    return failures + bisect_left(range(2**40), True, key=enough)


def is_out_of_reach(target: float, failed: Flags, beta: float) -> bool:
    """Wald's test, of the failure rate that the target allows against a fair one. It costs no confidence."""
    rate = (1 - target) * (1 - beta)
    steps = np.where(failed, -math.log(_FAIR), math.log1p(-rate) - math.log1p(-_FAIR * rate))
    return bool((steps.cumsum() >= math.log(_ODDS_TO_GIVE_UP)).any())


def _rules_out(target: float, failures: Integers, passes: Integers, confidence: float, beta: float) -> Flags:
    """Whether Σ w·h^failures·((1 − h·q)/(1 − q))^passes ≥ 1/(1 − confidence), at the allowed rate q."""
    rate = (1 - target) * (1 - beta)
    logs = failures * np.log(_HOPES) + passes * (np.log1p(-_HOPES * rate) - math.log1p(-rate))
    return np.asarray(np.logaddexp.reduce(logs + np.log(_WEIGHTS)) >= -math.log1p(-confidence))
