"""The summary of results, for people and for programs."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, get_args

from rscc.core.checks import check
from rscc.core.errors import InputError
from rscc.files.writing import safe_cell
from rscc.reporting import layouts
from rscc.reporting.text import MISSING, Table, counted, number
from rscc.results.summary import Results, summarize

Format = Literal["table", "csv", "json", "markdown", "latex"]
Cell = dict[str, Any]  # a row of `summarize`
_LAYOUTS = {"table": layouts.plain, "markdown": layouts.markdown, "latex": layouts.latex}


def format_summary(*results: Results, format: Format = "table") -> str:
    """EPGS and ENR with their 95% intervals, and the mean gap, for each cell of these results.

    "table", "markdown" and "latex" give a rounded table for each study. "csv" and "json" give the rows of
    `summarize` at full precision, with `complete` added.
    """
    check("format", format, Format)
    if not results:
        raise InputError("there are no results to summarise. Give a dataset, or the path of a results store.")
    if isinstance(last := results[-1], str) and last in get_args(Format) and not Path(last).exists():
        raise InputError(f"{last!r} was taken for a results store. Write format={last!r}.")
    studies = [summary_cells(each) for each in results]
    if format in _LAYOUTS:
        return "\n\n".join(_LAYOUTS[format](summary_table(cells)) for cells in studies)
    records = [_record(cell) for cells in studies for cell in cells]
    if format == "json":
        return json.dumps(records, indent=2)
    return "\n".join([_csv_line(records[0]), *(_csv_line(record.values()) for record in records)])


def summary_cells(results: Results) -> list[Cell]:
    """The rows of `summarize`, each with `complete`."""
    cells = summarize(results).to_dict("records")
    if not cells:
        raise InputError("these results have no cells. Select at least one problem and one procedure.")
    return [{**cell, "complete": cell["done"] == cell["total"] and not cell["failed"]} for cell in cells]


def summary_table(cells: list[Cell]) -> Table:
    """One study's cells, rounded, in the columns that apply to it."""

    def known(key: str) -> bool:
        return not all(math.isnan(cell[key]) for cell in cells)

    complete = all(cell["complete"] for cell in cells)
    columns: list[tuple[bool, str, Callable[[Cell], str]]] = [
        (True, "Problem", lambda cell: cell["problem"]),
        (True, "Procedure", lambda cell: cell["procedure"]),
        (not complete, "Done", progress),
        (True, "EPGS", lambda cell: _score(cell, "epgs", ".4f")),
        (True, "95% interval", lambda cell: _interval(cell, "epgs", ".4f")),
        (known("published_epgs"), "Published", lambda cell: _as_published(cell["published_epgs"])),
        (True, "ENR", lambda cell: number(cell["enr"], _enr_form(cell))),
        (True, "95% interval", lambda cell: _interval(cell, "enr", _enr_form(cell))),
        (known("published_enr"), "Published", lambda cell: number(cell["published_enr"], ".12g")),
        (True, "Mean gap", lambda cell: _score(cell, "mean_gap", _gap_form(cell))),
        (known("certified"), "Certified", lambda cell: number(cell["certified"], ".1%")),
        (known("infeasible"), "None acceptable", lambda cell: number(cell["infeasible"], ".1%")),
        (any(cell["failed_calls"] for cell in cells), "Failed calls", lambda cell: str(cell["failed_calls"])),
    ]
    shown = [(heading, write) for applies, heading, write in columns if applies]
    size = counted(cells[0]["total"], "macroreplication")
    return Table(
        title=f"{cells[0]['study']}: {size if complete else f'INCOMPLETE, {size} planned'}",
        header=[heading for heading, _ in shown],
        rows=[[write(cell) for _, write in shown] for cell in cells],
        names=2,
        notes=_notes(cells),
    )


def progress(cell: Cell) -> str:
    """Such as "40/100" or "FAILED 3/100"."""
    return f"{'FAILED ' if cell['failed'] else ''}{cell['done']}/{cell['total']}"


def _notes(cells: list[Cell]) -> list[str]:
    notes = []
    if any(cell["estimated"] for cell in cells):
        notes.append(
            "* Scored against estimated means. The intervals leave out the error of those estimates."
        )
    if unfinished := sum(not cell["complete"] for cell in cells):
        notes.append(
            f"Unfinished: {unfinished} of {counted(len(cells), 'cell')}. Figures use the finished "
            "macroreplications only. Run the study again to resume."
        )
    if any(cell["failed"] for cell in cells):
        notes.append("A FAILED cell stopped at an error, whose message is in the report (rscc report).")
    if any(cell["failed_calls"] for cell in cells):
        notes.append(
            "Failed calls of the simulator were handled by the problem's retries and on_failure. Each cell's "
            "first is in the store's attribute first_failed_calls."
        )
    return notes


def _score(cell: Cell, key: str, form: str) -> str:
    return number(cell[key], form) + ("*" if cell["estimated"] and cell["done"] else "")


def _interval(cell: Cell, key: str, form: str) -> str:
    low, high = cell[f"{key}_low"], cell[f"{key}_high"]
    return MISSING if math.isnan(low) else f"[{low:{form}}, {high:{form}}]"


def _enr_form(cell: Cell) -> str:
    return ".1f" if cell["enr"] < 100 else ".0f"


def _gap_form(cell: Cell) -> str:
    return "#.3g" if cell["mean_gap"] < 99.9 else ".0f"


def _as_published(epgs: float) -> str:
    return number(epgs, ".2f" if round(epgs, 2) == epgs else "g")


def _record(cell: Cell) -> Cell:
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in cell.items()
    }


def _csv_line(values: Iterable[Any]) -> str:
    line = io.StringIO()  # with the default ending, the writer quotes both kinds of line break
    csv.writer(line).writerow(safe_cell(value) if isinstance(value, str) else value for value in values)
    return line.getvalue().removesuffix("\r\n")
