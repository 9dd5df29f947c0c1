"""Running a script in a new process that has rscc's libraries loaded already, which saves two seconds.

The process is a fork of a server that has imported them, and done nothing else. rscc itself loads afresh.
"""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

LIBRARIES = ["scipy.stats", "numba", "pandas", "xarray", "zarr", "dask.array", "matplotlib.figure"]
_server = multiprocessing.get_context("forkserver")
_server.set_forkserver_preload(LIBRARIES)


def run_script(*arguments):
    """Its standard output and standard error. It must succeed."""
    with tempfile.TemporaryDirectory() as folder:
        logs = [Path(folder, stream) for stream in ("out", "err")]
        process = _server.Process(target=_as_main, args=(list(map(str, arguments)), logs))
        process.start()
        process.join(240)
        process.kill()
        out, err = (log.read_text(encoding="utf-8") for log in logs)
    assert process.exitcode == 0, err
    return out, err


def _as_main(arguments, logs):
    for descriptor, log in enumerate(logs, start=1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = arguments
    sys.path.insert(0, str(Path(arguments[0]).absolute().parent))
    runpy.run_path(arguments[0], run_name="__main__")
