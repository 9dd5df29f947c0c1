"""E-values: evidence that a choice is less than δ behind a rival, valid whenever one stops looking.

A *lead* is D = choice − rival + δ in one replication, in units of δ. Each function gives the logarithm of an
e-value, which starts at 1 and cannot be expected to grow while E[D] ≤ 0. So it ever reaches 1/β with
probability at most β (Ville's inequality).
"""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Flags, Floats

FRACTIONS = 2.0 ** np.arange(-17, 5)  # the λ of `log_bet_e_value`: for noise from about δ/10 to 400δ
_PRECISIONS = np.array([[0.25], [4.0], [64.0]])  # of the priors on E[D]/σ that `log_t_e_value` averages over
_BOLDEST = 0.8  # the share of its e-value that a bounded bet may lose at once; tuned
# `log_bet_e_value` averages from λ = 1/(6v + 1) to 1.2/√v. The ends were tuned: any mixture is valid.
_TIMID, _BOLD = 6, 1.2


def log_t_e_value(n: Floats, total: Floats, squares: Floats) -> Floats:
    """For normal leads of any variance: the one-sided mixture t-test, from S = ΣD and Q = ΣD².

    With R = (n + c)·Q − S², it is √(c/(n + c)) · ((n + c)·Q/R)^(n/2) · 2·Tₙ(S·√(n/R)), averaged over c.
    """
    from scipy.special import stdtr

    c = _PRECISIONS
    whole = (n + c) * np.maximum(squares, 1e-200)
    rest = whole - total**2
    tail = np.maximum(2 * stdtr(n, total * np.sqrt(n / rest)), 1e-300)
    logs = np.log(c / (n + c)) / 2 + n / 2 * np.log(whole / rest) + np.log(tail)
    return _log_average(logs.T, np.ones(logs.T.shape, bool))


def log_factors(leads: Floats, fraction: float) -> Floats:
    """log(1 + λD) for a gain, and λD for a loss. Its exponential is at most 1 + λD + (λ·min(D, 0))²/2."""
    return np.asarray(np.log(1 + fraction * np.maximum(leads, 0)) + fraction * np.minimum(leads, 0))


def log_bet_e_value(n: Floats, summed: Floats, downside: Floats) -> Floats:
    """For leads of any distribution with E[min(D − E[D], 0)²] ≤ `downside`.

    `summed` holds the summed `log_factors`, with a column for each of `FRACTIONS`. It is exp(summed −
    n·λ²·downside/2), averaged over the betting fractions λ from that which suits a mean lead of δ/2 to that
    which suits an obvious one.
    """
    downside = downside[:, None]
    highest = np.clip(_BOLD / np.sqrt(np.maximum(downside, 1e-12)), FRACTIONS[0], FRACTIONS[-1])
    lowest = np.minimum(1 / (_TIMID * downside + 1), highest / 2)
    logs = summed - n[:, None] * FRACTIONS**2 * downside / 2
    return _log_average(logs, (lowest <= FRACTIONS) & (highest >= FRACTIONS))


def bounded_fraction(hoped: Floats, variance: Floats, least: float) -> Floats:
    """The λ for the e-value Π(1 + λD), which suits any leads that are never below `least`.

    It must be chosen before the leads are seen. With mean m = `hoped`, λ = m/(variance + m²) maximises
    E[log(1 + λD)] to second order.
    """
    return np.asarray(np.minimum(hoped / (variance + hoped**2), _BOLDEST / max(-least, 1e-3)))


def _log_average(logs: Floats, included: Flags) -> Floats:
    logs = np.where(included, logs, -np.inf)
    top = logs.max(axis=1, keepdims=True)
    return np.asarray(top[:, 0] + np.log(np.exp(logs - top).sum(axis=1) / included.sum(axis=1)))
