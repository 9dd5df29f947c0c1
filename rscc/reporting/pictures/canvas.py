"""What all the pictures share: colours, the frame and the legend, and a figure that fits around them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from rscc.core.arrays import Floats
from rscc.core.checks import brief
from rscc.core.errors import InputError
from rscc.reporting.pictures.lettering import make_literal, wrapped

Key = tuple[Artist, str]  # an entry of a legend
INK, GREY, FAINT = "#22272e", "#6a737d", "#e4e7eb"
# Okabe and Ito's palette, with grey for black. The lists' lengths share no factor, so pairs repeat late.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777", "#C9B800")
_MARKERS = "os^Dv<>ph"
_HATCHES = ("", "//", "\\\\", "..", "--", "||", "xx", "++", "oo")
_MAX_KEYS = 24
_MARGIN = 0.1  # inches


class Sheet(Figure):
    """A figure that takes the size that its one picture needs."""


def colour(i: int, strength: float = 1.0) -> str:
    """The i-th colour, mixed with white below full strength."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(COLOURS[i % len(COLOURS)]))
    return to_hex((red, green, blue))


def marker(i: int) -> dict[str, Any]:
    """The options of `plot` for the i-th series."""
    return {"color": colour(i), "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}


def fill(i: int) -> dict[str, Any]:
    """The options of a patch for the i-th region."""
    hatch = _HATCHES[i % len(_HATCHES)]
    return {"facecolor": colour(i, 0.36), "edgecolor": colour(i, 0.52), "hatch": hatch, "linewidth": 0}


def symbol(**style: Any) -> Line2D:
    """A marker or a line, for the legend only."""
    return Line2D([], [], **{"linestyle": "none", **style})


def axes_for(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(FigureClass=Sheet).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax = {brief(ax)}: it must be one matplotlib Axes, or None for a new figure.")
    return ax


def probability_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Keep an axis close to the probabilities drawn on it, and within 0 and 1."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_data_interval()
    low, high = max(0, min(low, high - 0.01)), min(1, max(high, low + 0.01))
    margin = 0.04 * (high - low)
    ax.set(**{f"{which}lim": (low - margin, high + margin)})
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))


def replications_axis(ax: Axes, values: Floats, *, from_zero: bool) -> str:
    """Scale the x axis for these ENRs, and return its label."""
    low, high = np.nanmin(values), np.nanmax(values)
    if logarithmic := low > 0 and high > 30 * low:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,), numticks=10))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        left, right = ax.get_xlim()
        ax.set_xlim(0 if from_zero else max(0, min(left, low - 1)), max(right, high + 1))
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))
    return f"Expected number of replications (ENR){', log scale' if logarithmic else ''}"


def finish(
    ax: Axes, size: tuple[float, float], titles: Sequence[str], x: str, y: str = "", keys: Sequence[Key] = ()
) -> Axes:
    """Label the picture. On a `Sheet`, give the axes this size in inches, and fit the figure around them."""
    title = "\n".join(wrapped(line, round(12 * size[0])) for line in titles if line)
    ax.set_title(title, x=0, ha="left", fontsize=10, color=INK, pad=17 if _offset_above(ax) else 8)
    ax.set_xlabel(wrapped(x, round(13 * size[0])), fontsize=9, color=INK)
    ax.set_ylabel(wrapped(y, round(13 * size[1])), fontsize=9, color=INK)
    ax.tick_params(which="both", labelsize=8, color=GREY, labelcolor=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.set_axisbelow(True)
    names = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    if y == "":
        names += ax.get_yticklabels()
    if keys:
        names += _legend(ax, keys)
    for text in names:
        make_literal(text)
    if isinstance(ax.figure, Sheet):
        _fit(ax.figure, ax, *size)
    return ax


def _offset_above(ax: Axes) -> bool:
    """Whether a factor such as 1e6 stands above the y axis, where the title begins."""
    formatter = ax.yaxis.get_major_formatter()
    formatter.format_ticks(list(ax.get_yticks()))
    return bool(formatter.get_offset())


def _legend(ax: Axes, keys: Sequence[Key]) -> list[Text]:
    if len(keys) > _MAX_KEYS:
        keys = [*keys[: _MAX_KEYS - 1], (symbol(), f"and {len(keys) - _MAX_KEYS + 1:,} more")]
    legend = ax.legend(
        [handle for handle, _ in keys],
        [name for _, name in keys],
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=8,
        labelcolor=INK,
        handleheight=1.3,
        handlelength=2.4,
    )
    return legend.get_texts()


def _fit(sheet: Sheet, ax: Axes, width: float, height: float) -> None:
    sheet.set_layout_engine("none")
    sheet.set_size_inches(width, height)
    ax.set_position((0, 0, 1, 1))
    box = sheet.get_tightbbox()
    box = box.padded(_MARGIN + 0.01 * box.width)  # text is a little wider at some resolutions
    sheet.set_size_inches(box.width, box.height)
    ax.set_position((-box.x0 / box.width, -box.y0 / box.height, width / box.width, height / box.height))
    ax.set_in_layout(True)
