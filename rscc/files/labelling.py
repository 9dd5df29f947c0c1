"""Copying a table of any length with each row's selected system added."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.names import fold
from rscc.files.reader import Table, open_source
from rscc.files.rows import Row
from rscc.files.workbooks import as_text, write_sheet
from rscc.files.writing import replacing, safe_cell

SELECTION = "selection"

_Block = tuple[list[Row], NDArray[np.float64], list[tuple[Any, ...]]]  # rows, their values, and cells to add
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^ ')


def label_rows(
    source: str | os.PathLike[str] | BinaryIO,
    target: str | os.PathLike[str] | BinaryIO,
    *,
    columns: Sequence[str],
    choose: Callable[[NDArray[np.float64]], NDArray[np.integer]],
    labels: Sequence[str],
    details: Callable[[NDArray[np.float64]], Mapping[str, Any]] | None = None,
    **options: Any,
) -> int:
    """Write each row of `source` as it was, then its `selection`, and return the number of rows.

    `choose` maps an (n, d) block of `columns` to n indices into `labels`, and `options` are those of `Table`.
    A target that is named .xlsx gets a workbook. Streams are left open. `details` gives more columns, with a
    row for each of the block's and each label.
    """
    # The source closes first: Windows cannot replace a file that is open, and the two may be the same.
    with ExitStack() as outputs, open_source(source) as (stream, name):
        table = Table(stream, name, columns=columns, **options)
        added = [SELECTION, *(details(np.empty((0, len(columns)))) if details else ())]
        if SELECTION in map(fold, table.header):
            raise InputError(f"{name}: there is already a column {SELECTION!r}. Rename or remove it.")
        added = [f"{each}_" if each in table.header else each for each in added]
        write = _write_csv
        if isinstance(target, str | os.PathLike):
            write = _write_workbook if is_workbook(target) else write
            target = outputs.enter_context(replacing(Path(target)))
        count = 0

        def blocks() -> Iterator[_Block]:
            nonlocal count
            for rows, values in table.blocks():
                count += len(rows)
                cells: list[tuple[Any, ...]] = [(labels[i],) for i in choose(values).tolist()]
                if details:
                    more = zip(*(column.tolist() for column in details(values).values()), strict=True)
                    cells = [own + next(more) for own in cells for _ in labels]
                    rows, values = [row for row in rows for _ in labels], values.repeat(len(labels), axis=0)
                yield rows, values, cells

        write(table, added, blocks(), target)
        target.flush()
    return count


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Whether an output's name asks for one."""
    return Path(path).suffix.lower() == ".xlsx"


def _write_csv(table: Table, added: list[str], blocks: Iterable[_Block], target: BinaryIO) -> None:
    def text_of(line: int, text: str) -> str:
        if table.originals is None:
            return text
        cells = table.originals[line - 1]
        return ",".join(_quoted(safe_cell(v) if isinstance(v, str) else as_text(v)) for v in cells)

    @lru_cache(maxsize=10_000)
    def ending(cells: tuple[Any, ...]) -> str:
        return "".join(table.delimiter + _added_text(cell, table.decimal) for cell in cells) + "\n"

    # The header waits for the first block, so that a short bad file prints nothing.
    header = text_of(table.header_line, table.header_text) + ending(tuple(added))
    for rows, _, cells in blocks:
        lines = [text_of(line, text) + ending(own) for (line, text, _), own in zip(rows, cells, strict=True)]
        target.write((header + "".join(lines)).encode())
        header = ""
    target.write(header.encode())


def _added_text(cell: Any, decimal: str) -> str:
    if not isinstance(cell, float):
        return _quoted(safe_cell(str(cell)))
    return "" if math.isnan(cell) else _quoted(f"{cell:.6g}".replace(".", decimal))


def _write_workbook(table: Table, added: list[str], blocks: Iterable[_Block], target: BinaryIO) -> None:
    body = (
        [*table.typed(row, numbers), *(None if cell != cell else cell for cell in own)]
        for rows, values, cells in blocks
        for row, numbers, own in zip(rows, values.tolist(), cells, strict=True)
    )
    write_sheet(target, "Selections", itertools.chain([[*table.header, *added]], body))


def _quoted(cell: str) -> str:
    """Quote any usual delimiter, since a spreadsheet may split at another one than the file's."""
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
