"""NumPy's own normal variates, drawn several times faster in blocks.

NumPy's ziggurat (Marsaglia and Tsang, 2000) calls its bit generator through a pointer for every variate,
and branches on a random sign. One compiled loop does neither, and gives the same numbers from the same
words. NumPy does not promise to keep its method, so the loop is used only if it agrees on a trial block.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy import uint64
from numpy.random import SFC64, Generator
from numpy.typing import NDArray

from rscc.core.arrays import Floats
from rscc.core.jit import Compiled

_LAYERS = 256
_WIDTH, _CORE, _HEIGHT = range(3)  # the rows of the ziggurat's table
_TRIAL = 2**16  # variates: about 1,000 fall outside their layer's core, and a dozen or so in the tail
_LEAST = 400  # variates: below this, NumPy finishes sooner than the loop can be set up


class BlockGenerator(Generator):
    """The generator that batch simulators get. Only the speed of `standard_normal` differs from NumPy's."""

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if _count(size) < _LEAST or dtype is not np.float64 or out is not None:
            return Generator.standard_normal(self, size, dtype, out)
        bits, table = self.bit_generator, _trusted_table()
        if table is None or type(bits) is not SFC64:
            return Generator.standard_normal(self, size)
        return _draw(bits, size, table)


def _count(size: Any) -> int:
    """How many variates a plain `size` asks for; 0 for any other, which is left to NumPy."""
    return math.prod(size) if type(size) is tuple else size if type(size) is int else 0


def _draw(bits: SFC64, size: int | tuple[int, ...], table: Floats) -> Floats:
    block = np.empty(size)
    with bits.lock:
        state: Any = bits.state
        _fill(block.ravel(), state["state"]["state"], table)
        bits.state = state
    return block


@cache
def _trusted_table() -> Floats | None:
    """The table, or None if this NumPy does not draw as `_fill` does."""
    table = _table()
    agrees = np.array_equal(_draw(SFC64(0), _TRIAL, table), Generator(SFC64(0)).standard_normal(_TRIAL))
    return table if agrees else None


def _table() -> Floats:
    """The ziggurat, with a column for each layer and sign.

    Its widths are read off NumPy, so that they agree to the last bit: the word whose low byte is a layer,
    and whose magnitude is 1, gives that layer's width over 2**52.
    """
    bits, widths = SFC64(0), np.empty(_LAYERS)
    state: Any = bits.state
    for layer in range(_LAYERS):
        state["state"]["state"] = np.array([1 << 9 | layer, 0, 0, 0], uint64)  # the next word is their sum
        bits.state = state
        widths[layer] = Generator(bits).standard_normal()
    # Layer 1 is the narrowest. Layer 0 is the base, whose overhang stands for the tail.
    core = np.floor(np.roll(widths, 1) / widths * 2.0**52)
    heights = np.exp(-((widths * 2.0**52) ** 2) / 2)
    core[1], heights[0] = 0, 1
    return np.block([[widths, -widths], [core, core], [heights, heights]])


@Compiled
def _step(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """SFC64's next word, and its next state."""
    word = a + b + counter
    rotated = c << uint64(24) | c >> uint64(40)
    return word, b ^ b >> uint64(11), c + (c << uint64(3)), rotated + word, counter + uint64(1)


@Compiled
def _fill(block: Floats, state: NDArray[uint64], table: Floats) -> None:
    """Fill `block` with standard normals, and advance `state` past the words that they took."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    edge = table[_WIDTH, _LAYERS - 1] * 2.0**52  # where the tail begins
    i = 0
    while True:
        while i < len(block):  # 99% of points lie in their layer's core, so this loop is kept bare
            # From the low end, a word holds 8 bits of layer, 1 of sign and 52 of magnitude.
            word, a, b, c, counter = _step(a, b, c, counter)
            column, magnitude = word & uint64(511), float(np.int64(word << uint64(3) >> uint64(12)))
            block[uint64(i)] = z = magnitude * table[_WIDTH, column]
            if magnitude >= table[_CORE, column]:
                break
            i += 1
        else:
            break
        first, a, b, c, counter = _step(a, b, c, counter)
        if word & uint64(255):  # beside the curve: keep the point if it lies beneath
            bottom, top = table[_HEIGHT, column], table[_HEIGHT, column - uint64(1)]
            i += bottom + (top - bottom) * ((first >> uint64(11)) * 2.0**-53) < math.exp(-0.5 * z * z)
            continue
        while True:  # in the tail: rejection from an exponential
            second, a, b, c, counter = _step(a, b, c, counter)
            excess = -1 / edge * math.log1p((first >> uint64(11)) * -(2.0**-53))
            if -2 * math.log1p((second >> uint64(11)) * -(2.0**-53)) > excess * excess:
                break
            first, a, b, c, counter = _step(a, b, c, counter)
        block[i] = -(edge + excess) if word & uint64(1 << 17) else edge + excess
        i += 1
    state[0], state[1], state[2], state[3] = a, b, c, counter
