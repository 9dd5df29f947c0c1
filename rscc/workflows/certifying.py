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
from rscc.workflows.dossier import dossier_beside
from rscc.workflows.run_log import RunLog
from rscc.workflows.spreading import ClusterMap


def certify_policy(
    policy: Any,
    problem: Entry,
    settings: dict[str, Any],
    saved_in: Path | None,
    cluster: Cluster,
    display: Display,
) -> Certificate:
    """With `saved_in`, the runs are logged beside that policy until the certificate is recorded in it."""
    writable = saved_in is not None and os.access(saved_in.parent, os.W_OK)
    dossier, identity = dossier_beside(saved_in if writable else None, problem, elsewhere=not cluster.is_here)
    log = (
        RunLog(saved_in, "certificate", identity, problem.part.on_failure) if saved_in and writable else None
    )
    with cluster, ClusterMap(cluster, display, "fresh contexts", dossier, log=log) as spread:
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
            RunLog.discard_all(saved_in, "certificate")
    return certificate
