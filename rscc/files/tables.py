"""A user's table of numbers, read whole."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.names import match_columns
from rscc.files.reader import Table, open_source

__all__ = ["match_columns", "read_table"]


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """The names and the (n, d) values of `columns` in a CSV file, or of all its named columns.

    The decimal mark, the delimiter and the encoding are worked out from the file unless they are given.
    """
    with open_source(path) as (stream, name):
        table = Table(stream, name, columns=columns, decimal=decimal, delimiter=delimiter, encoding=encoding)
        blocks = [values for _, values in table.blocks()]
    if not blocks:
        raise InputError(f"{name}: there are no rows below the header. Add at least one.")
    return table.columns, np.concatenate(blocks)
