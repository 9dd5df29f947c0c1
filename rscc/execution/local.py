"""The cluster that starts by itself: a scheduler in this process, and single-threaded worker processes.

The workers are plain subprocesses, not `LocalCluster`'s own. Those import the user's script again, which
fails without a `__main__` guard; they get the terminal's Ctrl-C, and answer with tracebacks; and they
cannot begin importing until the scheduler is up.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from rscc.execution.quiet import quiet_dask
from rscc.isolation.sweep import await_end, sweep

if TYPE_CHECKING:
    from distributed import Client

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # the dispatcher does the retrying
    "distributed.scheduler.worker-ttl": None,  # a busy machine is no reason to give up a worker
    "distributed.comm.require-encryption": False,  # the user's TLS settings are for other clusters
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.large-graph-warning-threshold": "1TB",
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A client of a new cluster that listens on loopback only. Leaving the block ends every process."""
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="rscc-", ignore_cleanup_errors=True))
        processes = [stack.enter_context(closing(_Worker())) for _ in range(workers)]

        import dask
        from distributed import Client, LocalCluster

        stack.enter_context(quiet_dask())
        settings = {**_SETTINGS, "temporary-directory": scratch}
        stack.enter_context(dask.config.set(settings))
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))
        path = list(map(str, sys.path))
        orders = json.dumps({"scheduler": cluster.scheduler_address, "settings": settings, "path": path})
        for process in processes:
            stack.callback(process.close)  # before the scheduler, which would wait for their tasks
            threading.Thread(target=process.supervise, args=[orders], daemon=True).start()
        yield client


class _Worker:
    """A worker process that is replaced whenever it dies."""

    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._process = self._start()

    def close(self) -> None:
        with self._lock:
            self._stopping.set()
            self._end(self._process)

    def supervise(self, orders: str) -> None:
        while True:
            process = self._process
            assert process.stdin is not None
            with suppress(OSError, ValueError):  # it has died, or been stopped, already
                process.stdin.write(f"{orders}\n".encode())
            process.wait()
            self._stopping.wait(0.1)
            with self._lock:
                if self._stopping.is_set():
                    return
                self._end(process)
                self._process = self._start()

    @staticmethod
    def _start() -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "rscc.execution.worker"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=2,  # whatever a simulator prints must not mix with the results
            env={**os.environ, **_ONE_THREAD, "PYTHONUNBUFFERED": "1"},
            start_new_session=True,
        )

    @staticmethod
    def _end(process: subprocess.Popen[bytes]) -> None:
        """End the worker, and all that it started."""
        if process.stdin is None or process.stdin.closed:
            return
        keepers = sweep([process.pid])
        process.kill()
        process.wait()
        process.stdin.close()
        await_end(keepers, 5)
