"""Where a study came from, so that messages can name it and say how to replay a failure."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from pathlib import Path

from rscc.study.plan import Plan


@dataclass(frozen=True)
class Origin:
    """`file` is what to call the study on the command line, or None if it was built in Python."""

    file: str | None = None

    def label(self, plan: Plan) -> str:
        return self.file or f"study {plan.name!r}"

    def replay_fit(self, problem: str, procedure: str, macrorep: int) -> str:
        call = f"study.fit(problem={problem!r}, procedure={procedure!r}, macrorep={macrorep}, workers=0)"
        return self._replay(
            call,
            "fit",
            "--problem",
            problem,
            "--procedure",
            procedure,
            "--macrorep",
            str(macrorep),
            "--no-save",
        )

    def replay_run(self, out: Path) -> str:
        return self._replay(f"study.run(out={str(out)!r}, workers=0)", "run", "--out", str(out))

    def _replay(self, call: str, command: str, *options: str) -> str:
        line = shlex.join(["rscc", command, self.file, *options, "--workers", "0"]) if self.file else call
        return f"To replay it in one process:\n  {line}"
