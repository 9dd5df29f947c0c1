"""Certifying a policy on the cluster, and recording the certificate where the policy is saved."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from rscc.certification.certify import certify
from rscc.core.errors import RsccError, RunError, warn
from rscc.execution.cluster import Cluster
from rscc.policy.certificate import Certificate
from rscc.policy.store import record_certificate
from rscc.reporting.progress import Display
from rscc.study.plan import Entry
from rscc.workflows.executor import Executor
from rscc.workflows.journal import discard_journals


def certify_policy(
    policy: Any,
    problem: Entry,
    settings: dict[str, Any],
    saved_in: Path | None,
    cluster: Cluster,
    display: Display,
) -> Certificate:
    """With `saved_in`, the runs are logged beside that policy until the certificate is recorded in it."""
    beside = saved_in if saved_in and os.access(saved_in.parent, os.W_OK) else None
    with cluster, Executor(cluster, display, problem, beside, "certificate") as spread:
        try:
            certificate = certify(policy, problem.part, **settings, map=spread)
        except RunError as error:
            raise RunError(f"{error}\nTo replay it in one process, certify again with --workers 0.") from None
    if saved_in is not None:
        try:
            record_certificate(saved_in, certificate, policy.provenance)
        except RsccError as error:
            reason = str(error).partition(". ")[0].rstrip(".")
            warn(f"the certificate holds, but it is not recorded in the policy: {reason}.")
        else:
            display.say(f"Recorded in {saved_in.name}")
            discard_journals(saved_in, "certificate")
    return certificate
