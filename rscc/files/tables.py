"""A user's table of numbers, read whole."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rscc.core.errors import InputError
from rscc.files.names import match_columns
from rscc.files.reader import Table, open_source

__all__ = ["match_columns", "read_table"]


def read_table(
    source: str | os.PathLike[str] | BinaryIO, *, columns: Sequence[str] | None = None, **options: Any
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """The names and the (n, d) values of `columns` in a file, or of all its named columns.

    `options` are those of `Table`. What is not given is worked out from the file.
    """
    with open_source(source) as (stream, name):
        table = Table(stream, name, columns=columns, **options)
        blocks = [values for _, values in table.blocks()]
    if not blocks:
        raise InputError(f"{name}: there are no rows below the header. Add at least one.")
    return table.columns, np.concatenate(blocks)
