"""Getting a function to workers: inside a task if it is small, and else to each worker once."""

from __future__ import annotations

import hashlib
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
from distributed import Client

from rscc.execution.session import take_piece
from rscc.isolation.parcel import pack

_ENCLOSED = 8_000_000  # bytes of a parcel that may pass through the scheduler in a task


class Delivery:
    """One function's parcel. In `light`, a digest stands for each piece that is too large to enclose."""

    def __init__(self, function: Any) -> None:
        self.token, self.sent = uuid.uuid4().hex, 0
        parcel, room = pack(function), _ENCLOSED
        self._large: dict[str, Any] = {}
        pieces: list[bytes | str] = []
        for piece in parcel.pieces:
            if len(piece) <= room:
                room -= len(piece)
                pieces.append(bytes(piece))
            else:
                pieces.append(digest := hashlib.sha256(piece).hexdigest())
                self._large[digest] = np.frombuffer(piece, np.uint8)
        self.light = parcel._replace(pieces=pieces)

    def send(self, client: Client, lease: str, worker: str, digests: list[str]) -> bool:
        """Give these pieces to a worker, unless it has left or paused meanwhile."""
        with suppress(OSError, KeyError, ValueError):
            for digest in digests:
                future = client.scatter(self._large[digest], workers=[worker], hash=False, timeout=2)
                try:
                    client.run(take_piece, lease, digest, future.key, workers=[worker])
                finally:
                    future.release()
            return True
        return False
