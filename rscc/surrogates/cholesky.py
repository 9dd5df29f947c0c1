"""Solving with a covariance matrix through its Cholesky factor, and doing so alike on every machine."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from rscc.core.arrays import Floats

# Shares of the diagonal, added in turn if rounding has left a matrix short of positive definite.
_RESCUES = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)


class Cholesky:
    """The lower triangular L with L·Lᵀ = K."""

    def __init__(self, matrix: Floats) -> None:
        for share in _RESCUES:
            self.lower, failed = _lapack().dpotrf(
                matrix + np.diag(share * matrix.diagonal()) if share else matrix, lower=True
            )
            if not failed:
                return
        raise np.linalg.LinAlgError("a covariance matrix is not positive definite")

    @property
    def log_determinant(self) -> float:
        """log |K|."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        """K⁻¹·right."""
        return np.asarray(_lapack().dpotrs(self.lower, right, lower=True)[0]) if right.size else right

    def whiten(self, right: Floats, *, transposed: bool = False) -> Floats:
        """L⁻¹·right, or L⁻ᵀ·right."""
        if not right.size:
            return right
        return np.asarray(_lapack().dtrtrs(self.lower, right, lower=True, trans=int(transposed))[0])

    def precision(self) -> Floats:
        """K⁻¹ itself, for the formulas that need its entries: a trace, or a sum of precisions."""
        if not self.lower.size:
            return np.zeros((0, 0))
        half = _lapack().dpotri(self.lower, lower=True)[0]
        whole = half + half.T
        whole.flat[:: len(whole) + 1] /= 2
        return np.asarray(whole)


def one_thread() -> Any:
    """A block in which linear algebra uses one thread. More would round differently on each machine."""
    return _thread_pools().limit(limits=1)


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack  # directly, as SciPy's checks cost more than a small factorisation

    return lapack


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    _lapack()  # loads SciPy's own BLAS, so that the controller finds it
    return ThreadpoolController()
