"""Copying a table of any length with each row's selected system added."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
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

_Blocks = Iterable[tuple[list[Row], NDArray[np.float64], list[int]]]
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^ ')


def label_rows(
    source: str | os.PathLike[str] | BinaryIO,
    target: str | os.PathLike[str] | BinaryIO,
    *,
    columns: Sequence[str],
    choose: Callable[[NDArray[np.float64]], NDArray[np.integer]],
    labels: Sequence[str],
    **options: Any,
) -> int:
    """Write each row of `source` as it was, then its `selection`, and return the number of rows.

    `choose` maps an (n, d) block of `columns` to n indices into `labels`, and `options` are those of `Table`.
    A target that is named .xlsx gets a workbook. Streams are left open.
    """
    # The source closes first: Windows cannot replace a file that is open, and the two may be the same.
    with ExitStack() as outputs, open_source(source) as (stream, name):
        table = Table(stream, name, columns=columns, **options)
        if SELECTION in map(fold, table.header):
            raise InputError(f"{name}: there is already a column {SELECTION!r}. Rename or remove it.")
        write = _write_csv
        if isinstance(target, str | os.PathLike):
            write = _write_workbook if is_workbook(target) else write
            target = outputs.enter_context(replacing(Path(target)))
        blocks = ((rows, values, choose(values).tolist()) for rows, values in table.blocks())
        count = write(table, blocks, labels, target)
        target.flush()
    return count


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Whether an output's name asks for one."""
    return Path(path).suffix.lower() == ".xlsx"


def _write_csv(table: Table, blocks: _Blocks, labels: Sequence[str], target: BinaryIO) -> int:
    def text_of(line: int, text: str) -> str:
        if table.originals is None:
            return text
        cells = table.originals[line - 1]
        return ",".join(_quoted(safe_cell(v) if isinstance(v, str) else as_text(v)) for v in cells)

    endings = [f"{table.delimiter}{_quoted(safe_cell(label))}\n" for label in labels]
    # The header waits for the first block, so that a short bad file prints nothing.
    header, count = f"{text_of(table.header_line, table.header_text)}{table.delimiter}{SELECTION}\n", 0
    for rows, _, chosen in blocks:
        lines = [text_of(line, text) + endings[i] for (line, text, _), i in zip(rows, chosen, strict=True)]
        target.write((header + "".join(lines)).encode())
        header, count = "", count + len(rows)
    target.write(header.encode())
    return count


def _write_workbook(table: Table, blocks: _Blocks, labels: Sequence[str], target: BinaryIO) -> int:
    counter = itertools.count()
    body = (
        [*table.typed(row, numbers), labels[i]]
        for rows, values, chosen in blocks
        for row, numbers, i, _ in zip(rows, values.tolist(), chosen, counter, strict=False)
    )
    write_sheet(target, "Selections", itertools.chain([[*table.header, SELECTION]], body))
    return next(counter)


def _quoted(cell: str) -> str:
    """Quote any usual delimiter, since a spreadsheet may split at another one than the file's."""
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
