"""Checks against a law: a fit's residuals, and a scan's p-values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from medformula.analysis.fitted import Analysis
from medformula.errors import MedformulaError
from medformula.report.content.labels import outcome_name
from medformula.report.content.many import Tests
from medformula.report.plots.canvas import MANY, accent, extent, finish, ink, prepare, say
from medformula.report.plots.text import font_size, wrap
from medformula.report.plots.ticks import evidence_axis


def residuals(analysis: Analysis, ax: Any = None) -> Any:
    """Draw residual against fitted and a normal QQ plot on two axes, or the first on one."""
    if isinstance(ax, Axes):
        return _against_fitted(analysis, ax)
    size = font_size()
    given = prepare(None, 56 * size, 26 * size, columns=2) if ax is None else ax
    pair = np.array(given, dtype=object).ravel()
    if len(pair) != 2 or not all(isinstance(each, Axes) for each in pair):
        raise MedformulaError(
            "ax must be one matplotlib Axes, or two, as in fig, ax = plt.subplots(1, 2)."
        )
    (_by_tenths if analysis.design.roles.ratio else _normal_qq)(analysis, pair[1])
    _against_fitted(analysis, pair[0])
    return pair


def _against_fitted(analysis: Analysis, ax: Axes) -> Axes:
    residual, predictor = analysis.estimate.residual, _predictor(analysis)
    ax.axhline(0, **_guide(ax))
    if predictor is not None:
        _points(ax, predictor - predictor.mean(), residual)
        return finish(ax, ("Linear predictor, centred",), ("Observed − expected",))
    _points(ax, analysis.design.equations.outcome.values - residual, residual)
    return finish(ax, (f"Fitted {outcome_name(analysis.design.roles)}",), ("Residual",))


def _predictor(analysis: Analysis) -> np.ndarray | None:
    return analysis.estimate.by_row.predictor if analysis.estimate.by_row else None


def _by_tenths(analysis: Analysis, ax: Axes) -> Axes:
    """Residuals of events are not normal, so their sums are checked instead."""
    observed, residual = analysis.design.equations.outcome.values, analysis.estimate.residual
    tenths = np.array_split(np.argsort(np.asarray(_predictor(analysis))), 10)
    seen, missed = (
        np.array([each[rows].sum() for rows in tenths]) for each in (observed, residual)
    )
    _points(ax, seen - missed, seen)
    ax.axline((0, 0), slope=1, **_guide(ax))
    return finish(ax, ("Expected events, by tenth",), ("Observed events",))


def _normal_qq(analysis: Analysis, ax: Axes) -> Axes:
    residual = np.sort(analysis.estimate.residual)
    expected = ndtri((np.arange(len(residual)) + 0.5) / len(residual))
    _points(ax, expected, (residual - residual.mean()) / residual.std())
    ax.plot(expected[[0, -1]], expected[[0, -1]], **_guide(ax))
    return finish(ax, ("Normal quantile",), ("Standardised residual",))


def scan_qq(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each fitted set's p-value against that expected if no set mediates."""
    return _qq({"": table.drop_duplicates("set")["p_value"]}, "set", ax)


def paths_qq(tests: Tests, ax: Axes | None = None) -> Axes:
    """The two paths apart: the larger of their p-values is far from uniform where both are null."""
    fitted = tests.fitted
    paths = {
        "β: exposure → mediator": fitted["beta_p_value"],
        "θ: mediator → outcome": fitted["theta_p_value"],
    }
    return _qq(paths, "mediator", ax)


def _qq(series: dict[str, pd.Series], noun: str, ax: Axes | None) -> Axes:
    """All the `series` have the same number of p-values."""
    size = font_size()
    axes: Axes = prepare(ax, 34 * size, 32 * size)
    p_values = np.sort([each.dropna().to_numpy(float) for each in series.values()])
    labels = ("Expected −log10(p)",), ("Observed −log10(p)",)
    if not (n := p_values.shape[1]):
        say(finish(axes, *labels), f"No {noun} could be fitted.")
        return axes

    ranks = np.arange(1, n + 1)
    expected = -np.log10(ranks / (n + 1))
    # The k-th smallest of n uniform values follows a beta law. The band is smooth in log k.
    some = np.geomspace(1, n, 200)
    along = -np.log10(some / (n + 1))
    high, low = (-np.log10(betaincinv(some, n + 1 - some, tail)) for tail in (0.025, 0.975))
    band = wrap(f"95% band for independent null {noun}s", 0.6 * extent(axes)[0], 0.9 * size)
    axes.fill_between(along, low, high, color=ink(axes, 0.12), linewidth=0, label=band)
    axes.plot([0, expected[0]], [0, expected[0]], **_guide(axes))

    highest = max(-np.log10(p_values[p_values > 0].min(initial=1)), high[0])
    colours = [accent(), ink(axes)][: len(series)][::-1]
    for name, own, colour, marker in zip(series, p_values, colours, "os", strict=False):
        zero = own == 0
        style = {"label": name, "color": (*colour[:3], 0.7), "marker": marker}
        _points(axes, expected[~zero], -np.log10(own[~zero]), **style)
        if zero.any():
            above = np.full(zero.sum(), 1.1 * highest)
            axes.scatter(
                expected[zero], above, marker="^", color=colour, label="p = 0, off the scale"
            )
    if len(series) > 1:
        evidence_axis(axes, 1.1 * highest, room=0.25)
    else:
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])  # room for the legend
    axes.set_xlim(left=0)
    axes.legend(loc="upper left", frameon=False, fontsize=0.9 * size).set_in_layout(False)
    return finish(axes, *labels)


def _points(ax: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    style.setdefault("color", accent(0.7))
    ax.scatter(x, y, s=16, linewidths=0, zorder=2, rasterized=len(x) > MANY, **style)


def _guide(ax: Axes) -> dict[str, Any]:
    return {"color": ink(ax, 0.6), "linewidth": 0.8, "linestyle": "--", "zorder": 1}
