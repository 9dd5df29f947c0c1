"""What a worker holds for one client's run: its parcels, and a child for each thread that runs them."""

from __future__ import annotations

import asyncio
import pickle
import sys
import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from rscc.core.errors import RunError
from rscc.execution.host import KEPT_PARCELS, Batch, Host, warm_host
from rscc.execution.jobs import Report
from rscc.execution.versions import installed_versions, mismatch
from rscc.isolation import group
from rscc.isolation.child import Child, Died
from rscc.isolation.parcel import Parcel

_INTERVAL = 0.25  # seconds between asking whether the run goes on
_SPARE_SECONDS = 60.0  # for which a worker keeps new children ready, in case another run follows
_sessions: dict[tuple[str, str], Session] = {}
_lock = threading.Lock()
_spares: list[Child] = []  # started early, and not yet any run's


@dataclass
class Lacking:
    """This worker needs the parcel sent, or else those of its pieces that have these digests."""

    worker: str
    digests: list[str]


def run_batch(batch: Batch) -> Report | Lacking | Died | RunError:
    """The function that Dask runs. It returns its errors, since Dask would log any that it raised."""
    from distributed import get_worker

    worker = get_worker()
    if found := mismatch(f"worker {worker.address}", batch.versions, installed_versions()):
        return RunError(found)
    return session_of(worker, batch.lease).run(batch)


def session_of(worker: Any, lease: str) -> Session:
    """The session that lasts for as long as the scheduler knows the task `lease`, which the client holds."""
    with _lock:
        if (worker.address, lease) not in _sessions:
            _sessions[worker.address, lease] = Session(worker, lease)
        return _sessions[worker.address, lease]


def add_spare() -> Child:
    """Start a child for the next run to take, so that it need not wait for one's imports."""
    _spares.append(child := Child(warm_host))
    return child


def take_piece(lease: str, digest: str, key: str, dask_worker: Any) -> None:
    """Keep a piece that was scattered to this worker, so that Dask can forget it."""
    session_of(dask_worker, lease).pieces[digest] = dask_worker.data[key]


class Session:
    """Nothing of it is left on the worker after the run, so no model is stale there, and none collide."""

    def __init__(self, worker: Any, lease: str) -> None:
        self.pieces: dict[str, Any] = {}
        self._worker, self._lease = worker, lease
        self._parcels: OrderedDict[str, Parcel] = OrderedDict()
        self._host = Host()
        self._idle: list[Child] = []
        self._children: set[Child] = set()
        self._ended = False
        threading.Thread(target=self._end_with_lease, name="rscc-session", daemon=True).start()

    def run(self, batch: Batch) -> Report | Lacking | Died | RunError:
        """Make the calls. In a parcel, a digest stands for a piece that is sent apart."""
        with _lock:
            if (parcel := self._remember(batch.token, batch.parcel)) is None:
                return Lacking(self._worker.address, [])
            if digests := _digests(parcel) - self.pieces.keys():
                return Lacking(self._worker.address, list(digests))
            pieces = [self.pieces[each] if isinstance(each, str) else each for each in parcel.pieces]
        batch = replace(batch, parcel=parcel._replace(pieces=pieces).for_sending())
        reply = self._in_child(batch) if group.AVAILABLE else pickle.loads(self._host(batch))
        return RunError(f"worker {self._worker.address} {reply}") if isinstance(reply, RunError) else reply

    def _remember(self, token: str, parcel: Parcel | None) -> Parcel | None:
        if parcel is not None:
            self._parcels[token] = parcel
        if len(self._parcels) > KEPT_PARCELS:
            _, oldest = self._parcels.popitem(last=False)
            for digest in _digests(oldest).difference(*map(_digests, self._parcels.values())):
                self.pieces.pop(digest, None)
        return self._parcels.get(token)

    def _in_child(self, batch: Batch) -> Report | Died | RunError:
        with _lock:
            ready = self._idle or _spares
            child = ready.pop() if ready else Child(warm_host)
            self._children.add(child)
        if self._ended:
            child.end()
        try:
            reply: Report | RunError | None = pickle.loads(child.ask(replace(batch, parcel=None)))
            reply = reply or pickle.loads(child.ask(replace(batch, path=list(map(str, sys.path)))))
        except Died as death:
            self._children.discard(child)
            return death
        self._idle.append(child)
        return reply

    def _end_with_lease(self) -> None:
        while self._is_leased():
            time.sleep(_INTERVAL)
        with _lock:
            self._ended = True
            del _sessions[self._worker.address, self._lease]
        for child in list(self._children):
            child.end()
        if self._is_working():
            spares = [add_spare() for _ in range(len(self._children) - len(_spares))]
            time.sleep(_SPARE_SECONDS * bool(spares))
            with _lock:
                _spares[:] = [child for child in _spares if child not in spares]  # which ends those not taken

    def _is_working(self) -> bool:
        return self._worker.status.name not in ("closing", "closed", "failed")

    def _is_leased(self) -> bool:
        worker = self._worker
        if not self._is_working():
            return False
        with suppress(Exception):  # a slow scheduler is no reason to stop, and a lost one closes the worker
            asking = worker.scheduler.get_task_status(keys=[self._lease])
            states = asyncio.run_coroutine_threadsafe(asking, worker.loop.asyncio_loop).result(2)
            return states[self._lease] is not None
        return True


def _digests(parcel: Parcel) -> set[str]:
    return {piece for piece in parcel.pieces if isinstance(piece, str)}
