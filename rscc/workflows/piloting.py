"""A pilot on the cluster, with its runs saved for the fit."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from pathlib import Path

from rscc.core.errors import RunError
from rscc.execution.cluster import Cluster
from rscc.files.writing import replacing, safe_cell
from rscc.policy.findings import Pilot
from rscc.procedures.piloting.pilot import pilot
from rscc.reporting.progress import Display
from rscc.study.plan import Entry
from rscc.workflows.executor import Executor
from rscc.workflows.journal import discard_journals


def run_pilot(
    problem: Entry, budget: int, seed: int, out: Path | None, home: Path, cluster: Cluster, display: Display
) -> Pilot:
    """With `out`, a killed pilot resumes, and its runs are saved there. `home` is the study file's folder."""
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
    with cluster, Executor(cluster, display, problem, out, "pilot") as spread:
        try:
            found = pilot(problem.part, budget=budget, seed=seed, map=spread)
        except RunError as error:
            raise RunError(f"{error}\nTo replay it in one process, run the pilot with --workers 0.") from None
    if out is None:
        return found
    table = found.runs.map(lambda value: safe_cell(value) if isinstance(value, str) else value)
    with replacing(out) as file:
        file.write(table.rename(columns=safe_cell).to_csv(index=False).encode())
    discard_journals(out, "pilot")
    display.say(f"Saved its runs in {os.path.relpath(out)}")
    name = json.dumps(Path(os.path.relpath(out, home)).as_posix(), ensure_ascii=False)
    return replace(found, lines=f"{found.lines}\nruns = {name}")
