"""The files that `rscc init` writes."""

from __future__ import annotations

import os
from pathlib import Path

from rscc.core.errors import InputError

_FILES = ("model.py", "study.toml", "contexts.csv")


def init_project(folder: str | os.PathLike[str]) -> list[Path]:
    """Write a small working model, its study and some contexts into `folder`. No file is ever overwritten."""
    targets = [Path(folder) / name for name in _FILES]
    for target in targets:
        if os.path.lexists(target):
            raise InputError(f"{target} already exists, so nothing was written. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for target in targets:
            with target.open("xb") as file:
                file.write((Path(__file__).with_name("starter_files") / target.name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    return targets
