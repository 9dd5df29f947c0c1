"""Excel workbooks. A sheet is read as the CSV text that it stands for, so that one reader serves both."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any, BinaryIO

from rscc.core.errors import InputError, suggest
from rscc.files.headers import HEADER_LINES
from rscc.files.names import fold, source_of

SIGNATURE = b"PK\x03\x04"
_MAX_BYTES = 500_000_000  # unpacked
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384  # Excel's own
_MAX_CELLS = 20_000_000
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Cells = Sequence[Any]


def read_sheet(stream: BinaryIO, sheet: str | None, columns: Sequence[str] | None) -> list[Cells]:
    """The values in this sheet; or else in the only one that has any, or that has these columns."""
    from openpyxl import load_workbook

    file = io.BytesIO(stream.read(_MAX_BYTES))
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MAX_BYTES:
            raise InputError(f"this unpacks to more than the limit of {_MAX_BYTES:,} bytes. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = load_workbook(file, read_only=True, data_only=True)
            for each in book.worksheets:
                each.reset_dimensions()  # some programs state a wrong size
            return _values(_choose(book.worksheets, sheet, columns))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            "this is a zip archive, but no Excel workbook that can be read. Save it as .xlsx, or as CSV."
        ) from None


def as_csv(rows: Iterable[Cells]) -> bytes:
    """A line for each row, so that a line's number is its row's."""
    text = io.StringIO()
    csv.writer(text).writerows([" ".join(as_text(value).splitlines()) for value in row] for row in rows)
    return text.getvalue().encode()


def as_text(value: Any) -> str:
    """A cell's value, as a CSV file would have it."""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return "" if value is None else str(value).upper() if isinstance(value, bool) else str(value)


def write_sheet(target: BinaryIO, title: str, rows: Iterable[Cells]) -> None:
    """A workbook of one sheet, in which text stays text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)
    try:
        for number, row in enumerate(rows, 1):
            if number > _MAX_ROWS or len(row) > _MAX_COLUMNS:
                raise InputError(
                    f"a workbook holds {_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns. Write a CSV file."
                )
            sheet.append([set_value(WriteOnlyCell(sheet), value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(target)


def set_value(cell: Any, value: Any) -> Any:
    """openpyxl would take text that begins with = for a formula."""
    cell.value = _UNWRITABLE.sub("\ufffd", value) or None if isinstance(value, str) else value
    if isinstance(cell.value, str):
        cell.data_type = "s"
    return cell


def _choose(sheets: list[Any], wanted: str | None, columns: Sequence[str] | None) -> Any:
    titles = [each.title for each in sheets]
    if wanted is not None:
        named = [each for each in sheets if each.title.strip().casefold() == str(wanted).strip().casefold()]
        if not named:
            raise InputError(f"there is no sheet {wanted!r}. {suggest(str(wanted), titles)}")
        return named[0]
    heads = {each: _values(each, HEADER_LINES) for each in sheets if each.sheet_state == "visible"}
    filled = [each for each, head in heads.items() if any(head)]
    names = {fold(source_of(name)) for name in columns or ()}
    fitting = [
        each
        for each in filled
        if any(names <= {fold(source_of(as_text(v))) for v in row} for row in heads[each])
    ]
    if len(candidates := fitting or filled) > 1:
        raise InputError(
            'there are several sheets that could be meant. Choose one: --sheet NAME, or sheet="NAME". '
            + suggest("", [each.title for each in candidates])
        )
    return (candidates or sheets)[0]


def _values(sheet: Any, most: int | None = None) -> list[Cells]:
    """Its rows, each as wide as the widest, less those at the end of a row that are all empty."""
    rows, width = [], 0
    for row in sheet.iter_rows(max_row=most, values_only=True):
        filled = max((i + 1 for i, value in enumerate(row) if value is not None), default=0)
        rows.append(tuple(row[:filled]))
        width = max(width, filled)
        if width * len(rows) > _MAX_CELLS and filled:
            raise InputError(
                f"sheet {sheet.title!r} is over the limit of {_MAX_CELLS:,} cells. Save it as CSV."
            )
    return [row + (None,) * (width - len(row)) if row else row for row in rows]
