"""Random designs, drawn afresh for each fit. A label that they would miss gets one of their points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Checked, DesignSize
from rscc.covariates import Covariates
from rscc.designs.base import covering


@dataclass(frozen=True)
class IID(Checked):
    """m independent draws of the covariates, as Theorem 1 assumes."""

    m: DesignSize

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        return covering(covariates.sample(self.m, rng), covariates)


@dataclass(frozen=True)
class LatinHypercube(Checked):
    """m points, with one in each of m equally likely slices of every covariate."""

    m: DesignSize

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        # Not scipy.stats.qmc: building its engine costs as much as a whole macroreplication can.
        keys, jitter = rng.random((2, self.m, len(covariates.names)))
        return covering(covariates.place((keys.argsort(axis=0) + jitter) / self.m), covariates)


@dataclass(frozen=True)
class Sobol(Checked):
    """The first m points of a scrambled Sobol' sequence. It is best balanced when m is a power of 2."""

    m: DesignSize

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        from scipy.stats import qmc

        engine = qmc.Sobol(len(covariates.names), rng=np.random.default_rng(rng.integers(2**63)))
        unit = engine.random_base2((self.m - 1).bit_length())[: self.m]
        return covering(covariates.place(unit), covariates)
