"""How work that goes in rounds says how it stands, without knowing whether anyone is watching."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Status(NamedTuple):
    """A few words, and the limits on the work, where it has any. `deadline` is on `time.monotonic`."""

    note: str = ""
    budget: int | None = None
    deadline: float | None = None


_listener: ContextVar[Callable[[Status], None] | None] = ContextVar("progress listener", default=None)


def tell(status: Status) -> None:
    """Pass this on to the listener, if there is one."""
    if listener := _listener.get():
        listener(status)


@contextmanager
def listening(listener: Callable[[Status], None]) -> Iterator[None]:
    """A block whose statuses go to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
