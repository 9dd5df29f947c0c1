"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

_LINE_EVERY = 10.0  # seconds


class Display:
    """Shows progress and messages, or nothing if it is not `visible`."""

    def __init__(self, visible: bool) -> None:
        self._visible = visible

    def say(self, message: str) -> None:
        if self._visible:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def counting(self, title: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        """Give a function to call with each number of things newly done; 0 is allowed."""
        with (self._bar if self._visible and sys.stderr.isatty() else self._lines)(
            title, total, done
        ) as advance:
            yield advance

    @contextmanager
    def following(self) -> Iterator[Callable[[str], None]]:
        """Give a function to call, as often as is handy, with a line on work whose size is not known."""
        latest, said = "", time.monotonic()

        def show(line: str) -> None:
            nonlocal latest, said
            latest = line
            if not on_terminal and time.monotonic() - said > _LINE_EVERY:
                said = time.monotonic()
                self.say(line)

        with ExitStack() as stack:
            if on_terminal := self._visible and sys.stderr.isatty():
                from rich.console import Console
                from rich.live import Live
                from rich.text import Text

                console = Console(stderr=True)
                stack.enter_context(
                    Live(
                        console=console,
                        transient=True,
                        redirect_stdout=False,
                        get_renderable=lambda: Text(latest),
                    )
                )
            yield show
        self.say(latest)

    @contextmanager
    def _bar(self, title: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("elapsed,"),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )
        # A long memory, or the estimate would lapse between the completions of a slow simulator.
        with progress.Progress(
            *columns,
            console=Console(stderr=True),
            redirect_stdout=False,
            refresh_per_second=4,
            speed_estimate_period=86_400,
        ) as bar:
            task = bar.add_task(title, total=total, completed=done)
            yield lambda more: bar.advance(task, more) if more else None

    @contextmanager
    def _lines(self, title: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        started = said = time.monotonic()
        count = done

        def advance(more: int) -> None:
            nonlocal count, said
            count, now = count + more, time.monotonic()
            if now - said > _LINE_EVERY:
                said = now
                left = (total - count) * (now - started) / (count - done) if count > done else None
                self.say(
                    f"{title}: {count:,}/{total:,}"
                    + ("" if left is None else f", about {timedelta(seconds=round(left))} left")
                )

        self.say(f"{title}: {done:,}/{total:,}")
        yield advance
        self.say(f"{title}: {count:,}/{total:,}, in {time.monotonic() - started:.1f} s")
