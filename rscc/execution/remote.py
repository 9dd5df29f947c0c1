"""Connecting to someone else's scheduler, and checking that its cluster can do the work."""

from __future__ import annotations

import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from distributed import Client
from distributed.versions import VersionMismatchWarning

from rscc.core.errors import InputError, RunError
from rscc.execution.versions import installed_versions, mismatch

_CONNECT_SECONDS = 5

# Text, because a function's bytecode could crash another version of Python, and rscc may not be there.
_PYTHON = "'Python': __import__('sys').version.split()[0]"
_RSCC = "'rscc': __import__('rscc').__version__"
_NUMPY = "'NumPy': __import__('numpy').__version__"


def connect(scheduler: str, wait: float, say: Callable[[str], None]) -> Client:
    """A client of the scheduler at this address, or in this file. TLS comes from Dask's settings."""
    is_file = "://" not in scheduler and (":" not in Path(scheduler).name or Path(scheduler).exists())
    address = _address_in(Path(scheduler), wait, say) if is_file else scheduler
    try:
        # `check_versions` names the mismatches that matter.
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"scheduler = {scheduler!r}: {error}. Give tcp://HOST:PORT, tls://HOST:PORT or a scheduler file."
        ) from None
    except Exception as error:
        advice = "that it is running"
        if address.startswith("tls"):
            advice += ", and that Dask's TLS settings give the CA file and this client's certificate and key"
        raise RunError(
            f"cannot reach the scheduler at {address} ({error.__cause__ or error}). "
            f"Check the address, {advice}."
        ) from None


def await_workers(client: Client, wait: float, say: Callable[[str], None]) -> None:
    """Return once the cluster has a worker."""
    if client.nthreads():
        return
    address = client.scheduler.address if client.scheduler else "?"
    say(f"The scheduler at {address} has no workers yet. Waiting up to {wait:g} s (--wait sets this).")
    if not _within(wait, lambda: bool(client.nthreads())):
        raise RunError(
            f"the scheduler at {address} has no workers after {wait:g} s. Start some with "
            f"`dask worker {address}`, or wait longer for a queue with --wait SECONDS."
        )


def check_versions(client: Client) -> None:
    """Refuse a scheduler or a worker whose software would fail, or give other numbers."""
    answers = client.run(eval, f"{{{_PYTHON}, {_RSCC}, {_NUMPY}}}", on_error="return")
    answers = {f"worker {address}": answer for address, answer in answers.items()}
    try:
        answers["the scheduler"] = client.run_on_scheduler(eval, f"{{{_PYTHON}, {_RSCC}}}")
    except ImportError as error:
        answers["the scheduler"] = error
    for who, answer in answers.items():
        if isinstance(answer, ImportError):
            raise RunError(f"{who} cannot import rscc ({answer}). Install the same version there as here.")
        if isinstance(answer, dict) and (found := mismatch(who, installed_versions(), answer)):
            raise RunError(found)


def _address_in(file: Path, wait: float, say: Callable[[str], None]) -> str:
    def written() -> bool:
        return file.is_file() and file.stat().st_size > 0

    if not written():
        say(f"There is no scheduler file {file} yet. Waiting up to {wait:g} s (--wait sets this).")
        _within(wait, written)
    try:
        return str(json.loads(file.read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{file} is not a scheduler file. Give the one that `dask scheduler --scheduler-file` writes, "
            "or an address such as tcp://127.0.0.1:8786."
        ) from None


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
