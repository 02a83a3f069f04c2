"""The indirect effect against ρ."""

import numpy as np
from matplotlib.axes import Axes

from medformula.analysis.sensitivity import RHO, WITHOUT, Robustness
from medformula.common.numbers import level
from medformula.report.content.labels import contrasts, variable
from medformula.report.plots.canvas import accent, finish, ink, prepare
from medformula.report.plots.coefficients import chosen_term
from medformula.report.plots.text import LITERAL, font_size, minus, shortened
from medformula.report.plots.ticks import ratio_axis


def sensitivity(found: Robustness, term: str | None = None, ax: Axes | None = None) -> Axes:
    terms, size, ratio = tuple(found.fitted.index), font_size(), found.roles.ratio
    term = terms[chosen_term(term, terms)]
    table, fitted = found.table[found.table["term"] == term], found.fitted.loc[term]
    reach = min(max(0.3, 1.6 * abs(fitted["rho_zero"])), 0.95) + 0.026
    curve = table[(table["analysis"] == RHO) & (table["rho"].abs() <= reach)]
    values = curve[["estimate", "conf_low", "conf_high"]].to_numpy().T
    estimate, low, high = np.exp(np.clip(values, -50, 50)) if ratio else values
    axes: Axes = prepare(ax, 52 * size, 34 * size)
    none = 1.0 if ratio else 0.0
    axes.fill_between(
        curve["rho"], low, high, color=accent(0.18), linewidth=0, label=f"{level(found.alpha)} CI"
    )
    axes.plot(curve["rho"], estimate, color=accent())
    axes.axhline(none, color=ink(axes, 0.5), linewidth=0.8, linestyle="--")
    axes.axvline(0, color=ink(axes, 0.3), linewidth=0.8)
    marks = {"rho_zero": ("o", "Estimate"), "rho_interval": ("D", "Interval")}
    for name, (marker, words) in marks.items():
        if fitted[name]:
            axes.plot(
                fitted[name],
                none,
                marker,
                color=ink(axes),
                label=minus(f"{words} reaches {none:g} at ρ = {fitted[name]:.2f}"),
            )
    if len(own := table[table["analysis"] == WITHOUT]):
        strongest = own.loc[own["rho"].abs().idxmax()]
        rho = np.copysign(strongest["rho"], fitted["rho_zero"])
        axes.axvline(
            rho,
            color=ink(axes, 0.7),
            linestyle=":",
            label=f"As strong as {shortened(variable(strongest['value'], found.roles), 40)}",
        )
    if ratio:
        axes.set_yscale("log")
        ratio_axis(axes.yaxis)
    axes.margins(x=0)
    legend = axes.legend(frameon=False, fontsize=0.9 * size)
    for text in legend.get_texts():
        text.set(**LITERAL)
    label = f"Indirect {ratio or 'effect'} of {contrasts(terms, found.roles)[term]}"
    return finish(
        axes, ("ρ: correlation of the errors of the mediators and the outcome",), (label,)
    )
