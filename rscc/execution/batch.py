"""What runs on a worker: a batch of neighbouring calls to one function."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy

from rscc.core.version import __version__
from rscc.execution.calls import Report
from rscc.execution.host import Unfit
from rscc.execution.session import Crashed, Lacking, session_of
from rscc.isolation.parcel import Parcel


@dataclass
class Batch:
    """A task. It is one opaque object, so that Dask does not search its arguments for keys."""

    lease: str
    token: str
    parcel: Parcel | None
    calls: list[tuple[Any, ...]]
    time_limit: float
    versions: dict[str, str]


def run_batch(batch: Batch) -> Report | Lacking | Unfit | Crashed:
    """Make the calls, with the function from the parcel: sent along, or kept from an earlier task."""
    from distributed import get_worker

    worker = get_worker()
    if found := mismatch(f"worker {worker.address}", batch.versions, installed_versions()):
        return Unfit(found)
    return session_of(worker, batch.lease).run(batch.token, batch.parcel, batch.calls, batch.time_limit)


def installed_versions() -> dict[str, str]:
    """The software that must agree between the client and its workers."""
    return {"Python": sys.version.split()[0], "rscc": __version__, "NumPy": numpy.__version__}


def mismatch(who: str, ours: dict[str, str], theirs: dict[str, str]) -> str | None:
    """What differs too much: any part of rscc's version, or the first two of Python's and NumPy's."""
    differing = [
        f"{name} {version} (the client has {ours[name]})"
        for name, version in theirs.items()
        if (version != ours[name] if name == "rscc" else version.split(".")[:2] != ours[name].split(".")[:2])
    ]
    return (
        f"{who} has {' and '.join(differing)}. Install the same versions on both sides."
        if differing
        else None
    )
