"""Heat maps: of mediators by models, or of a grid's joint effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.ticker import MaxNLocator

from medformula.common.arrays import Floats, Mask
from medformula.report.content.cells import signed
from medformula.report.content.many import Tests
from medformula.report.content.proportion import scale_name
from medformula.report.plots.canvas import blank, extent, finish, is_ours, make_room, prepare
from medformula.report.plots.text import LITERAL, font_size, height_of, width_of, wrap

_NAMES = 24  # the room for a name, in font sizes


def heatmap(tests: Tests, top: int, value: str | None, ax: Axes | None = None) -> Axes:
    """By default the colour is the estimate, or its z-score where the effects' units differ."""
    if tests.fitted.empty:
        return blank(ax, "Nothing could be fitted.")
    scales = {(e.ratio or e.outcome, e.exposures) for e in tests.roles}
    value = value or ("estimate" if len(scales) == 1 else "z")
    names, columns, values, is_found = _tiles(tests, top, value)
    axes, size = _axes(names, columns, 2.2 if tests.is_each else 5.5, ax)
    # A few far values would leave all the others pale.
    sizes = np.r_[np.abs(values[np.isfinite(values)]), 1e-300]
    reach = np.quantile(sizes, 0.99, method="higher")
    image = axes.pcolormesh(values, cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="w", lw=0.5)
    axes.set_facecolor("0.6")
    inks = np.where(np.abs(values) > 0.6 * reach, "white", "black")
    if tests.is_each:
        down, along = np.nonzero(is_found)
        axes.scatter(along + 0.5, down + 0.5, 1.4 * size, list(inks[is_found]), linewidths=0)
    else:
        numbers = np.exp(values) if value == "estimate" and tests.ratio else values
        for y, x in np.argwhere(np.isfinite(values)):
            text = signed(f"{numbers[y, x]:#.3g}".rstrip(".")) + " •" * bool(is_found[y, x])
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=inks[y, x], size=size)
    axes.set(xlim=(0, len(columns)), ylim=(len(names), 0))
    _colour_bar(axes, image, tests, value, "both" if sizes.max() > reach else "neither")
    make_room(axes)
    finish(
        axes, (f"Dots: q < {tests.alpha:g}" + "; grey: no value" * bool(np.isnan(values).any()),)
    )
    axes.spines[:].set_visible(False)
    return axes


def _tiles(tests: Tests, top: int, value: str) -> tuple[list[str], list[str], Floats, Mask]:
    """The names of the rows and of the columns, each tile's value, and whether it was found."""
    table, labels = tests.table, tests.labels
    side = "Mediator" if tests.is_each else labels.columns[0]
    columns = pd.Series(tests.names(table, [side]), table.index).replace("", "Indirect")
    rows = table["mediator"] if tests.is_each else labels[side]
    down = pd.Index(_leading(tests, columns, top) if tests.is_each else rows.unique())
    along, is_shown = pd.Index(columns.unique()), rows.isin(down)
    places = down.get_indexer(rows[is_shown]), along.get_indexer(columns[is_shown])
    values = np.full((len(down), len(along)), np.nan)
    values[places] = _values(table, value)[is_shown]
    is_found = np.zeros(values.shape, bool)
    is_found[places] = table["q_value"][is_shown] < tests.alpha
    names = dict(zip(rows[is_shown], labels[side][is_shown], strict=True))
    return [names[each] for each in down], along.tolist(), values, is_found


def _values(table: pd.DataFrame, value: str) -> pd.Series:
    if value == "proportion":
        return 100 * table[value].where(table["proportion_low"].notna())
    return table["estimate"] / table["std_error"] if value == "z" else table["estimate"]


def _leading(tests: Tests, columns: pd.Series, top: int) -> np.ndarray:
    """The columns' findings take turns, so that one column cannot fill the map."""
    ranked = tests.leading(None).assign(column=pd.Series(columns.factorize()[0], columns.index))
    turn = ranked.groupby("column").cumcount().where(ranked["q_value"] < tests.alpha)
    chosen = ranked["mediator"].iloc[np.argsort(turn.to_numpy(), kind="stable")].unique()[:top]
    best = ranked[ranked["mediator"].isin(chosen)].drop_duplicates("mediator")
    place = best["column"].where(best["q_value"] < tests.alpha)
    return best["mediator"].to_numpy()[np.argsort(place.to_numpy(), kind="stable")]


def _axes(
    rows: list[str], columns: list[str], least: float, given: Axes | None
) -> tuple[Axes, float]:
    """With room for all the names, and tiles at `least` so many font sizes wide; and that size."""
    size = font_size()
    if not is_ours(given):
        width, height = extent(prepare(given, 0, 0))
        size = min(size, 0.5 * height / len(rows), width / least / len(columns))
    rows = [wrap(name, _NAMES * size, size) for name in rows]
    columns = [wrap(name, _NAMES * size, size) for name in columns]
    row_length, row_depth = _largest(rows, size)
    length, depth = _largest(columns, size)
    is_level = length * len(columns) < 40 * size
    across, below = (length, depth) if is_level else (depth, length)
    width = row_length + max(max(across, least * size) * len(columns), 14 * size) + 12 * size
    ax: Axes = prepare(given, width, max(row_depth * len(rows), 16 * size) + below + 5 * size)
    ax.set_yticks(np.arange(len(rows)) + 0.5, rows, size=size, **LITERAL)
    turn = 0 if is_level else 90
    ax.set_xticks(np.arange(len(columns)) + 0.5, columns, size=size, rotation=turn, **LITERAL)
    ax.tick_params(length=0)
    ax.grid(False)
    return ax, size


def _largest(names: list[str], size: float) -> tuple[float, float]:
    """The width and the height that any of them needs."""
    width = max(width_of(name, size) for name in names) + size
    return width, max(height_of(name, size) for name in names) + 0.4 * size


def _colour_bar(ax: Axes, image: QuadMesh, tests: Tests, value: str, ends: str) -> None:
    scale = scale_name(tests.scale, next((e.ratio for e in tests.roles if e.ratio), None))
    label = {
        "estimate": f"Indirect {tests.ratio or 'effect'}",
        "proportion": "Proportion mediated (%)" + f", {scale}" * bool(scale),
        "z": "Indirect effect / standard error",
    }[value]
    shrink = min(1, 22 * font_size() / extent(ax)[1])
    bar = ax.figure.colorbar(image, ax=ax, extend=ends, shrink=shrink, aspect=18, pad=0.03)
    bar.set_label(label, size=font_size(), **LITERAL)
    bar.outline.set_visible(False)
    if value == "estimate" and tests.ratio:
        low, high = np.exp(np.clip(image.get_clim(), -50, 50))
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        ratios = [each for each in ticks if low <= each <= high]
        bar.set_ticks(np.log(ratios).tolist(), labels=[f"{ratio:g}" for ratio in ratios])
