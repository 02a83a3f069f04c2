"""The layout of a forest plot: names, intervals, and columns of figures."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from medformula.report.plots.canvas import (
    accent,
    extent,
    finish,
    fit_label,
    ink,
    is_ours,
    make_room,
    prepare,
)
from medformula.report.plots.text import LITERAL, font_size, height_of, width_of, wrap
from medformula.report.plots.ticks import ratio_axis

# In font sizes.
_NAMES, _PLOT, _GAP = 27, 30, 1.2


class ForestRow(NamedTuple):
    """An estimate; without an `interval` (low, estimate, high), the heading of those below."""

    name: str
    interval: tuple[float, float, float] | None = None
    cells: tuple[str, ...] = ()
    marker: str = "o"
    coloured: bool = False
    filled: bool = True


def forest(
    rows: list[ForestRow],
    headings: tuple[str, ...],
    label: tuple[str, ...],
    given: Axes | None,
    logs: bool = False,
) -> Axes:
    """Draw the rows from the top down.

    Intervals that are `logs` are drawn as ratios, on a log axis.
    Narrow axes do without the columns of figures. Only then is the last line of `label` shown,
    to say what their `headings` would have.
    """
    size = font_size()
    names = _names(rows, _NAMES * size, size)
    widest = max(width_of(name, size, bold=True) for name in names)
    width = widest + sum(_columns(rows, headings, size)) + _PLOT * size
    height = sum(height_of(name, size) + 0.8 * size for name in names) + 9 * size
    ax = prepare(given, width, height)
    has_columns = True
    if not is_ours(given):
        width, height = extent(ax)
        height -= height_of(*fit_label(label, 0.5 * width, size)) + size  # label and headings
        while True:
            names = _names(rows, 0.42 * width, size)
            if _heights(names, size).sum() <= height or size < 2:
                break
            size *= 0.93
        widest = max(width_of(name, size, bold=True) for name in names)
        has_columns = widest + sum(_columns(rows, headings, size)) < 0.6 * width

    heights = _heights(names, size)
    places = heights.cumsum() - heights / 2
    for row, place in zip(rows, places, strict=True):
        if logs and row.interval:
            row = row._replace(interval=tuple(np.exp(np.clip(row.interval, -50, 50))))
        _interval(ax, row, place, size)
    ax.axvline(1 if logs else 0, color=ink(ax, 0.5), linewidth=0.8, linestyle="--", zorder=1)
    ax.set_yticks(places, names, size=size, **LITERAL)
    for row, tick in zip(rows, ax.get_yticklabels(), strict=True):
        tick.set_fontweight("normal" if row.interval else "bold")
    ax.set_ylim(heights.sum() + 0.2 * size, -0.2 * size)
    ax.tick_params(axis="y", which="both", length=0, pad=0.7 * size)
    if logs:
        ax.set_xscale("log")
        ratio_axis(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.grid(False, axis="y")
    ax.spines["left"].set_visible(False)
    if has_columns:
        _write_columns(ax, rows, places, headings, size)
    make_room(ax)
    return finish(ax, label[:-1] if has_columns else label)


def _names(rows: list[ForestRow], width: float, size: float) -> list[str]:
    return [wrap(row.name, width, size, bold=not row.interval) for row in rows]


def _heights(names: list[str], size: float) -> np.ndarray:
    return np.array([height_of(name, size) + 0.35 * size for name in names])


def _columns(rows: list[ForestRow], headings: tuple[str, ...], size: float) -> list[float]:
    """The width of each column of figures, with the gap before it."""
    return [
        _GAP * size
        + max(
            width_of(heading, size, True), *(width_of(r.cells[at], size) for r in rows if r.cells)
        )
        for at, heading in enumerate(headings)
    ]


def _interval(ax: Axes, row: ForestRow, place: float, size: float) -> None:
    if row.interval is None:
        return
    low, estimate, high = row.interval
    colour = accent() if row.coloured else ink(ax)
    ax.hlines(place, low, high, color=colour, linewidth=1.3)
    ax.plot(
        [estimate],
        [place],
        marker=row.marker,
        linestyle="none",
        markersize=(0.7 if row.marker == "o" else 0.6) * size,
        markeredgewidth=1.1,
        markeredgecolor=colour,
        markerfacecolor=colour if row.filled else ax.get_facecolor(),
        zorder=3,
    )


def _write_columns(
    ax: Axes, rows: list[ForestRow], places: np.ndarray, headings: tuple[str, ...], size: float
) -> None:
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "color": ink(ax)}
    style |= {"size": size, "annotation_clip": False, **LITERAL}
    beside = ax.get_yaxis_transform()
    for at, edge in enumerate(np.cumsum(_columns(rows, headings, size))):
        ax.annotate(
            headings[at], (1, 1), (edge, 1), "axes fraction", va="bottom", weight="bold", **style
        )
        for row, place in zip(rows, places, strict=True):
            if row.cells and row.cells[at]:
                ax.annotate(
                    row.cells[at], (1, place), (edge, 0), beside, va="center_baseline", **style
                )
