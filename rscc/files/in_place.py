"""Adding columns to one sheet of a user's workbook, and changing nothing else.

A library that loads and saves a workbook drops what it does not know, such as charts, pictures and the saved
values of formulas. So every part of the archive is copied as it is, and new cells are spliced into the text
of that one sheet.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from rscc.core.errors import InputError
from rscc.files.workbooks import MAX_COLUMNS, Sheet, read_sheet, writable

_ROW = re.compile(r"<(?P<prefix>(?:\w+:)?)row\b(?P<keys>[^>]*?)(?:/>|>(?P<cells>.*?)</(?P=prefix)row>)", re.S)
_CELL = re.compile(r"<(?P<tag>(?:\w+:)?c)\b(?P<keys>[^>]*?)(?:/>|>(?P<inside>.*?)</(?P=tag)>)", re.S)
_FILLED = re.compile(r"<(\w+:)?(f|v|is)\b")
_MERGED = re.compile(r"""<(?:\w+:)?mergeCell\b[^>]*?ref=["']([A-Z\d:]+)""")
_SIZE = re.compile(r"""(<(?:\w+:)?dimension\b[^>]*?ref=["'])[^"']*""")
_ELSEWHERE = "It is unchanged. Write to another file."


def with_columns(sheet: Sheet, added: Mapping[int, Sequence[Any]]) -> bytes:
    """The whole workbook, with these values by row number, to the right of all that the sheet holds."""
    from openpyxl.utils import get_column_letter, range_boundaries

    archive, made = zipfile.ZipFile(io.BytesIO(sheet.workbook)), io.BytesIO()
    text = archive.read(sheet.part).decode("utf-8", "surrogateescape")
    cells = (_cells(row["cells"] or "") for row in _ROW.finditer(text))
    first = 1 + max(
        (column for row in cells for column, cell in row.items() if _FILLED.search(cell)), default=0
    )
    if (last := first + max(map(len, added.values())) - 1) > MAX_COLUMNS:
        raise InputError(f"sheet {sheet.title!r} has no room for more columns. {_ELSEWHERE}")
    for area in _MERGED.findall(text):
        left, top, right, bottom = range_boundaries(area)
        if left <= last and right >= first and any(top <= number <= bottom for number in added):
            raise InputError(f"the merged cells {area} lie where the decisions would go. {_ELSEWHERE}")
    number = 0

    def spliced(row: re.Match[str]) -> str:
        nonlocal number
        number = int(_key(row["keys"], "r") or number + 1)
        if number not in added:
            return row[0]
        held, prefix = _cells(row["cells"] or ""), row["prefix"]
        for column, value in enumerate(added[number], first):
            style = _key(held.get(column, ""), "s")  # of an empty cell that was formatted
            held[column] = _cell(prefix, f"{get_column_letter(column)}{number}", style, value)
        keys = re.sub(r"""\sspans=["'][^"']*["']""", "", row["keys"])
        return f"<{prefix}row{keys}>{''.join(held[column] for column in sorted(held))}</{prefix}row>"

    text = _ROW.sub(spliced, text)
    text = _SIZE.sub(rf"\g<1>A1:{get_column_letter(last)}{number}", text, count=1)
    with zipfile.ZipFile(made, "w") as copy:
        for entry in archive.infolist():
            own = entry.filename == sheet.part
            copy.writestr(entry, text.encode("utf-8", "surrogateescape") if own else archive.read(entry))
    _check(sheet, made.getvalue(), added, first)
    return made.getvalue()


def _check(sheet: Sheet, made: bytes, added: Mapping[int, Sequence[Any]], first: int) -> None:
    """Read it back, in case the sheet was written in a way that the splicing does not know."""
    rows = read_sheet(io.BytesIO(made), sheet.title, None).rows
    kept = all(tuple(new[: len(old)]) == tuple(old) for old, new in zip(sheet.rows, rows, strict=True))
    if not kept or any(rows[number - 1][first - 1 : first] in ((), (None,)) for number in added):
        raise InputError(f"the decisions cannot be added to sheet {sheet.title!r} safely. {_ELSEWHERE}")


def _cells(text: str) -> dict[int, str]:
    """A row's, by column. One with no address follows the last."""
    from openpyxl.utils import coordinate_to_tuple

    found, column = {}, 0
    for cell in _CELL.finditer(text):
        column = coordinate_to_tuple(address)[1] if (address := _key(cell["keys"], "r")) else column + 1
        found[column] = cell[0]
    return found


def _key(text: str, name: str) -> str | None:
    return (found := re.search(rf"""\s{name}=["']([^"']*)""", text)) and found[1]


def _cell(prefix: str, address: str, style: str | None, value: Any) -> str:
    if isinstance(value, str):
        kind, inside = (
            "inlineStr",
            f'<{prefix}is><{prefix}t xml:space="preserve">{escape(writable(value))}</{prefix}t></{prefix}is>',
        )
    else:
        kind, inside = "b" if isinstance(value, bool) else "n", f"<{prefix}v>{value + 0!r}</{prefix}v>"
    styled = f' s="{style}"' if style else ""
    return f'<{prefix}c r="{address}"{styled} t="{kind}">{inside}</{prefix}c>'
