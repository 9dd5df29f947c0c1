"""Numbers written with a decimal point or a decimal comma, and which of the two a file uses.

Cells are joined into one text, a cell on each line, so that a pattern checks a whole block in one call.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.names import shorten

_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}
# The minus sign, no-break and thin spaces, the apostrophe, and full-width signs.
_TYPOGRAPHY = dict(zip("\u2212\u00a0\u2009\u202f\u2019\uff0b\uff0c\uff0d\uff0e", "-   '+,-.", strict=True))
_NUMBER = {
    mark: rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    rf"|[1-9]\d?\d?(?:(?:[{other}]\d\d\d)+|(?:[ ']\d\d\d)+)(?:[{mark}]\d*)?)"
    for mark, other in _OTHER.items()
}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))
_NOT_NUMBER = {mark: re.compile(rf"^(?!{number}$)", re.M) for mark, number in _NUMBER.items()}
# A number that can be read with this decimal mark only, as 2,5 or 1.234.567 with a comma.
_PROOF = {
    mark: re.compile(rf"^(?!{_NUMBER[other]}$){_NUMBER[mark]}$", re.M) for mark, other in _OTHER.items()
}
# Such a number that also groups its thousands with the other mark.
_GROUPING = {
    mark: re.compile(rf"^(?=.*[{other}]){_PROOF[mark].pattern}", re.M) for mark, other in _OTHER.items()
}
# A number whose one mark may as well separate thousands.
_DOUBTFUL = {marks: re.compile(rf"^[+-]?[1-9]\d?\d?[{marks}]\d\d\d$", re.M) for marks in (".", ",", ".,")}


class BadCell(Exception):
    """The cell at `index` gives no number. The caller knows its line and column."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


class DoubtfulCell(BadCell):
    """The cell has two readings, and later rows may yet tell which is meant."""


class TextCell(BadCell):
    """The cell holds text, so its whole column may not be meant as numbers."""


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return _ANY_NUMBER.fullmatch(_join([cell])) is not None


class NumberReader:
    """Reads one file's numbers, block after block, holding all of them to the same decimal mark."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        self._delimiter = delimiter
        self.mark = decimal
        self._reason = f"decimal is set to {decimal!r}"
        self._groups = decimal is not None  # whether the other mark is known to separate thousands

    def read(self, cells: list[str], rows: list[list[str]]) -> NDArray[np.float64]:
        """The values of `cells`. The whole `rows` that they come from can settle a doubt."""
        text = _join(cells)
        if self.mark is None and ("." in text or "," in text):
            self._find_mark(text, rows)
        mark = self.mark or "."
        if _OTHER[mark] in text and not self._groups:
            self._find_grouping(text, rows, mark)
        # float() is the quickest check, but it also takes 1_000, nan and inf.
        if _OTHER[mark] not in text and "_" not in text:
            with suppress(ValueError):
                values = _floats(text.replace(mark, "."))
                if np.isfinite(values).all():
                    return values
        if bad := _NOT_NUMBER[mark].search(text):
            index = text.count("\n", 0, bad.start())
            raise self._refusal(index, cells[index].strip(), mark)
        values = _floats(text.translate(str.maketrans(mark, ".", _OTHER[mark] + " '")))
        if not np.isfinite(values).all():
            index = int(np.isfinite(values).argmin())
            raise self._refusal(index, cells[index].strip(), mark)
        return values

    def _find_mark(self, text: str, rows: list[list[str]]) -> None:
        if proofs := _proofs(text):
            self._adopt(*min(proofs.items(), key=lambda proof: proof[1].start()))
            return
        doubt = _DOUBTFUL[".,"].search(text)
        if doubt is None:
            return
        only_points = not _DOUBTFUL[","].search(text)
        # Other columns count for less: they may hold dates, versions or lists.
        proofs = {} if only_points and self._delimiter == "," else _proofs(_join(chain.from_iterable(rows)))
        if len(proofs) == 1:
            self._adopt(*proofs.popitem())
        elif only_points and self._delimiter != ";" and not proofs:
            self.mark, self._reason = ".", f"{doubt[0]!r} was read with a decimal point"
        else:
            raise _doubt(doubt)

    def _adopt(self, mark: str, proof: re.Match[str]) -> None:
        self.mark = mark
        self._reason = f"{shorten(proof[0])!r} in the same file needs a decimal {_NAME[mark]}"
        self._groups = mark == "." and self._delimiter == ","

    def _find_grouping(self, text: str, rows: list[list[str]], mark: str) -> None:
        """Beside 2,5, a lone 1.234 may be a slip. Beside 1.234,5 it is not."""
        if _GROUPING[mark].search(text) or _GROUPING[mark].search(_join(chain.from_iterable(rows))):
            self._groups = True
        elif doubt := _DOUBTFUL[_OTHER[mark]].search(text):
            raise _doubt(doubt)

    def _refusal(self, index: int, cell: str, mark: str) -> BadCell:
        shown = repr(shorten(cell))
        if not cell:
            return BadCell(index, "the cell is empty. Fill in a number, or remove the row.")
        if _PROOF[_OTHER[mark]].match(_join([cell])):
            return BadCell(
                index,
                f"{shown} needs a decimal {_NAME[_OTHER[mark]]}, but {self._reason}. "
                "Write all numbers with the same decimal mark.",
            )
        with suppress(ValueError):
            if not math.isfinite(float(cell.replace(mark, "."))):
                return BadCell(index, f"{shown} is not a finite number. Correct it, or remove the row.")
        return TextCell(index, f"{shown} is not a number. Write a plain number, or remove the row.")


def _join(cells: Iterable[str]) -> str:
    stripped = list(map(str.strip, cells))
    text = "\n".join(stripped)
    if text.count("\n") >= len(stripped):  # a cell with a line break is no number, and must stay one line
        text = "\n".join("?" if "\n" in cell else cell for cell in stripped)
    for typographic, plain in _TYPOGRAPHY.items():
        text = text.replace(typographic, plain)
    return text


def _floats(text: str) -> NDArray[np.float64]:
    return np.fromiter(map(float, text.split("\n")), np.float64)


def _proofs(text: str) -> dict[str, re.Match[str]]:
    return {mark: found for mark, pattern in _PROOF.items() if (found := pattern.search(text))}


def _doubt(found: re.Match[str]) -> DoubtfulCell:
    cell = found[0]
    mark = cell[-4]
    return DoubtfulCell(
        found.string.count("\n", 0, found.start()),
        f"{cell!r} could mean {cell.replace(mark, '.')} (with a decimal {_NAME[mark]}) or "
        f"{cell.replace(mark, '')}. Name the file's decimal mark: --decimal '.' or --decimal ',' on the "
        'command line, decimal="." or decimal="," in Python or a study file.',
    )
