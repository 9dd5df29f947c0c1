"""Copying a table of any length with each row's selected system added."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.names import fold
from rscc.files.reader import Table, open_source
from rscc.files.writing import replacing, safe_cell

SELECTION = "selection"

_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^ ')


def label_rows(
    source: str | os.PathLike[str] | BinaryIO,
    target: str | os.PathLike[str] | BinaryIO,
    *,
    columns: Sequence[str],
    choose: Callable[[NDArray[np.float64]], NDArray[np.integer]],
    labels: Sequence[str],
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> int:
    """Write each row of `source` as it was, then its `selection`, and return the number of rows.

    `choose` maps an (n, d) block of `columns` to n indices into `labels`. Streams are left open.
    """
    # The source closes first: Windows cannot replace a file that is open, and the two may be the same.
    with ExitStack() as outputs, open_source(source) as (stream, name):
        table = Table(stream, name, columns=columns, decimal=decimal, delimiter=delimiter, encoding=encoding)
        if SELECTION in map(fold, table.header):
            raise InputError(f"{name}: there is already a column {SELECTION!r}. Rename or remove it.")
        if isinstance(target, str | os.PathLike):
            target = outputs.enter_context(replacing(Path(target)))
        endings = [f"{table.delimiter}{_quoted(safe_cell(label))}\n" for label in labels]
        # The header waits for the first block, so that a short bad file prints nothing.
        header, count = f"{table.header_text}{table.delimiter}{SELECTION}\n", 0
        for rows, values in table.blocks():
            lines = [text + endings[i] for (_, text, _), i in zip(rows, choose(values).tolist(), strict=True)]
            target.write((header + "".join(lines)).encode())
            header, count = "", count + len(rows)
        target.write(header.encode())
        target.flush()
    return count


def _quoted(cell: str) -> str:
    """Quote any usual delimiter, since a spreadsheet may split at another one than the file's."""
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
