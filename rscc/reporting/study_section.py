"""What a report says about a study's results."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from rscc.reporting.pictures.cells import entries
from rscc.reporting.pictures.good import stored_good_systems
from rscc.reporting.pictures.measures import enr, epgs, pgs_spread
from rscc.reporting.pictures.pointwise import pointwise_pgs
from rscc.reporting.pictures.sweeps import frontier
from rscc.reporting.sections import Block, Picture, Section, as_text, software
from rscc.reporting.tables import Cell, summary_cells, summary_table
from rscc.reporting.text import counted

_ROWS = 48  # cells in one picture
_PAGES = 3  # pictures of one measure
_PROBLEMS = 4  # with a frontier, or with their good systems
_MAPS = 6  # cells with their pointwise PGS
_MEASURES: dict[str, tuple[Callable[..., object], str, str]] = {
    "epgs": (
        epgs,
        "Quality of the selections",
        "EPGS is the chance that a fitted policy selects a system less than δ from the best, in a random "
        "context. The intervals are across macroreplications.",
    ),
    "enr": (enr, "Cost", "ENR is the mean number of replications that it takes to fit one policy."),
    "pgs-spread": (
        pgs_spread,
        "Spread over macroreplications",
        "Each macroreplication fits one policy. Any one of them can be much worse than their mean.",
    ),
}


def study_section(dataset: xr.Dataset) -> Section:
    """The summary, failures, pictures and provenance of these results."""
    cells, sizes = summary_cells(dataset), dataset.sizes
    started = [cell for cell in cells if cell["done"]]
    unfinished = sum(not cell["complete"] for cell in cells)
    failed = sum(cell["failed"] for cell in cells)
    alert = f"INCOMPLETE: {unfinished:,} of {counted(len(cells), 'cell')} unfinished, {failed:,} failed."
    blocks = [
        Block("Summary", table=summary_table(cells)),
        *_failures(dataset, cells),
        *_measures(dataset, started),
        *_frontiers(dataset, started),
        *_maps(dataset, started),
        *_good_systems(dataset),
        _provenance(dataset),
    ]
    size = " × ".join(counted(sizes[kind], kind) for kind in ("problem", "procedure"))
    subtitle = f"{size} × {counted(sizes['macrorep'], 'macroreplication')}"
    return Section(cells[0]["study"], subtitle, alert if unfinished else "", blocks)


def _failures(dataset: xr.Dataset, cells: list[Cell]) -> Iterator[Block]:
    shown = {(cell["problem"], cell["procedure"]) for cell in cells}
    listings = [
        ("{procedure} on {problem}, at macroreplication {macrorep}".format_map(failure), failure["message"])
        for failure in dataset.attrs["failures"]
        if (failure["problem"], failure["procedure"]) in shown
    ]
    if listings:
        yield Block("Failures", "An error stops its own cell.", listings=listings, folded=len(listings) > 3)


def _measures(dataset: xr.Dataset, started: list[Cell]) -> Iterator[Block]:
    problems, procedures = (list(entries(dataset, kind)) for kind in ("problem", "procedure"))
    step, begun = max(1, _ROWS // len(procedures)), {(cell["problem"], cell["procedure"]) for cell in started}
    pages = [
        {"problem": problems[i : i + step], "procedure": procedures[j : j + _ROWS]}
        for i in range(0, len(problems), step)
        for j in range(0, len(procedures), _ROWS)
        if any((a, b) in begun for a in problems[i : i + step] for b in procedures[j : j + _ROWS])
    ]
    limit = _limit(len(pages), _PAGES, "pictures")
    for name, (draw, heading, text) in _MEASURES.items() if pages else ():
        pictures = [Picture(name, partial(draw, dataset.sel(page))) for page in pages[:_PAGES]]
        yield Block(heading, text + limit, pictures=pictures)


def _frontiers(dataset: xr.Dataset, started: list[Cell]) -> Iterator[Block]:
    procedures = entries(dataset, "procedure")
    problems = list(dict.fromkeys(c["problem"] for c in started if procedures[c["procedure"]]["swept"]))
    if problems and len(procedures) > 1:
        text = "What more replications buy, with 95% intervals. Up and to the left is better."
        pictures = [
            Picture(f"frontier {name}", partial(frontier, dataset, problem=name))
            for name in problems[:_PROBLEMS]
        ]
        yield Block("Frontier", text + _limit(len(problems), _PROBLEMS, "problems"), pictures=pictures)


def _maps(dataset: xr.Dataset, started: list[Cell]) -> Iterator[Block]:
    if "selection" not in dataset:
        yield Block("Pointwise PGS", "Not drawn: these results do not keep the selection at each test point.")
    elif started:
        picks = np.linspace(0, len(started) - 1, min(_MAPS, len(started))).round().astype(int)
        pictures = [
            Picture(
                f"pointwise-pgs {cell['problem']} {cell['procedure']}",
                partial(pointwise_pgs, dataset, problem=cell["problem"], procedure=cell["procedure"]),
            )
            for cell in (started[i] for i in picks)
        ]
        text = "At each test point, the share of macroreplications that selected a good system."
        yield Block("Pointwise PGS", text + _limit(len(started), _MAPS, "cells"), pictures=pictures)


def _good_systems(dataset: xr.Dataset) -> Iterator[Block]:
    problems = [
        name
        for name, entry in entries(dataset, "problem").items()
        if len(entry["covariates"]) <= 2 and "decisions" not in entry
    ]
    if problems:
        pictures = [
            Picture(f"good-systems {name}", partial(stored_good_systems, dataset.sel(problem=[name])))
            for name in problems[:_PROBLEMS]
        ]
        text = (
            "The systems less than δ from the best, for problems with one or two covariates. Each place "
            "shows the nearest test point, and is blank if none is near."
        )
        yield Block("Good systems", text + _limit(len(problems), _PROBLEMS, "problems"), pictures=pictures)


def _provenance(dataset: xr.Dataset) -> Block:
    study = dataset.attrs["study"]
    facts = {
        "Seed": str(study["seed"]),
        "Macroreplications": f"{study['macroreplications']:,}",
        "Test points": f"{study['test_points']:,}",
        "Software": software(dataset.attrs["versions"]),
    }
    listings = []
    for kind in ("problem", "procedure"):
        resolved = entries(dataset, kind)
        lines = []
        for name, entry in resolved.items():
            scoring = {key: entry[key] for key in ("delta", "reference_replications") if entry.get(key)}
            settings = {**entry["table"], **scoring}
            lines += [name, *(f"    {key} = {as_text(value)}" for key, value in settings.items())]
        listings.append((f"Settings of {counted(len(resolved), kind)}", "\n".join(lines)))
    listings.append(("The whole stored study, with its fingerprints, as JSON", as_text(study)))
    text = "The same names, settings, seed and software give the same results, on any number of workers."
    return Block("Provenance", text, facts, listings=listings, folded=True)


def _limit(count: int, most: int, things: str) -> str:
    return f" Only {most} of {count:,} {things} are drawn here; rscc.plots draws any." if count > most else ""
