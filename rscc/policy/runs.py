"""The replications behind a policy, one in each row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import Coding
from rscc.decisions.labels import answers, grid_of

if TYPE_CHECKING:
    import pandas as pd


class Runs(NamedTuple):
    """Outputs are in the simulator's own sign. `seconds` is NaN for a run that was made elsewhere.

    `outputs` are the objective's. If the simulator gives several, `named` has them all.
    """

    contexts: Floats
    systems: Integers
    outputs: Floats
    seconds: Floats
    named: Mapping[str, Floats] | None = None

    def never_vary(self, names: Iterable[str]) -> bool:
        """Whether each of these outputs was the same in every run."""
        return not any(np.ptp(self.named[name] if self.named else self.outputs) for name in names)


def column_names(covariates: Sequence[str], labels: Sequence[str], outputs: Iterable[str]) -> list[str]:
    """The covariates, `system` or decisions, outputs or `output`, and `seconds`. A taken name gets a `_`."""
    names, grid = list(covariates), grid_of(labels)
    for name in (*(grid.decisions if grid else ["system"]), *(list(outputs) or ["output"]), "seconds"):
        while name in names:
            name += "_"
        names.append(name)
    return names


def as_frame(runs: Runs, coding: Coding, labels: Sequence[str]) -> pd.DataFrame:
    """A table with those columns, and the labels of systems and categories."""
    outputs = runs.named.values() if runs.named else [runs.outputs]
    columns = (*answers(labels, runs.systems, "system").values(), *outputs, runs.seconds)
    frame = coding.frame(runs.contexts)
    for name, column in zip(
        column_names(coding.names, labels, runs.named or ())[len(coding.names) :], columns, strict=True
    ):
        frame[name] = column
    return frame
