"""Letting a process pool that a simulator starts import the user's modules.

Such a pool is sent `sys.path` as a pickle. An entry can therefore tell it of a model file, which is loaded
under a name that no search of the path would find.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

offered: list[str] = []  # the names of the modules of the study that is at work


def offer(files: Mapping[str, str]) -> None:
    """Put the folders of these modules, given by name, at the end of the path, in place of earlier ones."""
    offered[:] = files
    entries = (_Entry(name, file) for name, file in files.items() if file and "." not in name)
    sys.path[:] = [*(entry for entry in sys.path if not isinstance(entry, _Entry)), *entries]


class _Entry(str):
    name: str
    file: str

    def __new__(cls, name: str, file: str) -> _Entry:
        entry = super().__new__(cls, Path(file).parents[Path(file).name == "__init__.py"])
        entry.name, entry.file = name, file
        return entry

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self.name, self.file)

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return importlib.util.spec_from_file_location(name, self.file) if name == self.name else None


def _arrive(name: str, file: str) -> _Entry:
    sys.meta_path.append(entry := _Entry(name, file))
    return entry
