"""From text to rows that remember their line and their exact text."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator

from rscc.core.errors import InputError

LONGEST_LINE = 1_000_000  # characters; a file with no line ends must not fill the memory

# The physical line on which a row starts, its text without the line end, and its cells.
# A plain tuple, because millions are made.
Row = tuple[int, str, list[str]]


def split_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Whole lines, without their ends, from pieces of text that are each shorter than `LONGEST_LINE`."""
    rest, count = "", 0
    for piece in pieces:
        lines = (rest + piece).split("\n")
        if len(lines[0]) > LONGEST_LINE:
            raise InputError(
                f"line {count + 1} is longer than the limit of {LONGEST_LINE:,} characters. "
                "A table has one row on each line."
            )
        rest = lines.pop()
        count += len(lines)
        yield from lines
    if rest:
        yield rest


def split_rows(lines: Iterable[str], delimiter: str, *, start: int = 1, strict: bool = True) -> Iterator[Row]:
    """The rows in `lines`, the first of which is line `start`.

    Without `strict`, a quote that is never closed silently takes in the rows below it.
    """
    remaining = iter(lines)
    opening: list[str] = []
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while (line := opening.pop() if opening else next(remaining, None)) is not None:
            taken.append(line)
            yield line + "\n"

    quoted = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for line in remaining:
            if '"' not in line:  # most lines, and splitting is several times quicker than parsing
                yield start, line, line.split(delimiter)
                start += 1
                continue
            opening.append(line)
            cells = next(quoted)
            yield start, "\n".join(taken), cells
            start += len(taken)
            taken.clear()
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(
                f"line {start} has a cell longer than the limit of {csv.field_size_limit():,} characters. "
                "Shorten it, or add its closing quote."
            ) from None
        raise InputError(
            f'line {start} has a quote (") that is not closed at the end of its cell. '
            'Close it there, and write a quote inside a quoted cell as "".'
        ) from None


def filled_width(cells: list[str]) -> int:
    """How many cells there are, up to the last one that holds something."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)
