"""Unpacking parcels and calling their functions. A worker's child does this, where there can be one."""

from __future__ import annotations

import pickle
import sys
from collections import OrderedDict
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import cloudpickle

from rscc.core.jit import Compiled
from rscc.core.notes import taking_notes
from rscc.execution.calls import Report, make_calls
from rscc.isolation.parcel import Contents, Parcel, unpack

KEPT_PARCELS = 4


@dataclass
class Unfit:
    """This worker cannot run the study, for this reason."""

    reason: str


class Request(NamedTuple):
    """Calls for a child. They and the reply are pickled apart, since they may hold the user's classes."""

    token: str
    parcel: Parcel | None
    path: list[str]
    calls: bytes
    time_limit: float


class Host:
    """Keeps the latest parcels, unpacked."""

    def __init__(self) -> None:
        self._kept: OrderedDict[str, Contents] = OrderedDict()

    def run(self, token: str, parcel: Parcel | None, calls: Any, time_limit: float) -> Report | Unfit | None:
        """None if it needs the parcel."""
        with taking_notes() as notes:
            if (contents := self._kept.get(token)) is None:
                if parcel is None:
                    return None
                try:
                    contents = self._kept[token] = unpack(parcel)
                except Exception as error:
                    return Unfit(f"cannot load the model: {error!r}. Install the same packages there.")
                if len(self._kept) > KEPT_PARCELS:
                    self._kept.popitem(last=False)
        contents.install()
        report = make_calls(contents.function, calls, time_limit)
        report.notes[:0] = notes
        return report

    def __call__(self, request: Request) -> bytes:
        sys.path += [folder for folder in request.path if folder not in sys.path]
        reply = self.run(request.token, request.parcel, pickle.loads(request.calls), request.time_limit)
        try:
            return bytes(cloudpickle.dumps(reply))
        except Exception as error:
            return pickle.dumps(Report(failure=f"its value cannot be sent back from a worker: {error}."))


def warm_host() -> Host:
    """One that has loaded what nearly every task needs: rscc, SciPy's distributions and the compiler."""
    for module in ("scipy.stats", "rscc.study.macroreplication"):
        import_module(module)
    Compiled(lambda: None)()
    return Host()
