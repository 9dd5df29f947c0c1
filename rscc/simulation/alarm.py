"""A time limit within this process, for a model that cannot be copied to a child."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from rscc.core.errors import InputError


class Alarm(BaseException):
    """The time is up. It is no `Exception`, so that a simulator's own handlers let it through."""


@contextmanager
def alarm(seconds: float | None) -> Iterator[None]:
    """Raise `Alarm` in the block after so many seconds, or as soon after as Python code runs."""
    if seconds is None:
        yield
        return
    if threading.current_thread() is not threading.main_thread():
        raise InputError("this model's `timeout` works only on the main thread. Leave out `map`.")
    earlier = signal.signal(signal.SIGALRM, _ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


def _ring(*_: object) -> NoReturn:
    raise Alarm
