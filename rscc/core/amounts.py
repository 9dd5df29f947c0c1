"""Numbers as people write them."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

_ROUNDINGS = {-1: ROUND_FLOOR, 0: ROUND_HALF_EVEN, 1: ROUND_CEILING}
_PLAIN = range(-9, 16)  # powers of ten. Beyond them, a row of zeros is harder to read than an exponent.


def amount(value: float, toward: int = 0, digits: int = 3) -> str:
    """To so many significant digits. A bound is rounded `toward` −1 or 1, so that it still holds.

    >>> amount(10_213.7), amount(0.000_012_34), amount(2.001, toward=1)
    ('10,200', '0.0000123', '2.01')
    """
    exact = Decimal(f"{value:.12g}")
    if not exact or not exact.is_finite() or exact.adjusted() not in _PLAIN:
        return f"{value + 0:.{digits}g}"
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() + 1 - digits), _ROUNDINGS[toward])
    return f"{rounded.normalize():,f}"
