"""The software that must agree between a client and its cluster."""

from __future__ import annotations

import sys

import numpy

from rscc.core.version import __version__


def installed_versions() -> dict[str, str]:
    """Those of this process."""
    return {"Python": sys.version.split()[0], "rscc": __version__, "NumPy": numpy.__version__}


def mismatch(who: str, ours: dict[str, str], theirs: dict[str, str]) -> str | None:
    """What differs too much: any part of rscc's version, or the first two of Python's and NumPy's."""
    differing = " and ".join(
        f"{name} {version} (the client has {ours[name]})"
        for name, version in theirs.items()
        if (version != ours[name] if name == "rscc" else version.split(".")[:2] != ours[name].split(".")[:2])
    )
    return f"{who} has {differing}. Install the same versions on both sides." if differing else None
