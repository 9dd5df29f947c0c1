"""The constant h of TS, TS+ and Rinott's procedure, solved by quadrature.

With u = h/√v, the probability of a correct selection in the least favourable configuration is

    G(u) = ∫ [ ∫ Φ( u / √(ν·(1/t + 1/s)) ) f(s) ds ]^(p−1) f(t) dt,

where f is the density of the smallest of some independent χ²(ν) variables. h solves E G(h/√v(X)) = 1 − α.
G depends on neither the design nor the covariates, so it is tabulated once and each h is a search.
"""

from __future__ import annotations

import bisect
import math
from functools import lru_cache

import numpy as np

from rscc.core.arrays import Floats

_LOWEST = -10.0  # log u at the start of the table
_COARSE = 0.125  # the step in log u between quadratures
_FINE = 2.0**-11  # the step in log u of the table that a spline fills in between them
_TAIL = 1e-14


def solve_h(v: Floats, *, p: int, alpha: float, nu: int, smallest_of: int = 1) -> float:
    """The h at which G(h/√v), averaged over the values in `v`, is 1 − α."""
    misses = _miss_table(p, nu, smallest_of)
    # Round each log √v to the table's grid. The average is then a dot product with a slice of the table.
    exact = np.log(v) * (-0.5 / _FINE)
    rounded = np.rint(exact)
    first = int(rounded.min())
    weights = np.bincount((rounded - first).astype(np.intp)) / len(v)

    def miss(start: int) -> float:
        if 0 <= start <= len(misses) - len(weights):
            return float(weights.dot(misses[start : start + len(weights)]))
        return float(weights.dot(misses.take(start + np.arange(len(weights)), mode="clip")))

    crossing = len(misses) - bisect.bisect_left(misses[::-1], alpha)
    if crossing == 0:  # α is so large that a blind guess meets it
        return 0.0
    low, high = crossing - len(weights), crossing
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if miss(middle) >= alpha else (low, middle)
    above, below = miss(low), miss(high)
    start = low + (above - alpha) / (above - below) if above > below else high
    return math.exp(_LOWEST + _FINE * (start - first - float((exact - rounded).sum()) / len(v)))


@lru_cache(maxsize=256)
def rinott_h(p: int, n0: int, alpha: float) -> float:
    """Rinott's constant.

    >>> round(rinott_h(5, 10, 0.05), 2)
    3.69
    """
    return solve_h(np.ones(1), p=p, alpha=alpha, nu=n0 - 1)


@lru_cache(maxsize=64)
def _miss_table(p: int, nu: int, smallest_of: int) -> Floats:
    """1 − G on an even grid of log u, out to where it is negligible."""
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtr

    t, weights = _quadrature(nu, smallest_of)
    rows, columns = np.triu_indices(len(t))
    factors = -1 / np.sqrt(nu * (1 / t[rows] + 1 / t[columns]))
    wrong = np.empty((len(t), len(t)))
    grid, values = [_LOWEST], list[float]()
    while True:
        wrong[rows, columns] = wrong[columns, rows] = ndtr(math.exp(grid[-1]) * factors)
        beaten = -np.expm1((p - 1) * np.log1p(-(wrong * weights).sum(axis=1)))
        values.append(max(float((beaten * weights).sum()), 1e-300))
        if values[-1] < _TAIL:
            break
        grid.append(grid[-1] + (_COARSE if grid[-1] > -3 else 4 * _COARSE))
    table: Floats = np.exp(CubicSpline(grid, np.log(values))(np.arange(_LOWEST, grid[-1], _FINE)))
    return np.minimum.accumulate(table)


def _quadrature(nu: int, smallest_of: int) -> tuple[Floats, Floats]:
    """Nodes and weights for f: the trapezoid rule in log t, which converges geometrically here."""
    from scipy.special import gammaincc, gammainccinv, gammaincinv

    low = math.log(2 * gammaincinv(nu / 2, _TAIL / smallest_of))
    high = math.log(2 * gammainccinv(nu / 2, _TAIL ** (1 / smallest_of)))
    log_t = np.linspace(low, high, max(48, int((high - low) / 0.3)))
    t = np.exp(log_t)
    log_weights = nu / 2 * log_t - t / 2 + (smallest_of - 1) * np.log(gammaincc(nu / 2, t / 2))
    weights = np.exp(log_weights - log_weights.max())
    return t, weights / weights.sum()


def replications_needed(h: float, variances: Floats, delta: float) -> Floats:
    """⌈h²S²/δ²⌉. Where a tiny δ makes it overflow it is infinite, which the cap on replications refuses."""
    with np.errstate(over="ignore"):
        return np.ceil(h * h * variances / delta / delta)
