"""The axes that a plot draws on: where they come from, their colours, and room for their labels."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from medformula.errors import MedformulaError
from medformula.report.plots.text import LITERAL, font_size, shortened, wrap

Colour = tuple[float, float, float, float]
MANY = 5000  # more points than this would bloat a PDF or an SVG, so they go in as an image
_PAD = 4  # points
_MOST_LINES = 7  # of an axis label, which is then cut to `_SHORT` characters
_SHORT = 80


class Detached(Figure):
    """A figure that pyplot knows nothing of, and that a plot may resize as if it were its own."""


def is_ours(ax: Axes | None) -> bool:
    return ax is None or isinstance(getattr(ax, "figure", None), Detached)


def prepare(ax: Any, width: float, height: float, columns: int = 1) -> Any:
    """The user's axes as they are, or new ones on a figure of this size in points."""
    inches = (width / 72, height / 72)
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(1, columns, figsize=inches, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise MedformulaError(
            f"ax must be a matplotlib Axes, as in fig, ax = plt.subplots(), not "
            f"{type(ax).__name__}. From an array of axes, pass one: ax=axes[0]."
        )
    if isinstance(ax.figure, Detached):
        ax.figure.set_size_inches(inches)
    return ax


def ink(ax: Axes, opacity: float = 1.0) -> Colour:
    """The style's colour for text. Translucent, it is a grey that suits any background."""
    return to_rgba(ax.xaxis.label.get_color(), opacity)


def accent(opacity: float = 1.0) -> Colour:
    """The style's first colour. It is the only hue, but for the two signs in a heat map."""
    return to_rgba("C0", opacity)


def extent(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def say(ax: Axes, message: str) -> None:
    """Write why there is little or nothing to see."""
    size = font_size()
    text = wrap(message, 0.7 * extent(ax)[0], size)
    place: dict[str, Any] = {"ha": "center", "va": "top", "transform": ax.transAxes}
    ax.text(0.5, 0.95, text, size=size, color=ink(ax), **place, **LITERAL)


def blank(ax: Axes | None, message: str) -> Axes:
    """In place of a plot."""
    empty: Axes = prepare(ax, 360, 120)
    empty.set_axis_off()
    say(empty, message)
    return empty


def finish(ax: Axes, x: tuple[str, ...], y: tuple[str, ...] = ()) -> Axes:
    """Label the axes, a line or more for each string, and keep all their text on the figure."""
    ax.spines[["top", "right"]].set_visible(False)
    sizes = [float(axis.label.get_fontsize()) for axis in (ax.xaxis, ax.yaxis)]
    # Wrapping depends on the size of the axes, and their size on the wrapping.
    for _ in range(4):
        before = (ax.get_xlabel(), ax.get_ylabel())
        for axis, lines, room, size in zip(
            (ax.xaxis, ax.yaxis), (x, y), extent(ax), sizes, strict=True
        ):
            text, size = fit_label(lines, room, size)
            axis.set_label_text(text, size=size, **LITERAL)
        if before == (ax.get_xlabel(), ax.get_ylabel()):
            break
        make_room(ax)
    return ax


def fit_label(lines: tuple[str, ...], room: float, size: float) -> tuple[str, float]:
    """An axis label wrapped, and its font size: smaller if it would run past three lines."""
    while True:
        text = "\n".join(wrap(line, room, size) for line in lines)
        if text.count("\n") < 3 or size <= 7:
            break
        size *= 0.9
    if text.count("\n") >= _MOST_LINES:
        text = "\n".join(wrap(shortened(line, _SHORT), room, size) for line in lines)
    return text, size


def make_room(ax: Axes) -> None:
    """Run the figure's layout; if it has none, shrink these axes alone until their text fits."""
    figure = ax.figure.figure
    engine = figure.get_layout_engine()
    if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine) and ax.get_subplotspec():
        engine.execute(figure)
        return
    room = _room(ax)
    for _ in range(2):  # the ticks change with the size
        box, used = ax.bbox, ax.get_tightbbox(for_layout_only=True) or ax.bbox
        left, bottom = box.x0 + max(room.x0 - used.x0, 0), box.y0 + max(room.y0 - used.y0, 0)
        right, top = box.x1 - max(used.x1 - room.x1, 0), box.y1 - max(used.y1 - room.y1, 0)
        if right - left < box.width / 8 or top - bottom < box.height / 8:
            return
        smaller = Bbox.from_extents(left, bottom, right, top)
        ax.set_position(smaller.transformed(ax.figure.transSubfigure.inverted()))
        ax.set_in_layout(True)  # so that a later tight_layout() still counts them


def _room(ax: Axes) -> Bbox:
    """The figure, less what the neighbours take. The gap on the right is for their labels."""
    pad, box = _PAD * ax.figure.dpi / 72, ax.bbox
    left, bottom, right, top = ax.figure.bbox.padded(-pad).extents
    for other in ax.figure.axes:
        near = other.bbox
        if other is ax or not other.get_visible():
            continue
        used = other.get_tightbbox(for_layout_only=True) or near
        if near.y0 < box.y1 and box.y0 < near.y1:
            if near.x1 <= box.x0:
                left = max(left, used.x1 + pad)
            elif near.x0 >= box.x1:
                right = min(right, box.x1, used.x0 - pad)
        elif near.x0 < box.x1 and box.x0 < near.x1:
            if near.y1 <= box.y0:
                bottom = max(bottom, used.y1 + pad)
            else:
                top = min(top, used.y0 - pad)
    return Bbox.from_extents(left, bottom, right, top)
