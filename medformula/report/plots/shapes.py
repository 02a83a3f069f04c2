"""Boxes, arrows and text for a diagram, in units that are points when it is at full size."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from medformula.report.plots.canvas import Colour, extent, ink
from medformula.report.plots.text import LITERAL, height_of, width_of, wrap

Point = tuple[float, float]


class Card(NamedTuple):
    """A bold heading over plain lines."""

    heading: str
    body: str
    size: float

    @classmethod
    def of(cls, heading: str, lines: list[str], size: float, width: float) -> "Card":
        """`width` is in font sizes."""
        body = "\n".join(wrap(line, width * size, size) for line in lines)
        return cls(wrap(heading, width * size, size, bold=True), body, size)

    @property
    def width(self) -> float:
        widths = width_of(self.heading, self.size, bold=True), width_of(self.body, self.size)
        return max(widths) + 1.4 * self.size

    @property
    def height(self) -> float:
        return sum(height_of(text, self.size) for text in self[:2] if text) + 1.2 * self.size

    def at(self, middle: float, bottom: float) -> Bbox:
        return Bbox.from_bounds(middle - self.width / 2, bottom, self.width, self.height)


class _Scaled(Text):
    """Text whose size is in data units, so that it stays in its box however the axes shrink."""

    units: float

    def _rescale(self) -> None:
        if isinstance(ax := self.axes, Axes):
            self.set_fontsize(self.units * extent(ax)[0] / abs(ax.viewLim.width))

    def draw(self, renderer: Any) -> None:
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, *arguments: Any, **options: Any) -> Bbox:
        self._rescale()
        return super().get_window_extent(*arguments, **options)


def write(ax: Axes, card: Card, place: Bbox) -> None:
    top = (place.y0 + place.y1 + card.height) / 2 - 0.6 * card.size
    for words, weight in ((card.heading, "bold"), (card.body, "normal")):
        if words:
            height = height_of(words, card.size)
            text = _Scaled((place.x0 + place.x1) / 2, top - height / 2, words, **LITERAL)
            text.set(ha="center", va="center", weight=weight, color=ink(ax))
            text.set(in_layout=False, clip_on=False)
            text.units, top = card.size, top - height
            ax.add_artist(text)


def box(ax: Axes, place: Bbox, edge: Colour, fill: float = 0.0) -> None:
    shape = FancyBboxPatch((place.x0, place.y0), *place.size, "round,pad=0,rounding_size=3")
    shape.set(edgecolor=edge, facecolor=(*edge[:3], fill), linewidth=0.9)
    ax.add_patch(shape)


def arrow(
    ax: Axes, start: Point, end: Point, colour: Colour, name: str, thin: bool = False
) -> None:
    """One polygon, so that the head scales with the diagram. `name` is its id in an SVG."""
    length = float(np.hypot(*np.subtract(end, start)))
    along = np.subtract(end, start) / length
    shaft, head = (0.45, 2.6) if thin else (0.7, 3.3)
    neck = length - 1.5 - 2.4 * head
    side = np.array([(1.5, shaft), (neck, shaft), (neck, head)])
    outline = np.vstack((side, (length - 1.5, 0), side[::-1] * (1, -1)))
    corners = start + outline @ np.array([along, (-along[1], along[0])])
    ax.add_patch(Polygon(corners, facecolor=colour, linewidth=0, gid=name))
