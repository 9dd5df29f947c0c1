"""Certifying or evaluating a policy on the cluster, and recording the result where the policy is saved."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rscc.core.errors import RsccError, RunError, warn
from rscc.execution.cluster import Cluster
from rscc.policy.certificate import Certificate
from rscc.policy.store import record_test
from rscc.reporting.progress import Display
from rscc.study.plan import Entry
from rscc.workflows.executor import Executor
from rscc.workflows.journal import discard_journals


def run_test(
    test: Callable[..., Any],
    noun: str,
    policy: Any,
    problem: Entry,
    saved_in: Path | None,
    cluster: Cluster,
    display: Display,
) -> Any:
    """`test` gives the `noun`. With `saved_in`, a journal is kept beside that policy until it is finished."""
    beside = saved_in if saved_in and os.access(saved_in.parent, os.W_OK) else None
    with cluster, Executor(cluster, display, problem, beside, noun) as spread:
        try:
            found = test(policy, problem.part, map=spread)
        except RunError as error:
            raise RunError(f"{error}\nTo replay it in one process, try again with --workers 0.") from None
    if saved_in is not None:
        try:
            record_test(saved_in, found, policy.provenance)
        except RsccError as error:
            reason = str(error).partition(". ")[0].rstrip(".")
            warn(f"the {noun} holds, but it is not recorded in the policy: {reason}.")
        else:
            display.say(f"Recorded in {saved_in.name}")
            if not (isinstance(found, Certificate) and found.more_replications):
                discard_journals(saved_in, noun)
    return found
