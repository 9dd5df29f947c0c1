"""A local worker's program. It reads its orders from standard input, and ends when that closes."""

from __future__ import annotations

import asyncio
import gc
import json
import logging
import os
import shutil
import sys
import threading
from contextlib import suppress
from typing import Any

from rscc.execution.session import add_spare
from rscc.isolation import group


def main() -> None:
    gc.set_threshold(100_000)  # collecting while the libraries load finds nothing, slowly
    if group.AVAILABLE:
        add_spare()
    import dask
    from distributed import Worker

    # A private copy of the pipe, so that a simulator that reads standard input cannot hang on it.
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    line = pipe.readline()
    if not line:
        return
    orders = json.loads(line)
    scratch = orders["settings"]["temporary-directory"]
    watcher = threading.Thread(target=_end_with_client, args=(pipe, scratch), daemon=True)
    watcher.start()
    sys.path += [folder for folder in orders["path"] if folder not in sys.path]
    dask.config.set(orders["settings"])
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)

    async def work() -> None:
        loopback: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        async with Worker(orders["scheduler"], nthreads=1, memory_limit=0, **loopback) as worker:
            await worker.finished()

    with suppress(OSError):  # the client went first
        asyncio.run(work())
    watcher.join(1)  # if it did, let the watcher tidy up


def _end_with_client(pipe: Any, scratch: str) -> None:
    """The pipe closes however the client ends, even by kill -9."""
    pipe.read()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main()
