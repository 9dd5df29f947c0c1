"""Reading past contexts, and telling their numbers from their categories."""

from __future__ import annotations

import io
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Real
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import as_numbers, brief
from rscc.core.errors import InputError, located, warn
from rscc.covariates.categorical import MAX_LABELS
from rscc.covariates.coding import Coding, Label
from rscc.files.dates import PARTS, as_cells, read_date
from rscc.files.decimals import is_number
from rscc.files.labels import ANSWERS, is_missing, loosely
from rscc.files.names import date_part, match_columns, match_sources, shorten
from rscc.files.reader import Table, open_source
from rscc.files.tables import read_table

_FEW = 12  # so many labels are never taken for identifiers
_MEASURE = re.compile(r"[$€£]\s*[-\d.,' ]+|[-\d.,' ]+\s*[%$€£]|\d\d?:\d\d(:\d\d)?|[-+]?(nan|inf)", re.I)


def from_file(
    path: str | os.PathLike[str],
    names: Sequence[str] | None,
    categorical: Sequence[str],
    options: dict[str, Any],
) -> tuple[Coding, Floats]:
    """The file is read twice: for its labels, and then for its values."""
    with open_source(path) as (stream, where):
        contents = stream.read()
    table = Table(io.BytesIO(contents), where, columns=names, **options)
    columns = table.cells()
    with located(where):
        coding = _coding(dict(zip(table.columns, columns, strict=True)), categorical, table.header)
    again = io.BytesIO(contents)
    vars(again)["name"] = where
    return _without_unseen(coding, read_table(again, columns=names, readers=coding.readers(), **options)[1])


def from_columns(
    table: Any, names: Sequence[str] | None, categorical: Sequence[str]
) -> tuple[Coding, Floats]:
    """From a DataFrame, or a mapping of columns."""
    keys = list(table.keys() if isinstance(table, Mapping) else table.columns)
    found = [str(key) for key in keys]
    names = found if names is None else names
    columns = {name: table[keys[i]] for name, i in zip(names, match_sources(names, found), strict=True)}
    if len(columns) < len(names):
        raise InputError(f"covariate names = {brief(names)}: give each covariate a different name.")
    coding = _coding({name: as_cells(column) for name, column in columns.items()}, categorical, found)
    for name in columns.keys() - coding.categories.keys():
        if str(getattr(columns[name], "dtype", "")) == "category":
            warn(f"column {name!r} is taken as numbers. If it is a category, list it in `categorical`.")
    encoded = [
        coding.encode(name, column, "Empirical" if name in coding.categories else f"column {name!r}")
        for name, column in columns.items()
    ]
    return _without_unseen(coding, as_numbers(encoded, "the columns").T)


def _coding(columns: dict[str, list[Any]], categorical: Sequence[str], header: Sequence[str]) -> Coding:
    names = tuple(columns)
    with located("categorical"):
        declared = {names[i] for i in match_columns(categorical, names)}
    categories: dict[str, Sequence[Label]] = {}
    flags = []
    for name, column in columns.items():
        cells = Counter(cell if isinstance(cell, str | Real | date) else str(cell) for cell in column)
        cells = Counter({cell: n for cell, n in cells.items() if not is_missing(cell)})
        numbers = any(map(_is_number, cells))
        if (part := date_part(name)) and not (numbers and name in header):
            categories[name] = PARTS[part]
        elif name in declared or (cells and not numbers):
            categories[name] = _labels(name, cells, declared=name in declared)
        elif cells and all(isinstance(cell, bool) for cell in cells):
            flags.append(name)
    # Python's own True and False are numbers too, and stay so where that lets `x` be a plain array.
    categories |= dict.fromkeys(flags if categories else (), (False, True))
    return Coding(names, {name: categories[name] for name in names if name in categories})


def _is_number(cell: Any) -> bool:
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, Real)


def _labels(name: str, cells: Counter[Any], *, declared: bool) -> list[Label]:
    """Spellings that differ only in case and spaces are one label, under the commonest of them."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    keys = {cell: loosely(str(cell)) for cell in cells}
    if set(keys.values()) <= ANSWERS[0] | ANSWERS[1] and not any(map(_is_number, cells)):
        keys = {cell: "yes" if key in ANSWERS[0] else "no" for cell, key in keys.items()}
    for cell, count in cells.items():
        spellings[keys[cell]][" ".join(str(cell).split())] += count
    texts = [min(each, key=lambda text: (-each[text], text)) for _, each in sorted(spellings.items())]
    if not declared:
        _refuse_lookalikes(name, texts, cells.total())
    for text in (text for text in texts if text[-1] in ".,;" and loosely(text[:-1]) in spellings):
        warn(f"column {name!r} has both {text!r} and {text[:-1]!r}. If they are one label, write them alike.")
    labels = list(dict.fromkeys(_typed(texts)))
    if len(labels) > MAX_LABELS:
        raise InputError(
            f"column {name!r} has {len(labels):,} labels, and the limit is {MAX_LABELS}. Group them."
        )
    return labels


def _refuse_lookalikes(name: str, texts: list[str], rows: int) -> None:
    example, otherwise = repr(shorten(texts[0])), "If it is a category, list it in `categorical`."
    if any(any(read_date(text)) for text in texts[:20]):
        raise InputError(
            f'column {name!r} holds dates, such as {example}. Put "{name}:weekday" or "{name}:month" in '
            "`names`, or choose the other columns there."
        )
    if name in texts and len(texts) > 1:
        raise InputError(
            f"column {name!r} has its own name as a value, as a repeated header does. {otherwise}"
        )
    if all(map(_MEASURE.fullmatch, texts)):
        raise InputError(f"column {name!r}: {example} is not a plain number. Write it as one. {otherwise}")
    if len(texts) > min(MAX_LABELS, max(_FEW, rows / 2)):
        raise InputError(
            f"column {name!r} looks like an identifier: it has {len(texts):,} different values in {rows:,} "
            f"rows, such as {example}, so none comes often enough to learn from. Choose the other columns "
            f"with `names`. {otherwise}"
        )


def _typed(texts: list[str]) -> Iterable[Label]:
    """A column of whole numbers, or of true and false, gives such labels, as it does in a DataFrame."""
    if all(text.lower() in ("true", "false") for text in texts):
        return (text.lower() == "true" for text in texts)
    if all(re.fullmatch(r"-?(0|[1-9]\d*)([.,]0{1,2})?", text) for text in texts):
        return sorted(int(re.split("[.,]", text)[0]) for text in texts)
    if all(re.fullmatch(r"-?(0|[1-9]\d*)([.,](0|\d?[1-9]))?", text) for text in texts):
        return sorted(float(text.replace(",", ".")) for text in texts)
    return texts


def _without_unseen(coding: Coding, rows: Floats) -> tuple[Coding, Floats]:
    """Nothing is learned of a weekday or a month that never came, so it is no label."""
    categories = {}
    for name, labels in coding.categories.items():
        column = coding.names.index(name)
        seen, rows[:, column] = np.unique(rows[:, column], return_inverse=True)
        categories[name] = tuple(labels[int(code)] for code in seen)
    return Coding(coding.names, categories), rows
