"""What workers say besides their values."""

from __future__ import annotations

from collections.abc import Iterable

from rscc.core.errors import warn
from rscc.workflows.dossier import Dossier


class Relay:
    """Issues here the warnings that workers held: once each, judged by their first lines.

    Their notes go to `dossier`.
    """

    def __init__(self, dossier: Dossier) -> None:
        self.dossier = dossier
        self._said: set[str] = set()

    def __call__(self, messages: Iterable[str]) -> None:
        for message in messages:
            if (headline := message.partition("\n")[0]) not in self._said:
                self._said.add(headline)
                warn(message)
