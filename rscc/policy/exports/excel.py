"""A tree as a workbook whose formulas decide.

Labels stand in cells of their own, and formulas only refer to them. So no label is ever quoted, or computed.
"""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

from rscc.core.errors import InputError
from rscc.covariates.coding import Coding
from rscc.files.dates import PARTS
from rscc.files.labels import differ_loosely
from rscc.files.names import date_part
from rscc.files.workbooks import set_value
from rscc.policy.exports.rules import as_number, leaf_answers, rules_text
from rscc.simplification.tree import Tree

ROWS = 1000
_LONGEST_FORMULA = 8192
_ROW = "\0"  # stands for the row's number in a formula


def workbook(tree: Tree, coding: Coding, systems: Sequence[str], remarks: Sequence[str]) -> bytes:
    """The sheet Decide takes a context in each row, and Rules has the tree in words, after these remarks."""
    from openpyxl import Workbook
    from openpyxl.styles import Font, PatternFill

    book = Workbook()
    decide, rules = book.active, book.create_sheet("Rules")
    writer = _Formula(tree, coding, book.create_sheet("Labels"))
    formulas = {name: writer.whole(name, values) for name, values in leaf_answers(tree, systems).items()}
    if any(len(formula.replace(_ROW, "1048576")) > _LONGEST_FORMULA for formula in formulas.values()):
        raise InputError("this tree is too large for a formula in Excel. Simplify it to fewer leaves.")
    decide.title, decide.freeze_panes = "Decide", "A2"
    for column, name in enumerate([*coding.names, *formulas], 1):
        cell = set_value(decide.cell(1, column), name)
        cell.font = Font(bold=True)
        decide.column_dimensions[cell.column_letter].width = min(max(14, len(name) + 3), 40)
    shade = PatternFill("solid", fgColor="E8F1F8")
    for row in range(2, ROWS + 2):
        for column, formula in enumerate(formulas.values(), len(coding.names) + 1):
            decide.cell(row, column, formula.replace(_ROW, str(row))).fill = shade
    advice = f"Type a context in any row of the sheet Decide. For more than {ROWS:,}, fill the formula down."
    for row, line in enumerate([advice, *remarks, "", *rules_text(tree, coding, systems).split("\n")], 1):
        set_value(rules.cell(row, 1), line)
    rules.column_dimensions["A"].width = 130
    book.save(contents := io.BytesIO())
    return contents.getvalue()


class _Formula:
    def __init__(self, tree: Tree, coding: Coding, sheet: Any) -> None:
        self._tree, self._coding, self._sheet, self._columns = tree, coding, sheet, 0
        self._answers: dict[int, str] = {}  # by system, the cell that holds the answer

    def whole(self, title: str, values: Mapping[int, Any]) -> str:
        """The formula that gives each system's value, or empty text where there is no decision."""
        self._answers = dict(zip(values, self._listed(title, list(values.values())), strict=True))
        usable = [
            self._is_among(column, labels)
            if (labels := self._coding.categories.get(name))
            else f"ISNUMBER({_cell(column)})"
            for column, name in enumerate(self._coding.names)
        ]
        return f'=IFERROR(IF(AND({",".join(usable)}),{self._node(0)},""),"")'

    def _node(self, node: int) -> str:
        tree = self._tree
        if (column := int(tree.columns[node])) < 0:
            return f"Labels!{self._answers[tree.systems[node]]}"
        if labels := self._coding.categories.get(self._coding.names[column]):
            question = self._is_among(
                column, [each for each, member in zip(labels, tree.members[node], strict=False) if member]
            )
        else:
            question = f"{_cell(column)}<={as_number(float(tree.thresholds[node])).upper()}"
        return f"IF({question},{','.join(map(self._node, tree.children[node]))})"

    def _is_among(self, column: int, labels: Sequence[Any]) -> str:
        """EXACT, because MATCH and COUNTIF take * and ? for wildcards."""
        name, value = self._coding.names[column], _cell(column)
        if (part := date_part(name)) and set(labels) <= set(PARTS[part]):
            first, *_, last = self._listed(part, PARTS[part])
            number = f"WEEKDAY({value},2)" if part == "weekday" else f"MONTH({value})"
            # A small number is more likely a code than a day of the year 1900.
            value = f"IF(AND(ISNUMBER({value}),{value}>366),INDEX(Labels!{first}:{last},{number}),{value})"
        cells = self._listed(name, labels)
        form = 'LOWER(SUBSTITUTE({}&""," ",""))' if differ_loosely(self._coding.categories[name]) else '{}&""'
        return f"SUMPRODUCT(--EXACT({form.format(value)},{form.format(f'Labels!{cells[0]}:{cells[-1]}')}))>0"

    def _listed(self, title: str, values: Sequence[Any]) -> list[str]:
        """Write them down a new column of the sheet Labels, and give their addresses."""
        self._columns += 1
        _, *cells = (
            set_value(self._sheet.cell(row, self._columns), v) for row, v in enumerate([title, *values], 1)
        )
        return [f"${cell.column_letter}${cell.row}" for cell in cells]


def _cell(column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{_ROW}"
