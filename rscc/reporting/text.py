"""Names and numbers as people read them, and the table that every layout starts from."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

MISSING = "-"
_UNITS = ((86_400, "days"), (3600, "hours"), (60, "minutes"))
# Control characters, line separators, marks that reverse the text's direction, and invalid code points.
_UNSHOWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Table:
    """Unescaped text in rows. The first `names` columns hold names, and the rest hold numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    names: int
    notes: list[str] = field(default_factory=list)


def visible(text: str) -> str:
    r"""The text on one line, with each control character spelt out, as in `\x1b`."""
    return _UNSHOWABLE.sub(lambda match: spelt_out(match[0]), text)


def spelt_out(text: str) -> str:
    """The text in ASCII, with Python's escapes."""
    return text.encode("unicode_escape").decode()


def number(value: float, form: str) -> str:
    """The value in this format, or a dash for NaN."""
    return MISSING if math.isnan(value) else format(value, form)


def counted(count: int, noun: str) -> str:
    """Such as "1 point" or "1,000 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def value_text(value: object) -> str:
    """A covariate's number, or its label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    """Such as "3.5 hours"."""
    size, unit = next(((size, unit) for size, unit in _UNITS if seconds >= 2 * size), (1, "s"))
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}" if seconds >= 0.1 else f"{seconds * 1e3:.2g} ms"
