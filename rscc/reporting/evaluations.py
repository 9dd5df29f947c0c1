"""An evaluation, as text with a table, and for programs."""

from __future__ import annotations

import json

from rscc.core.checks import brief, check
from rscc.core.errors import InputError
from rscc.policy.evaluation import Evaluation
from rscc.policy.headlines import headlines, with_interval
from rscc.reporting.certificates import Format
from rscc.reporting.layouts import plain
from rscc.reporting.text import Table


def format_evaluation(evaluation: Evaluation, *, format: Format = "table") -> str:
    """What a policy gains, at most how much more any could, and how sure that is. "json" has every digit."""
    check("format", format, Format)
    if not isinstance(evaluation, Evaluation):
        raise InputError(f"evaluation = {brief(evaluation)}: give what rscc.evaluate returns.")
    if format == "json":
        facts = {"means" if key == "outputs" else key: value for key, value in vars(evaluation).items()}
        return json.dumps({**facts, "summary": " ".join(headlines(evaluation).values())}, indent=2)
    return "\n".join(
        [*headlines(evaluation).values(), "", plain(means_table(evaluation)), "", evaluation.assumes]
    )


def means_table(evaluation: Evaluation) -> Table:
    """Each output's mean and interval, under the policy and the baseline."""
    sides = {"Policy": "", "Baseline": "baseline_"} if evaluation.baseline else {"Policy": ""}
    rows = [
        [name, *(with_interval(row, prefix) for prefix in sides.values())]
        for name, row in evaluation.outputs.items()
    ]
    return Table("The mean of each output", ["Output", *sides], rows, 1)
