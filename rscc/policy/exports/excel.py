"""A simplified policy as a workbook whose formulas decide.

Labels stand in cells of their own, and formulas only refer to them. So no label is ever quoted, or computed.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rscc.core.errors import InputError
from rscc.files.dates import PARTS
from rscc.files.labels import differ_loosely
from rscc.files.names import date_part
from rscc.files.workbooks import set_value
from rscc.policy.exports.rules import as_number, rules_text
from rscc.policy.exports.subject import Subject
from rscc.simplification.formulas import Formula, Formulas
from rscc.simplification.tree import Tree, in_single_precision

ROWS = 1000
_LONGEST_FORMULA = 8192
_ROW = "\0"  # stands for the row's number in a formula


def workbook(subject: Subject, remarks: Sequence[str]) -> bytes:
    """The sheet Decide takes a context in each row. Rules has these remarks, and the policy in words."""
    from openpyxl import Workbook
    from openpyxl.styles import Font, PatternFill

    book = Workbook()
    decide, rules = book.active, book.create_sheet("Rules")
    coding, formulas = subject.coding, _Writer(subject, book.create_sheet("Labels")).formulas()
    if any(len(formula.replace(_ROW, "1048576")) > _LONGEST_FORMULA for formula in formulas.values()):
        raise InputError(
            "this is too large for a formula in Excel. Simplify it to fewer leaves, or to degree 1."
        )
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
    for row, line in enumerate([advice, *remarks, "", *rules_text(subject).split("\n")], 1):
        set_value(rules.cell(row, 1), line)
    rules.column_dimensions["A"].width = 130
    book.save(contents := io.BytesIO())
    return contents.getvalue()


class _Writer:
    def __init__(self, subject: Subject, sheet: Any) -> None:
        self._subject, self._coding, self._sheet, self._columns = subject, subject.coding, sheet, 0

    def formulas(self) -> dict[str, str]:
        """For each decision, one that gives its value, or empty text where there is no decision."""
        rule, usable = self._subject.rule, []
        values = self._of_tree(rule) if isinstance(rule, Tree) else self._of_formulas(rule)
        for column, name in enumerate(self._coding.names):
            count = len(self._coding.categories.get(name, ())) or 2 * (name in self._coding.flags)
            usable.append(self._is_among(column, range(count)) if count else f"ISNUMBER({_cell(column)})")
        return {
            name: f'=IFERROR(IF(AND({",".join(usable)}),{value},""),"")' for name, value in values.items()
        }

    def _of_tree(self, tree: Tree) -> dict[str, str]:
        return {
            name: self._node(
                tree, 0, dict(zip(values, self._listed(name, list(values.values())), strict=True))
            )
            for name, values in self._subject.leaf_answers(tree).items()
        }

    def _node(self, tree: Tree, node: int, answers: Mapping[int, str]) -> str:
        """`answers` has the cell that holds each system's."""
        if (column := int(tree.columns[node])) < 0:
            return f"Labels!{answers[tree.systems[node]]}"
        if labels := self._coding.categories.get(self._coding.names[column]):
            question = self._is_among(column, tree.members[node, : len(labels)].nonzero()[0].tolist())
        else:
            number, threshold = self._factor(column, None), float(tree.thresholds[node])
            question = f"{number}<={_number(threshold)}"
            if (single := float(in_single_precision(threshold))) > threshold:
                question = f"OR({question},{number}={_number(single)})"
        return f"IF({question},{','.join(self._node(tree, child, answers) for child in tree.children[node])})"

    def _of_formulas(self, rule: Formulas) -> dict[str, str]:
        ranks, found = [self._rank(formula) for formula in rule.formulas], {}
        for rank, (name, levels) in zip(ranks, self._subject.levels(rule).items(), strict=True):
            found[name] = f"INDEX({self._range(name, levels)},1+{rank})"
        if len(rule.forbidden):
            code = "+".join(
                f"{stride}*{rank}" for stride, rank in zip(rule.strides.tolist(), ranks, strict=True)
            )
            row = f"MATCH({code},{self._range('forbidden', rule.forbidden.tolist())},0)"
            for name, others in self._subject.answers(rule.replacements).items():
                found[name] = f"IFERROR(INDEX({self._range(name, others)},{row}),{found[name]})"
        return found

    def _rank(self, formula: Formula) -> str:
        """How many of its cuts lie below its result."""
        terms = self._subject.terms(formula)
        total = "+".join(
            "*".join([_number(c), *(self._factor(*each) for each in factors)]) for c, factors in terms
        )
        return (
            f"SUMPRODUCT(--({self._range('cuts', formula.cuts.tolist())}<{total}))"
            if len(formula.cuts)
            else "0"
        )

    def _factor(self, column: int, code: int | None) -> str:
        if code is None and self._coding.names[column] not in self._coding.flags:
            return _cell(column)
        return f"IF({self._is_among(column, [1 if code is None else code])},1,0)"

    def _is_among(self, column: int, codes: Iterable[int]) -> str:
        """EXACT, because MATCH and COUNTIF take * and ? for wildcards."""
        name, value, loose = self._coding.names[column], _cell(column), 'LOWER(SUBSTITUTE({}&""," ",""))'
        if (words := self._subject.yes_or_no(column, codes := list(codes))) is not None:
            value = f"IF(ISLOGICAL({value}),1*{value},{value})"  # whose text is in the user's language
            return f"SUMPRODUCT(--EXACT({loose.format(value)},{self._range(name, words)}))>0"
        labels = self._coding.categories[name]
        if (part := date_part(name)) and set(labels) <= set(PARTS[part]):
            number = f"WEEKDAY({value},2)" if part == "weekday" else f"MONTH({value})"
            # A small number is more likely a code than a day of the year 1900.
            label = f"INDEX({self._range(part, PARTS[part])},{number})"
            value = f"IF(AND(ISNUMBER({value}),{value}>366),{label},{value})"
        form, known = (
            loose if differ_loosely(labels) else '{}&""',
            self._range(name, [labels[i] for i in codes]),
        )
        return f"SUMPRODUCT(--EXACT({form.format(value)},{form.format(known)}))>0"

    def _range(self, title: str, values: Sequence[Any]) -> str:
        cells = self._listed(title, values)
        return f"Labels!{cells[0]}:{cells[-1]}"

    def _listed(self, title: str, values: Sequence[Any]) -> list[str]:
        """Write them down a new column of the sheet Labels, and give their addresses."""
        self._columns += 1
        _, *cells = (
            set_value(self._sheet.cell(row, self._columns), v) for row, v in enumerate([title, *values], 1)
        )
        return [f"${cell.column_letter}${cell.row}" for cell in cells]


def _number(value: float) -> str:
    return as_number(value).upper()


def _cell(column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column + 1)}{_ROW}"
