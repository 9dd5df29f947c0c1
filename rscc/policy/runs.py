"""The replications behind a policy, one in each row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rscc.core.arrays import Floats, Integers

if TYPE_CHECKING:
    import pandas as pd


class Runs(NamedTuple):
    """Outputs are in the simulator's own sign. `seconds` is NaN for a run that was made elsewhere."""

    contexts: Floats
    systems: Integers
    outputs: Floats
    seconds: Floats


def column_names(covariates: Sequence[str]) -> list[str]:
    """The covariates, then `system`, `output` and `seconds`. A name that is taken gets an underscore."""
    names = list(covariates)
    for name in ("system", "output", "seconds"):
        while name in names:
            name += "_"
        names.append(name)
    return names


def as_frame(runs: Runs, covariates: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    """A table with those columns, and the systems' labels."""
    import pandas as pd

    columns = (*runs.contexts.T, np.array(labels, object)[runs.systems], runs.outputs, runs.seconds)
    return pd.DataFrame(dict(zip(column_names(covariates), columns, strict=True)))
