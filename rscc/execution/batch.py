"""What runs on a worker: a batch of neighbouring calls to one function."""

from __future__ import annotations

import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy

from rscc.core.errors import explain, held_warnings
from rscc.core.version import __version__
from rscc.execution.parcel import Contents, unpack

_KEPT_PARCELS = 4
_parcels: OrderedDict[str, Contents] = OrderedDict()
_parcels_lock = threading.Lock()


@dataclass
class Report:
    """The values of a batch's first calls. The rest were not made, because of a failure or the time limit."""

    values: list[Any] = field(default_factory=list)
    seconds: float = 0.0
    failure: str | None = None  # of the call after the last value
    warnings: list[str] = field(default_factory=list)


class ParcelMissing:
    """This worker needs the parcel sent."""


@dataclass
class Unfit:
    """This worker cannot run the study, for this reason."""

    reason: str


@dataclass
class Batch:
    """A task. It is one opaque object, so that Dask does not search its arguments for keys."""

    token: str
    parcel: bytes | None
    calls: list[tuple[Any, ...]]
    time_limit: float
    versions: dict[str, str]


def run_batch(batch: Batch) -> Report | ParcelMissing | Unfit:
    """Make the calls, with the function from the parcel: sent along, or kept from an earlier task."""
    from distributed import get_worker

    with _parcels_lock:
        if batch.token not in _parcels:
            if batch.parcel is None:
                return ParcelMissing()
            address = get_worker().address
            if found := mismatch(f"worker {address}", batch.versions, installed_versions()):
                return Unfit(found)
            try:
                _parcels[batch.token] = unpack(batch.parcel)
            except Exception as error:
                return Unfit(
                    f"worker {address} cannot load the model: {error!r}. Install the same packages there."
                )
            if len(_parcels) > _KEPT_PARCELS:
                _parcels.popitem(last=False)
        _parcels.move_to_end(batch.token)
        contents = _parcels[batch.token]
    with contents.installed():
        return make_calls(contents.function, batch.calls, batch.time_limit)


def make_calls(function: Callable[..., Any], calls: Iterable[tuple[Any, ...]], time_limit: float) -> Report:
    """Make calls in order, until one fails or the time is up."""
    report, started = Report(), time.perf_counter()
    with held_warnings() as report.warnings:
        for arguments in calls:
            try:
                report.values.append(function(*arguments))
            except (Exception, SystemExit) as error:
                report.failure = explain(error)
            report.seconds = time.perf_counter() - started
            if report.failure is not None or report.seconds > time_limit:
                break
    return report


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
