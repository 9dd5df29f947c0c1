"""The distribution of the context that is seen just before deciding."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rscc.core.checks import brief, offers
from rscc.core.errors import InputError
from rscc.covariates.base import Covariates
from rscc.covariates.categorical import Categorical
from rscc.covariates.independent import Independent
from rscc.covariates.pooled import Empirical, Sampled


def as_covariates(given: Any) -> Covariates:
    """Turn any form that `Problem(covariates=...)` accepts into the one that the package uses."""
    if isinstance(given, Covariates):
        return given
    if isinstance(given, Mapping):
        return Independent(given)
    if offers(given, "sample") and hasattr(given, "names"):
        return Sampled(given)
    raise InputError(
        f"covariates = {brief(given)}: it must be a mapping from name to SciPy distribution, "
        "rscc.Empirical(rows), or an object with `names` and `sample(n, rng)`."
    )


__all__ = ["Categorical", "Covariates", "Empirical", "as_covariates"]
