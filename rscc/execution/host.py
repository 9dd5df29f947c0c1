"""Unpacking parcels and calling their functions. A worker's child does this, where there can be one."""

from __future__ import annotations

import gc
import pickle
import sys
from collections import OrderedDict
from dataclasses import dataclass, field
from importlib import import_module

import cloudpickle

from rscc.core.errors import RunError
from rscc.core.jit import Compiled
from rscc.core.notes import taking_notes
from rscc.execution.jobs import Report, make_calls
from rscc.isolation.parcel import Contents, Parcel, unpack

KEPT_PARCELS = 4


@dataclass
class Batch:
    """A task: neighbouring calls to one function. It is opaque, so that Dask does not search it for keys."""

    lease: str
    token: str  # names the function, whose parcel is enclosed or was in an earlier task
    parcel: Parcel | None
    calls: bytes  # pickled apart, as the reply is, since they may hold the user's classes
    time_limit: float
    versions: dict[str, str]  # the client's
    path: list[str] = field(default_factory=list)  # the worker's, for its child


class Host:
    """Answers batches, and keeps the latest parcels unpacked. It answers None if it needs the parcel."""

    def __init__(self) -> None:
        self._kept: OrderedDict[str, Contents] = OrderedDict()

    def __call__(self, batch: Batch) -> bytes:
        sys.path += [folder for folder in batch.path if folder not in sys.path]
        reply = self._run(batch)
        try:
            return bytes(cloudpickle.dumps(reply))
        except Exception as error:
            first = next(iter(pickle.loads(batch.calls)))
            return pickle.dumps(
                Report(failure=(first, f"its value cannot be sent back from a worker: {error}."))
            )

    def _run(self, batch: Batch) -> Report | RunError | None:
        with taking_notes() as notes:
            if (contents := self._kept.get(batch.token)) is None:
                if batch.parcel is None:
                    return None
                try:
                    contents = self._kept[batch.token] = unpack(batch.parcel)
                except Exception as error:
                    return RunError(f"cannot load the model: {error!r}. Install the same packages there.")
                if len(self._kept) > KEPT_PARCELS:
                    self._kept.popitem(last=False)
        contents.install()
        report = make_calls(contents.function, pickle.loads(batch.calls), batch.time_limit)
        report.notes[:0] = notes
        return report


def warm_host() -> Host:
    """One that has loaded what nearly every task needs: rscc, SciPy's distributions and the compiler."""
    for module in ("scipy.stats", "rscc.study.macroreplication"):
        import_module(module)
    Compiled(lambda: None)()
    gc.freeze()  # so that no collection searches them
    return Host()
