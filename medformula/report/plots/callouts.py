"""Names beside points, kept clear of one another."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection

from medformula.common.arrays import Floats
from medformula.report.plots.canvas import extent, ink
from medformula.report.plots.text import LITERAL, font_size, height_of, width_of, wrap

# In points.
_STEP, _CLEAR, _SMALLEST = 4.0, 4.0, 4.0


class Callouts(Artist):
    """Names the first of `points`, and avoids covering the rest, or the lines through zero.

    It draws nothing itself: it moves its texts whenever the axes have been resized or zoomed.
    Names that find no room even in small type are hidden, the last first.
    """

    zorder = -1  # before the texts that it moves

    def __init__(self, ax: Axes, names: list[str], points: Floats) -> None:
        super().__init__()
        self._ax, self._names, self._points, self._size = ax, names, points, 0.95 * font_size()
        self._state: tuple[float, ...] = ()
        self._texts = [
            ax.text(0, 0, "", ha="center", va="center", color=ink(ax), **LITERAL) for _ in names
        ]
        self._leaders = LineCollection([], colors=[ink(ax, 0.5)], linewidths=0.6)
        ax.add_collection(self._leaders, autolim=False)
        for artist in (*self._texts, self._leaders):
            artist.set_transform(ax.transAxes)
        for each in (self, *self._texts):
            each.set_in_layout(False)
        self._arrange()

    def draw(self, renderer: RendererBase) -> None:
        self._arrange()

    def _arrange(self) -> None:
        ax, area = self._ax, np.array(extent(self._ax))
        state = (*area.round(), *ax.get_xlim(), *ax.get_ylim())
        if state == self._state:
            return
        self._state, to_axes = state, ax.transData - ax.transAxes
        points = to_axes.transform(self._points) * area
        zero = to_axes.transform((ax.get_xscale() == "log", 0)) * area
        seen = np.flatnonzero(((points >= 0) & (points <= area)).all(axis=1)[: len(self._names)])
        size = self._size * float(np.clip(area.min() / (24 * self._size), 0.7, 1))
        while True:
            names = [wrap(self._names[at], min(0.55 * area[0], 19 * size), size) for at in seen]
            halves = np.array([(width_of(n, size), height_of(n, size)) for n in names]) / 2
            centres = _place(points[seen], halves, points, zero, area)
            if len(centres) == len(seen) or size <= _SMALLEST:
                break
            size *= 0.85

        for text in self._texts:
            text.set_visible(False)
        leaders = []
        for at, name, centre, half in zip(seen, names, centres, halves, strict=False):
            self._texts[at].set(text=name, position=centre / area, fontsize=size, visible=True)
            end = np.clip(points[at], centre - half, centre + half)
            leaders.append(np.array([points[at], end]) / area)
        self._leaders.set_segments(leaders)


def _place(
    named: Floats, halves: Floats, points: Floats, zero: Floats, area: Floats
) -> list[Floats]:
    """Give each box in turn the best free centre on a grid; stop at the first that has none."""
    centres: list[Floats] = []
    for point, half in zip(named, halves, strict=True):
        spans = [np.arange(h + 2, a - h - 2, _STEP) for h, a in zip(half, area, strict=True)]
        grid = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 2)
        taken = list(zip(named, centres, halves, strict=False))
        for _, centre, other in taken:
            grid = grid[~_within(grid, centre, half + other + (3, 1))]
        if not len(grid):
            break
        ends = np.clip(point, grid - half, grid + half)
        # Costs are in points of distance. A name reads best level with its point.
        cost = np.hypot(*(ends - point).T) + 0.15 * np.abs(grid - point) @ (0.2, 1)
        cost += (np.abs(grid - zero) < half + _CLEAR) @ (12, 200)
        for each in points[:200]:
            cost += 50 * _within(grid, each, half + _CLEAR)
        for each in named:
            cost += 300 * _within(grid, each, half + _CLEAR + 2)
        for start, centre, other in taken:
            end = np.clip(start, centre - other, centre + other)
            for share in np.linspace(0.1, 0.9, 7):  # leaders should not cross names
                cost += 40 * _within(point + share * (ends - point), centre, other)
                cost += 40 * _within(grid, start + share * (end - start), half)
        centres.append(grid[cost.argmin()])
    return centres


def _within(points: Floats, centre: Floats, half: Floats) -> np.ndarray:
    return (abs(points[:, 0] - centre[0]) < half[0]) & (abs(points[:, 1] - centre[1]) < half[1])
