"""Repeating, in a child, what the user's modules did to libraries when they were imported.

Their own values come in the parcel, so nothing else that this computes is kept. A statement that fails is
passed over: a worker need not have the data file that it reads. So is one that reaches outside its process,
from the moment that it tries: the client has done that.
"""

from __future__ import annotations

import ast
import gc
import importlib
import io
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from traceback import walk_stack
from types import FrameType, ModuleType
from typing import Any, NamedTuple

from rscc.core.errors import held_warnings
from rscc.core.notes import SetUpFailed, note
from rscc.files.text import relative_to
from rscc.isolation import file_use

# A module's attribute for statements to run after it: the calls that a study file makes of its factories.
CALLS = "__rscc_calls__"
_done: set[str] = set()  # files
_under_way = False


class Source(NamedTuple):
    """A module of the user's, as the client has it."""

    file: str
    lines: list[str]


class Skipped(BaseException):
    """A statement's work is not set-up, and the client has done it."""


def skip_if_setting_up() -> None:
    """Called before simulating, so that a module's own fit or study is not repeated by every worker."""
    if _under_way:
        raise Skipped


def set_up(names: list[str], sources: dict[str, Source]) -> None:
    """Run the modules with these names, unless this process already has. They may import the others."""
    global _under_way
    names = [name for name in names if name in sources and sources[name].file not in _done]
    if not names:
        return
    importer = _Importer(sources)
    _forget(sources)
    sys.meta_path.insert(0, importer)
    _under_way, listening = True, file_use.listen(_protect)
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), held_warnings():
            for name in names:
                with suppress(ImportError):
                    importlib.import_module(name)
    finally:
        _under_way = False
        file_use.stop(listening)
        sys.meta_path.remove(importer)
        _forget(sources)
        gc.collect()


def _forget(sources: dict[str, Source]) -> None:
    for name in sources:
        sys.modules.pop(name, None)


class _Importer:
    def __init__(self, sources: dict[str, Source]) -> None:
        self._sources = sources

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        package = Path(self._sources[name].file).name in ("__init__.py", "")
        return ModuleSpec(name, self, is_package=package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        file, lines = self._sources[module.__name__]
        module.__file__ = file
        _done.add(file)
        statements, outer = ast.parse("".join(lines)).body, sys.getprofile()
        futures = [each for each in statements if getattr(each, "module", None) == "__future__"]
        for statement in statements:
            try:
                code = compile(ast.Module([*futures, statement], []), file, "exec", dont_inherit=True)
                with relative_to(Path(file).parent):
                    sys.setprofile(None if isinstance(statement, ast.Import | ast.ImportFrom) else _watch)
                    exec(code, vars(module))
            except (Exception, SystemExit, Skipped) as error:
                note(SetUpFailed(f"{Path(file).name}, line {statement.lineno} ({type(error).__name__})"))
        sys.setprofile(outer)


def _watch(frame: FrameType, event: str, _: Any) -> None:
    """A compiled database driver raises no event of any kind, but each has a `connect` (PEP 249)."""
    if event == "call":
        code = frame.f_code
        if code.co_name == "connect" or (code.co_filename in _done and "connect" in code.co_names):
            _protect("connect", "")


def _protect(use: file_use.Use, path: str) -> None:
    """Stop what a user's module does outside its process. A library's own import may go on."""
    if use != "read" and "__pycache__" not in path and not path.startswith("/dev/"):
        importing = (frame for frame, _ in walk_stack(None) if frame.f_code.co_name == "<module>")
        if next(importing).f_code.co_filename in _done:
            raise Skipped
