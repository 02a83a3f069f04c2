"""Each mediator's two coefficients, one against the other."""

import numpy as np
from matplotlib.axes import Axes

from medformula.analysis.fitted import Analysis
from medformula.common.arguments import check_count
from medformula.common.arrays import Floats
from medformula.common.wording import listing
from medformula.errors import MedformulaError
from medformula.report.content.labels import contrasts, mediator_names, outcome_name
from medformula.report.plots.callouts import Callouts
from medformula.report.plots.canvas import accent, finish, ink, prepare, say
from medformula.report.plots.text import font_size

_STEPS = 1000  # along the axis; finer than a marker in print


def mediators(
    analysis: Analysis, top: int = 8, term: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw θ̂ over β̂ for one exposure term (the first by default); name the `top` by |β̂θ̂|."""
    check_count("top", top, least=0)
    found, terms = analysis.estimate, analysis.terms
    position = chosen_term(term, terms)
    beta, theta = found.beta[position] / found.scale, found.thetas[position] * found.scale
    selected = np.flatnonzero(theta)
    order = selected[np.argsort(-np.abs(beta[selected] * theta[selected]), kind="stable")]
    leading, others = order[:top], order[top:]

    size = font_size()
    axes: Axes = prepare(ax, 52 * size, 38 * size)
    axes.axhline(0, color=ink(axes, 0.35), linewidth=0.7, zorder=1)
    axes.axvline(0, 0, 1 if len(selected) else 0.6, color=ink(axes, 0.35), linewidth=0.7, zorder=1)
    rest = _thinned(beta[theta == 0])
    ticks = axes.scatter(
        rest, np.zeros(len(rest)), s=30, marker="|", color=ink(axes, 0.3), linewidths=0.7
    )
    hollow = axes.scatter(
        beta[others], theta[others], s=20, facecolors="none", edgecolors=[accent()]
    )
    filled = axes.scatter(
        beta[leading], theta[leading], s=36, color=accent(), linewidths=0, zorder=3
    )
    axes.margins(0.12)
    kinds = {"Largest βθ": filled, "Other θ ≠ 0": hollow, "θ = 0": ticks}
    drawn = {name: marks for name, marks in kinds.items() if np.size(marks.get_offsets())}
    axes.legend(
        drawn.values(),
        drawn,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=size,
        borderaxespad=0,
        handletextpad=0.1,
        columnspacing=1,
    )
    if not len(selected):
        axes.set_ylim(-1, 1)
        axes.set_yticks([0])
    scale = f"log {ratio} " if (ratio := analysis.design.roles.ratio) else ""
    finish(
        axes,
        (
            f"β: effect of {contrasts(terms, analysis.design.roles)[terms[position]]}",
            "(in residual SDs of the mediator)",
        ),
        (
            f"θ: effect on {outcome_name(analysis.design.roles)}",
            f"({scale}per residual SD of the mediator)",
        ),
    )
    if not len(selected):
        say(axes, "The lasso selected no mediator as a predictor of the outcome: every θ is zero.")
    elif top:
        names = analysis.design.mediator_names.take(found.kept[leading])
        points = np.column_stack((beta[order], theta[order]))
        axes.add_artist(Callouts(axes, mediator_names(names, analysis.design.roles), points))
    return axes


def chosen_term(term: str | None, terms: tuple[str, ...]) -> int:
    if term is not None and (not isinstance(term, str) or term not in terms):
        raise MedformulaError(
            f"The exposure has no term {term!r}. It has {listing(map(repr, terms), 12)}."
        )
    return 0 if term is None else terms.index(term)


def _thinned(values: Floats) -> Floats:
    """One of each group of values that would be drawn on top of one another."""
    if len(values) <= _STEPS:
        return values
    steps = np.round((values - values.min()) / (np.ptp(values) or 1.0) * _STEPS)
    return values[np.unique(steps, return_index=True)[1]]
