"""Every mediator's p-value: against its effect, or along the genome."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from medformula.common.arrays import Floats
from medformula.errors import MedformulaError
from medformula.report.content.many import Tests
from medformula.report.plots.callouts import Callouts
from medformula.report.plots.canvas import MANY, accent, blank, extent, finish, ink, prepare
from medformula.report.plots.forests import effect_label
from medformula.report.plots.text import LITERAL, font_size, width_of
from medformula.report.plots.ticks import evidence_axis, ratio_axis

_EVIDENCE = ("−log10(p) of the weaker path",)
_GAP = 0.006  # of the genome, between chromosomes


def volcano(tests: Tests, top: int, ax: Axes | None = None) -> Axes:
    rows, size = tests.leading(None), font_size()
    if rows.empty:
        return blank(ax, "No mediator could be fitted.")
    if len({each.ratio is None for each in tests.roles}) > 1:
        raise MedformulaError(
            "Differences and ratios cannot share an axis. Choose one outcome, as in "
            f"plot_volcano(outcome={rows['outcome'].iloc[0]!r})."
        )
    axes: Axes = prepare(ax, 54 * size, 40 * size)
    effects = rows["estimate"].to_numpy()
    reach = 1.25 * min(np.abs(effects).max() or 1, 40 if tests.ratio else np.inf)
    scaled = np.exp if tests.ratio else np.asarray
    axes.axvline(float(scaled(0.0)), color=ink(axes, 0.3), linewidth=0.8, zorder=1)
    if tests.ratio:
        axes.set_xscale("log")
    axes.set_xlim(*scaled([-reach, reach]))
    if tests.ratio:
        ratio_axis(axes.xaxis)
    shades = np.full(len(rows), 0.25)
    return _draw(
        axes, tests, rows, scaled(effects.clip(-reach, reach)), shades, top, effect_label(tests)
    )


def manhattan(tests: Tests, places: pd.DataFrame, top: int, ax: Axes | None = None) -> Axes:
    """`places` has a `position` and an ordered `chromosome` for the mediators in its index."""
    every, size = tests.leading(None), font_size()
    rows = every.join(places, on="mediator").dropna(subset="position")
    if rows.empty:
        return blank(ax, "No mediator could be fitted.")
    axes: Axes = prepare(ax, 80 * size, 34 * size)
    chromosomes = rows["chromosome"].cat.remove_unused_categories().cat
    codes, bounds = (
        chromosomes.codes.to_numpy(),
        rows.groupby("chromosome", observed=True)["position"],
    )
    lengths = (bounds.max() - bounds.min()).to_numpy() + 1
    gap = _GAP * lengths.sum()
    starts = (lengths + gap).cumsum() - lengths
    along = starts[codes] + rows["position"].to_numpy() - bounds.min().to_numpy()[codes]
    axes.set_xlim(0, whole := starts[-1] + lengths[-1] + gap)
    # A name is left out where it would touch the one before.
    ticks, end, unit = {}, -np.inf, whole / (0.85 * extent(axes)[0])
    for middle, name in zip(starts + lengths / 2, chromosomes.categories, strict=True):
        if middle - (half := unit * (width_of(name, size) / 2 + 1)) > end:
            ticks[middle], end = name, middle + half
    axes.set_xticks(list(ticks), list(ticks.values()), size=size, **LITERAL)
    lost = every["mediator"].nunique() - rows["mediator"].nunique()
    label = "Chromosome" + f" (mediators without a position: {lost:,})" * bool(lost)
    return _draw(axes, tests, rows, along, np.where(codes % 2, 0.22, 0.55), top, label)


def _draw(
    ax: Axes, tests: Tests, rows: pd.DataFrame, x: Floats, shades: Floats, top: int, label: str
) -> Axes:
    """The `rows` are in order of evidence. Those found have colour, and the first a name."""
    y = -np.log10(np.maximum(rows["p_value"].to_numpy(), 1e-300))
    is_found, is_many = (rows["q_value"] < tests.alpha).to_numpy(), len(rows) > MANY
    for shade in np.unique(shades):
        own = ~is_found & (shades == shade)
        ax.scatter(x[own], y[own], 9, color=ink(ax, shade), linewidths=0, rasterized=is_many)
    ax.scatter(x[is_found], y[is_found], 18, color=accent(0.85), linewidths=0, rasterized=is_many)
    evidence_axis(ax, y.max(), room=0.2)
    finish(
        ax,
        (label, f"Coloured: q < {tests.alpha:g} ({is_found.sum():,} of {len(rows):,})"),
        _EVIDENCE,
    )
    if named := min(top, int(is_found.sum())):
        order = np.argsort(~is_found, kind="stable")
        names = tests.names(rows.iloc[order[:named]])
        ax.add_artist(Callouts(ax, names, np.column_stack((x, y))[order]))
    return ax
