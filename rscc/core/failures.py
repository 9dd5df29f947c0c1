"""Counting the calls of a simulator that failed, through whichever `map` spreads them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

from rscc.core.checks import Map


@dataclass
class Failures:
    """Failed calls that did not stop the work.

    Attributes:
        calls: How many, retries included.
        replaced: How many replications no retry saved, so that `on_failure` supplied their output.
        on_failure: What that was.
        first: The `context`, `system`, `stream` and `reason` of the first.
    """

    calls: int = 0
    replaced: int = 0
    on_failure: Any = "stop"
    first: dict[str, Any] | None = None

    def add(self, other: Failures) -> None:
        if other.calls:
            self.calls, self.replaced = self.calls + other.calls, self.replaced + other.replaced
            self.on_failure, self.first = other.on_failure, self.first or other.first

    @property
    def stand_in(self) -> str:
        """The number or numbers of `on_failure`, for a message."""
        return f"{self.on_failure:.12g}" if isinstance(self.on_failure, float) else str(self.on_failure)

    def facts(self) -> dict[str, Any]:
        """As a certificate and a policy's provenance have them."""
        return {"failed_calls": self.calls, "first_failed_call": self.first} if self.calls else {}

    def message(self, problem: str) -> str:
        """The warning."""
        assert self.first is not None
        if not self.replaced:
            effect = "Retries saved them all."
        elif self.on_failure == "redraw":
            effect = f"{self.replaced:,} were redrawn, so results describe the replications that succeed."
        else:
            effect = f"{self.replaced:,} were given the output {self.stand_in}."
        return (
            f"{self.calls:,} calls of the simulator of problem {problem!r} failed. {effect}\n"
            f"The first was {describe_call(self.first)}"
        )


def describe_call(failed: dict[str, Any]) -> str:
    """Where a call failed, and why."""
    context = ", ".join(f"{name}={value!r}" for name, value in failed["context"].items())
    return (
        f"for system {failed['system']!r} at {context}, on stream {failed['stream']}: it {failed['reason']}"
    )


_open: ContextVar[Failures | None] = ContextVar("count of failures", default=None)


def count(failures: Failures) -> None:
    """Add these to the innermost `counting` block."""
    if (total := _open.get()) is not None:
        total.add(failures)


@contextmanager
def counting(*, alone: bool = False) -> Iterator[Failures]:
    """Count this thread's failures. Unless `alone`, they count in the enclosing block too."""
    token = _open.set(failures := Failures())
    try:
        yield failures
    finally:
        _open.reset(token)
        if not alone:
            count(failures)


def is_counting() -> bool:
    """Whether an enclosing block will report what is counted here."""
    return _open.get() is not None


class Troubled(NamedTuple):
    """A value, and the failures on the way to it."""

    value: Any
    failures: Failures

    @staticmethod
    def split(result: Any) -> tuple[Any, dict[str, Any] | None]:
        """The value of a `Counted` function, and its failures as plain data."""
        return (result.value, vars(result.failures)) if isinstance(result, Troubled) else (result, None)

    @staticmethod
    def join(value: Any, failures: dict[str, Any] | None, on_failure: Any) -> Any:
        """The reverse. None if the value came from another `on_failure` than this one."""
        if failures is None:
            return value
        stale = failures["replaced"] and failures["on_failure"] != on_failure
        return None if stale else Troubled(value, Failures(**{**failures, "on_failure": on_failure}))


@dataclass(frozen=True)
class Counted:
    """A function that returns its failures with its value, if there were any."""

    function: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        with counting(alone=True) as failures:
            value = self.function(item)
        return Troubled(value, failures) if failures.calls else value


@dataclass(frozen=True)
class CountingMap:
    """A `map` that brings failures back to the thread that takes its values."""

    map: Map

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return map(_unwrap, self.map(Counted(function), items))


def _unwrap(result: Any) -> Any:
    if not isinstance(result, Troubled):
        return result
    count(result.failures)
    return result.value
