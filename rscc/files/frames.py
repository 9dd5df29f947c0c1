"""Tables in memory, from any library. Whatever has names for its columns is read by those names."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from rscc.core.errors import InputError


def by_name(table: Any) -> Any:
    """A pandas DataFrame, if this is another library's table or a list of named rows; else itself."""
    if isinstance(table, list | tuple) and table and all(as_row(row) is not None for row in table):
        return _frame([as_row(row) for row in table])
    if isinstance(table, np.ndarray) and table.ndim == 1 and table.dtype.names:
        return _frame({name: table[name] for name in table.dtype.names})
    if (frame := _foreign(table)) is None:
        return table
    frame = frame.collect() if hasattr(frame, "collect") else frame
    columns = {name: frame[name] for name in frame.columns}
    return _frame(
        {name: each.to_numpy() if _is_plain(each) else each.to_list() for name, each in columns.items()}
    )


def as_row(row: Any) -> Mapping[Any, Any] | None:
    """One row's values by name, if it has names: as a named tuple, a Series or a database's row does."""
    if isinstance(row, Mapping):
        return row
    if hasattr(row, "_asdict"):
        return dict(row._asdict())
    if dataclasses.is_dataclass(row) and not isinstance(row, type):
        return {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
    names = row.dtype.names if isinstance(row, np.void) else getattr(row, "positions", None)
    if names is None and hasattr(row, "keys") and getattr(row, "ndim", 1) == 1:
        names = list(row.keys())
    return {name: row[name] for name in names} if names and any(isinstance(n, str) for n in names) else None


def like(table: Any, columns: Mapping[str, Any]) -> Any:
    """These columns, as the kind of table that was given. By default that is pandas's, with any index."""
    import pandas as pd

    rows = len(next(iter(columns.values())))
    if (frame := _foreign(table)) is None or frame.implementation.value not in ("polars", "pyarrow"):
        has_index = isinstance(table, pd.DataFrame | pd.Series) and len(table) == rows
        return pd.DataFrame(columns, table.index if has_index else None)
    import narwhals as nw

    # Such a column has one type, so numbers beside text are text too.
    plain = {name: each.astype(str) if each.dtype == object else each for name, each in columns.items()}
    made = nw.from_dict({name: each.tolist() for name, each in plain.items()}, backend=frame.implementation)
    return (made.lazy() if isinstance(frame, nw.LazyFrame) else made).to_native()


def _foreign(table: Any) -> Any:
    """Narwhals's view of a table that is not pandas's, or None."""
    library = type(table).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas", "xarray", "rscc") or isinstance(table, Mapping):
        return None
    import narwhals as nw

    if library == "pyarrow" and hasattr(table, "schema"):  # a batch of records, or a reader of them
        table = sys.modules[library].table(table)
    try:
        frame = nw.from_native(table, pass_through=True)
    except nw.exceptions.NarwhalsError as error:
        raise InputError(f"this table cannot be read: {error}") from None
    is_table = isinstance(frame, nw.DataFrame | nw.LazyFrame) and not frame.implementation.is_pandas()
    return frame if is_table else None


def _is_plain(column: Any) -> bool:
    return bool(column.dtype.is_integer() or column.dtype.is_float()) and not column.null_count()


def _frame(contents: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(contents)
