"""A simulator that is an executable."""

from __future__ import annotations

import copy
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import IO, Any

import numpy as np

from rscc.core.checks import brief
from rscc.core.errors import InputError, suggest, warn
from rscc.files.names import fold
from rscc.files.text import locate
from rscc.isolation import file_use, group

_OURS = ("system", "seed", "scratch")
_BRACES = re.compile(r"\{\{([^{}]*)\}\}|\{([^{}]*)\}")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_TAIL_BYTES = 65_536
_SHOWN_LINES = 15


class ProgramFailed(Exception):
    """The message completes the sentence "the simulator ..."."""


class Program:
    """A `simulate` that runs a command, with no shell, once for each replication.

    In an argument, `{system}`, `{seed}`, `{scratch}` and the `{name}` of a covariate or a decision stand for
    their values. The program runs in the empty folder `{scratch}`, so an argument that names a file is made
    absolute. The last line of its standard output is a number, or a JSON object with the outputs by name.

    >>> Program(["echo", "{system}", "{seed}"])
    Program(['echo', '{system}', '{seed}'])
    """

    def __init__(self, command: Sequence[str | os.PathLike[str] | float]) -> None:
        usable = isinstance(command, list | tuple) and command
        if not usable or not all(isinstance(each, str | os.PathLike | Real) for each in command):
            raise InputError(
                f"command = {brief(command)}: it must be a list with the program and each of its arguments, "
                'such as ["./model", "--seed", "{seed}"]. No shell reads it.'
            )
        self.command = [str(each) for each in command]
        self._files: list[str] = []  # those that the command names
        self._arguments = [self._executable(self.command[0]), *map(self._located, self.command[1:])]
        self._names: Sequence[str] = ()
        self._decisions: Sequence[str] = ()
        self._named = False

    def __repr__(self) -> str:
        return f"Program({self.command!r})"

    def given(self, names: Sequence[str], decisions: Sequence[str], *, named: bool) -> Program:
        """A copy for a problem with these covariates and decisions, whose outputs may be `named`."""
        if taken := [name for name in (*names, *decisions) if name in _OURS]:
            raise InputError(f"a program's covariate or decision cannot be called {taken[0]!r}. Rename it.")
        known, used = [*_OURS, *names, *decisions], set()
        for argument in self.command[1:]:
            for match in _BRACES.finditer(argument):
                used.add(name := match[2] or "")
                in_shell = argument[: match.start()].endswith("$")
                if (
                    name not in known
                    and (name.replace(":", "_").isidentifier() or fold(name) in map(fold, known))
                    and not in_shell
                ):
                    raise InputError(
                        f"command: {match[0]} is unknown. {suggest(name, known)} To pass it as it is, "
                        "double the braces."
                    )
        if "system" not in used and (
            lacking := [name for name in decisions or ["system"] if name not in used]
        ):
            same = "that decision would change nothing" if decisions else "every system would be the same"
            raise InputError(f"command: no argument holds {{{lacking[0]}}}, so {same}. Add it.")
        if "seed" not in used:
            warn("command: no argument holds {seed}. If the program is random, pass it one and seed from it.")
        other = copy.copy(self)
        vars(other).update(_names=tuple(names), _decisions=tuple(decisions), _named=named)
        return other

    def __call__(self, x: Any, system: Any, rng: np.random.Generator) -> Any:
        """One replication."""
        for file in self._files:
            file_use.tell("name", file)
        with ExitStack() as stack:
            scratch = stack.enter_context(
                tempfile.TemporaryDirectory("", "rscc-", ignore_cleanup_errors=True)
            )
            values = {name: _as_argument(v) for name, v in zip(self._names, x, strict=False)}
            if self._decisions:
                system = dict(zip(self._decisions, system, strict=True))
                values |= {name: _as_argument(level) for name, level in system.items()}
            values["system"] = json.dumps(system, default=str) if isinstance(system, dict) else str(system)
            values |= {"seed": str(rng.integers(1, 2**31 - 1)), "scratch": scratch}
            arguments = [self._arguments[0], *(_filled(each, values) for each in self._arguments[1:])]
            # Files, not pipes: long output costs no memory, and a lingering child cannot hold us up.
            out, errors = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
            try:
                status = _run(arguments, scratch, out, errors)
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", error)
                fault = f"could not be started ({reason}). Every worker needs the program at the same path."
            else:
                last = (_tail(out) or [""])[-1]
                if status == 0 and (output := _output_in(last, named=self._named)) is not None:
                    return output
                fault = (
                    f"ended with {group.describe_end(status)}."
                    if status
                    else f"printed {brief(last)} as its last line. That must be one number, such as 12.5, or "
                    'JSON such as {"output": 12.5}. With several outputs, give the problem an `objective`.'
                )
            said = "".join(f"\n  {line[-300:]}" for line in _tail(errors)[-_SHOWN_LINES:])
            raise ProgramFailed(
                f"{fault}\nThe command, run in an empty folder, was: {shlex.join(arguments)}"
                + (f"\nIts standard error ended:{said}" if said else "")
            )

    def _executable(self, name: str) -> str:
        """A name on the PATH is left for each worker to find. Any other is looked for beside the study."""
        if not Path(name).parent.parts and not name.startswith(".") and shutil.which(name):
            return name
        if not os.path.isfile(file := locate(name)):  # noqa: PTH113
            raise InputError(f"command: there is no program {name!r}, on the PATH or at {file.absolute()}.")
        if not os.access(file, os.X_OK):
            raise InputError(
                f"command: {name!r} is not executable. Run chmod +x on it, or put its interpreter first."
            )
        return self._located(name)

    def _located(self, argument: str) -> str:
        option, text = re.fullmatch(r"(--?[\w-]+=)?(.*)", argument, re.DOTALL).groups("")  # type: ignore[union-attr]
        file = locate(text).absolute()
        if os.path.isfile(file):  # noqa: PTH113
            self._files.append(str(file))
        elif not (os.sep in text and os.path.isdir(file)):  # noqa: PTH112
            return argument
        return option + str(file)


def _as_argument(value: Any) -> str:
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _filled(argument: str, values: dict[str, str]) -> str:
    def fill(match: re.Match[str]) -> str:
        return f"{{{match[1]}}}" if match[1] is not None else values.get(match[2], match[0])

    return _BRACES.sub(fill, argument)


def _run(arguments: list[str], folder: str, out: IO[bytes], errors: IO[bytes]) -> int:
    """The program's exit status. Whatever it started ends with it."""
    own = group.Group(folder) if group.AVAILABLE else None
    process = None
    try:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            process_group=own.id if own else None,
        )
        if own:
            own.add(process.pid)
        return process.wait()
    finally:
        if own:
            own.kill(members_ended=process is None or process.returncode is not None)
        if process:
            process.kill()
            process.wait()


def _tail(file: IO[bytes]) -> list[str]:
    """The last lines that are not blank."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = file.read().decode("utf-8-sig", "replace").splitlines()
    return [line.strip() for line in lines if line.strip()]


def _output_in(line: str, *, named: bool) -> Any:
    if _NUMBER.fullmatch(line):
        return float(line.lower().replace("d", "e"))  # Fortran writes 1.5D+01
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(line, parse_int=Decimal), dict):
            if named:
                return found
            output = next(iter(found.values())) if len(found) == 1 else found.get("output")
            return float(output) if isinstance(output, float | Decimal | bool) else None
    return None
