"""A table as plain text, Markdown or LaTeX, with the user's names kept literal."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rich.cells import cell_len

from rscc.core.visible import visible
from rscc.reporting.text import Table

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&$~#^@{}]|:(?=\S)")
_LATEX_ROWS = 40  # a tabular cannot break across pages
_LATEX_SPECIAL = re.compile(r"[^ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]+|[^\w ().=+/:;!?@,]|_|,(?=,)")
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\, these would start an argument
    **{character: f"{character}{{}}" for character in "-,"},  # doubled, these would form ligatures
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathnormal{o} pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX |= {chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())}


def plain(table: Table) -> str:
    """Aligned columns, as wide as their contents whatever the terminal."""
    header, *rows = _aligned([[visible(cell) for cell in row] for row in (table.header, *table.rows)], table)
    lines = ["  ".join(row).rstrip() for row in (header, ["-" * cell_len(cell) for cell in header], *rows)]
    return "\n".join([visible(table.title), *lines, *table.notes])


def markdown(table: Table) -> str:
    """A pipe table under a heading."""
    cells = [[*map(_for_markdown, row[: table.names]), *row[table.names :]] for row in table.rows]
    header, *rows = _aligned([table.header, *cells], table)
    rule = [(":" if i < table.names else "") + "-" * (cell_len(cell) - 1) for i, cell in enumerate(header)]
    rule[table.names :] = [f"{dashes}:" for dashes in rule[table.names :]]
    body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return "\n\n".join([f"### {_for_markdown(table.title)}", body, *map(_for_markdown, table.notes)])


def latex(table: Table) -> str:
    """Centred `tabular`s that need no package."""
    lines = [
        r"\begin{center}",
        r"\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.2}",
        rf"\textbf{{{_for_latex(table.title)}}}\par\nopagebreak\smallskip",
        *_tabulars(table),
        *(rf"{_for_latex(note)}\par" for note in table.notes),
        r"\end{center}",
    ]
    return "\n".join(lines)


def _aligned(rows: list[list[str]], table: Table) -> list[list[str]]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(i: int, cell: str) -> str:
        space = " " * (widths[i] - cell_len(cell))
        return cell + space if i < table.names else space + cell

    return [[padded(i, cell) for i, cell in enumerate(row)] for row in rows]


def _for_markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", visible(text))


def _tabulars(table: Table) -> Iterator[str]:
    header, *rows = (" & ".join(map(_for_latex, row)) + r" \\" for row in (table.header, *table.rows))
    columns = "l" * table.names + "r" * (len(table.header) - table.names)
    for start in range(0, len(rows), _LATEX_ROWS):
        # The box centres a table that is wider than the text, so that it takes from both margins alike.
        yield from (rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline")
        yield from (*rows[start : start + _LATEX_ROWS], r"\hline", r"\end{tabular}}\par\smallskip")


def _for_latex(text: str) -> str:
    return _LATEX_SPECIAL.sub(lambda match: "".join(map(_latex_character, match[0])), visible(text))


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at most of Unicode, so it gets the code point. Other engines get the character."""
    return _LATEX.get(character) or rf"\ifdefined\Umathchar {character}\else[U+{ord(character):04X}]\fi{{}}"
