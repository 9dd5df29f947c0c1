"""Random streams, addressed by name instead of passed along.

A stream's state is a hash of its address. So no result depends on the order of the work, or on which
process does it, and different addresses give independent streams. docs/architecture.md has the map.
"""

from __future__ import annotations

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator
from numpy.random.bit_generator import ISpawnableSeedSequence


def stream(*address: int | str, kind: type[Generator] = Generator) -> Generator:
    """A fresh generator for this address. Its parts must be Python's own `int` and `str`."""
    return kind(SFC64(_Address(ascii(address).encode())))  # type: ignore[arg-type]


def derive_seed(*address: int | str) -> int:
    """A 63-bit seed for this address, for code that addresses streams of its own beneath it."""
    return int.from_bytes(blake2b(ascii(address).encode(), digest_size=8).digest(), "little") >> 1


def is_untouched(rng: Generator) -> bool:
    """Whether nothing has been drawn or spawned from a generator that `stream` made."""
    address: Any = rng.bit_generator.seed_seq
    fresh, now = (bits.state["state"]["state"] for bits in (SFC64(address), rng.bit_generator))
    return address.spawned == 0 and np.array_equal(fresh, now)


class _Address(ISpawnableSeedSequence):
    """Seeds a bit generator straight from a hash, in a fifth of the time that `SeedSequence` takes."""

    spawned = 0

    def __init__(self, text: bytes) -> None:
        self.text = text

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        digest = blake2b(self.text).digest()
        if n_words > 8:
            return np.random.SeedSequence(list(digest)).generate_state(n_words, dtype)
        return np.frombuffer(digest, dtype, n_words)

    def spawn(self, n_children: int) -> list[Any]:
        first, self.spawned = self.spawned, self.spawned + n_children
        return [_Address(b"%b/%d" % (self.text, child)) for child in range(first, self.spawned)]
