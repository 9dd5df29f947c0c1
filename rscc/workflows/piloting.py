"""A pilot on the cluster, with its runs saved for the fit."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from rscc.files.writing import replacing, safe_cell
from rscc.policy.findings import Pilot
from rscc.procedures.piloting.pilot import pilot_keeping
from rscc.reporting.text import duration
from rscc.study.plan import Entry, Plan
from rscc.workflows.executor import Executor, Workplace
from rscc.workflows.journal import discard_journals


def run_pilot(plan: Plan, problem: Entry, budget: int, out: Path | None, place: Workplace) -> Pilot:
    """With `out`, a killed pilot resumes, and its runs are saved there."""
    if out is not None:
        if out.is_dir():
            out /= "pilot-" + re.sub(r"\W+", "-", problem.name)[:60] + ".csv"
        out.parent.mkdir(parents=True, exist_ok=True)

    def keep(runs: Any) -> None:
        if out is not None:
            table = runs.map(lambda value: safe_cell(value) if isinstance(value, str) else value)
            with replacing(out) as file:
                file.write(table.rename(columns=safe_cell).to_csv(index=False).encode())
            each = duration(runs.iloc[:, -1].mean())
            place.display.say(f"Saved its {len(runs):,} runs, of {each} each, in {os.path.relpath(out)}")

    with plan.working(), place, Executor(place, problem, out, "pilot") as spread, place.advising_replay():
        found = pilot_keeping(problem.part, budget, plan.seed, spread, keep)
    if out is None:
        return found
    discard_journals(out, "pilot")
    home = Path(plan.file or "here").absolute().parent
    name = json.dumps(Path(os.path.relpath(out, home)).as_posix(), ensure_ascii=False)
    return replace(found, lines=f"{found.lines}\nruns = {name}")
