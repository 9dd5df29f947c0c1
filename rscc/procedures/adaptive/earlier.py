"""Runs that were made before the fit: reading a user's table of them, and gathering them into sites."""

from __future__ import annotations

import io
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import as_numbers, brief, check_finite
from rscc.core.errors import InputError, located, suggest
from rscc.core.streams import stream
from rscc.covariates import Empirical
from rscc.designs import KMeans
from rscc.files.names import match_columns, shorten
from rscc.files.reader import Table, open_source
from rscc.policy.runs import Runs, column_names
from rscc.simulation.problem import Problem

MAX_SITES = 160
_MAX_BYTES = 200_000_000


class GivenRuns:
    """A CSV file or DataFrame of runs. The contents travel with it, so no worker needs the file."""

    def __init__(self, source: Any, options: dict[str, str | None]) -> None:
        self.options = options
        if isinstance(source, str | os.PathLike):
            with open_source(source) as (file, self._name):
                self.file_contents = file.read(_MAX_BYTES + 1)
            if len(self.file_contents) > _MAX_BYTES:
                raise InputError(f"{self._name} is larger than the limit of {_MAX_BYTES:,} bytes.")
        elif hasattr(source, "columns") or isinstance(source, Mapping):
            self._name, self.rows = "runs", {str(name): np.asarray(source[name]) for name in source}
        else:
            raise InputError(f"runs = {brief(source)}: it must be the path of a CSV file, or a DataFrame.")

    def __repr__(self) -> str:
        return f"<runs from {Path(self._name).name if hasattr(self, 'file_contents') else 'a table'}>"

    def read(self, problem: Problem) -> Runs:
        """The runs, checked against the problem."""
        *covariates, system, output, _ = column_names(problem.covariates.names)
        read = self._from_file if hasattr(self, "file_contents") else self._from_frame
        values, labels, place = read([*covariates, output], system)
        with located(self._name):
            if not labels:
                raise InputError("there are no rows below the header. Add at least one, or leave `runs` out.")
            indices = {label: _index(label, problem.labels) for label in dict.fromkeys(labels)}
            for label in (label for label, index in indices.items() if index is None):
                raise InputError(
                    f"{place(labels.index(label))}: {system} = {shorten(label)!r} is unknown, or could "
                    f"be several. {suggest(label, problem.labels)}"
                )
            low, high = problem.output_range or (-1e150, 1e150)
            for row in np.flatnonzero((values[:, -1] < low) | (values[:, -1] > high)).tolist():
                raise InputError(
                    f"{place(row)}: {output} = {values[row, -1]:.12g} is outside the range from {low:.12g} "
                    f"to {high:.12g}. Correct it, or widen output_range."
                )
        systems = np.array([indices[label] for label in labels], np.intp)
        return Runs(values[:, :-1], systems, values[:, -1], np.full(len(systems), np.nan))

    def _from_file(self, numbers: list[str], system: str) -> tuple[Floats, list[str], Callable[[int], str]]:
        table = Table(io.BytesIO(self.file_contents), self._name, columns=numbers, **self.options)
        with located(self._name):
            (position,) = match_columns([system], table.header)
        blocks, labels, lines = [np.empty((0, len(numbers)))], [], []
        for rows, values in table.blocks():
            blocks.append(values)
            labels += [cells[position] for _, _, cells in rows]
            lines += [line for line, _, _ in rows]
        return np.concatenate(blocks), labels, lambda row: f"line {lines[row]}"

    def _from_frame(self, numbers: list[str], system: str) -> tuple[Floats, list[str], Callable[[int], str]]:
        with located(self._name):
            *columns, labels = (
                list(self.rows.values())[i] for i in match_columns([*numbers, system], list(self.rows))
            )
            if len({np.shape(column) for column in (*columns, labels)}) > 1 or labels.ndim != 1:
                raise InputError("the columns differ in length. Give each a value for every run.")
            values = np.transpose(
                [as_numbers(c, f"column {name!r}") for c, name in zip(columns, numbers, strict=True)]
            )
        check_finite(values, numbers, self._name)
        return values, [str(label) for label in labels.tolist()], lambda row: f"row {row}, counting from 0"


def _index(text: str, labels: Sequence[str]) -> int | None:
    """The one label that is this text: exactly, or but for case and spaces, or as a number such as 4,0."""
    if text in labels:
        return labels.index(text)
    matches = [j for j, label in enumerate(labels) if _loosely(label) == _loosely(text)] or [
        j for j, label in enumerate(labels) if _number(label) in _readings(text.strip())
    ]
    return matches[0] if len(matches) == 1 else None


def _loosely(text: str) -> str:
    return "".join(unicodedata.normalize("NFC", text).casefold().split())


def _readings(text: str) -> list[float]:
    """What a number may mean: 1,000 is one or a thousand."""
    grouped = re.fullmatch(r"-?[1-9]\d{0,2}([.,]\d{3})+", text)
    return [_number(text.replace(",", ".")), *([_number(re.sub("[.,]", "", text))] if grouped else [])]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("nan")  # a new one each time, so that it is in no list


def by_site(runs: Runs, problem: Problem) -> Iterator[tuple[Floats, Integers]]:
    """Sites, each with the rows of its runs.

    Systems are compared within a site. So runs at too many contexts, or mostly at contexts that saw one
    system alone, are gathered into clusters, each of which stands at the mean of its contexts.
    """
    from scipy.cluster.vq import vq

    points, members = np.unique(runs.contexts, axis=0, return_inverse=True)
    cells = np.unique(np.column_stack([members, runs.systems]), axis=0)
    alone = np.bincount(cells[:, 0])[members] == 1
    if len(points) > MAX_SITES or alone.mean() > 0.2:
        m = int(np.clip(len(members) // (3 * len(problem.systems)), 1, min(MAX_SITES, len(points))))
        centres = KMeans(m).points(Empirical(runs.contexts), stream("earlier runs"))
        members = vq(runs.contexts / problem.covariates.scale, centres / problem.covariates.scale)[0]
    groups = defaultdict(list)
    for row, member in enumerate(members.tolist()):
        groups[member].append(row)
    for _, rows in sorted(groups.items()):
        yield runs.contexts[rows].mean(axis=0), np.array(rows)
