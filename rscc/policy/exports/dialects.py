"""Names, text and columns in one dialect of SQL, written so that no engine's habits can change a decision.

SQLGlot quotes and casts. The rest guards against what an engine does without complaint: reading text as a
number, a quoted name as text, or two labels as one.
"""

from __future__ import annotations

from typing import Any, Literal

from rscc.core.errors import InputError

Name = Literal[
    "standard", "postgres", "mysql", "sqlite", "duckdb", "sqlserver", "bigquery", "snowflake", "spark"
]
_IN_SQLGLOT = {"standard": None, "sqlserver": "tsql"}
_NUMBER = "^-?[0-9]+([.][0-9]*)?([eE][-+]?[0-9]+)?$"
_LARGEST = "1e100"  # NaN and infinity lie beyond it, and no square of what is within it overflows


class Dialect:
    """Each method gives a piece of SQL."""

    def __init__(self, name: Name) -> None:
        self._name, self._target = name, _IN_SQLGLOT.get(name, name)

    def column(self, name: str) -> str:
        from sqlglot import exp

        return exp.to_identifier(_checked(name), quoted=True).sql(self._target)

    def literal(self, value: Any) -> str:
        from sqlglot import exp

        if isinstance(value, bool):
            return str(int(value) if self._name == "sqlserver" else value).upper()
        if not isinstance(value, str):
            return repr(value)
        if self._name == "mysql" and "\\" in value:  # whose meaning there depends on the server's mode
            return f"_utf8mb4 X'{value.encode().hex()}'"
        return "N" * (self._name == "sqlserver") + exp.Literal.string(_checked(value)).sql(self._target)

    def number(self, name: str) -> str:
        """The column as a double, whatever its type."""
        return f"({self.column(name)} + 0e0)"

    def is_number(self, name: str) -> str:
        """SQLite adds any text as a number, but compares it as text. MySQL takes it for a number in both."""
        column = self.column(name)
        whole = (
            f"CAST({column} AS CHAR) REGEXP '{_NUMBER}'"
            if self._name == "mysql"
            else f"{column} + 0 = {column}"
        )
        return f"{whole} AND {self.number(name)} BETWEEN -{_LARGEST} AND {_LARGEST}"

    def is_among(self, name: str, texts: list[str], *, loosely: bool) -> str:
        """Engines differ in which letters they lower, so both sides go through the same functions."""
        column, known = self._as_text(self.column(name)), map(self.literal, texts)
        if loosely:
            column = f"LOWER(REPLACE({column}, ' ', ''))"
            known = (f"LOWER({self.literal(text.replace(' ', ''))})" for text in texts)  # type: ignore[assignment]
        return f"{self._exact(column)} IN ({', '.join(map(self._exact, known))})"

    def whole(self, number: str) -> str:
        """The nearest whole number."""
        rounded = f"ROUND({number}, 0)" if self._name == "sqlserver" else f"ROUND({number})"
        return f"CAST({rounded} AS {'SIGNED' if self._name == 'mysql' else 'BIGINT'})"

    def misreadings(self, name: str, *, has_text: bool) -> list[str]:
        """Conditions that hold only in an engine that misreads standard SQL, as MySQL does."""
        if self._name not in ("standard", "sqlite"):
            return []
        taken_for_text = f"CAST({self.column(name)} AS CHAR({len(name) + 1})) = {self.literal(name)}"
        return [taken_for_text, *["'a' = 'A'"] * (has_text and self._name == "standard")]

    def _as_text(self, column: str) -> str:
        from sqlglot import exp

        kinds = {"standard": "CHAR(500)", "sqlserver": "NVARCHAR(MAX)"}
        text = f"CAST({column} AS {kinds.get(self._name) or exp.DataType.build('text').sql(self._target)})"
        # Joining it to nothing sheds a column's own collation, and the padding of a CHAR.
        return {"mysql": f"CAST({column} AS CHAR)", "sqlserver": text}.get(self._name, f"({text} || '')")

    def _exact(self, text: str) -> str:
        """The default collations of these two take a for A, and the first also n for ñ."""
        return {
            "mysql": f"CAST(CONVERT({text} USING utf8mb4) AS BINARY)",
            "sqlserver": f"{text} COLLATE Latin1_General_100_BIN2",
        }.get(self._name, text)


def double(value: float) -> str:
    """With an exponent, without which some engines read a decimal, and round it again."""
    text = repr(float(value)).removesuffix(".0")
    return text if "e" in text or float(value).is_integer() else f"{text}e0"


def _checked(text: str) -> str:
    if "\0" in text:
        raise InputError(f"SQL cannot hold the null character in {text!r}. Rename it, and fit again.")
    return text
