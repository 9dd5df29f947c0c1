"""Warnings from workers."""

from __future__ import annotations

from collections.abc import Iterable

from rscc.core.errors import warn


class Relay:
    """Issues here the warnings that workers held: once each, judged by their first lines."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, messages: Iterable[str]) -> None:
        for message in messages:
            if (headline := message.partition("\n")[0]) not in self._said:
                self._said.add(headline)
                warn(message)
