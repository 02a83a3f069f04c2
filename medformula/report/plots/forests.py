"""Forest plots of a fit's effects, of a scan's leading sets, and of many tests."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from medformula.common.arguments import check_alpha, check_count
from medformula.common.numbers import format_pvalue, level
from medformula.compiler import Roles
from medformula.report.content.cells import estimate_cells, with_interval
from medformula.report.content.labels import contrasts, outcome_name
from medformula.report.content.many import Tests
from medformula.report.content.scan import leading_sets
from medformula.report.plots.canvas import blank
from medformula.report.plots.rows import ForestRow, forest
from medformula.report.plots.text import minus

_MARKERS = {"indirect": "o", "direct": "s", "total": "D"}


def effects(
    table: pd.DataFrame,
    roles: Sequence[Roles],
    alpha: float = 0.05,
    ax: Axes | None = None,
    digits: int | None = None,
) -> Axes:
    """Draw a result's or a comparison's `tidy()`, whose intervals have the level 1 − `alpha`."""
    check_alpha(alpha)
    table, outcome = _labelled(table, digits, *roles), outcome_name(*roles)
    several, compared = table["term"].nunique() > 1, "model" in table
    rows = []
    for term, of_term in table.groupby("term", sort=False):
        if several and not compared:
            rows.append(ForestRow(term))
        for effect, group in of_term.groupby("effect", sort=False):
            name = effect.capitalize()
            if compared:
                rows.append(ForestRow(f"{name}: {term}" if several else name))
            rows += [
                ForestRow(
                    each.model if compared else name,
                    (each.conf_low, each.estimate, each.conf_high),
                    (each.text,),
                    _MARKERS[effect],
                    coloured=effect == "indirect",
                )
                for each in group.itertuples()
            ]
    ratio, of = _ratio(*roles), "" if several else f" of {table['term'].iloc[0]}"
    scale = f", as {ratio}" if ratio else " (ratios as logs)" * any(each.ratio for each in roles)
    label = f"Effect{of} on {outcome}{scale}", _bars(alpha)
    return forest(rows, (_heading(alpha, ratio),), label, ax, logs=bool(ratio))


def scan_forest(
    table: pd.DataFrame,
    roles: Roles,
    top: int = 15,
    alpha: float = 0.05,
    ax: Axes | None = None,
    digits: int | None = None,
) -> Axes:
    """Draw the `top` sets of a scan's `tidy()`, filled where the adjusted p is below `alpha`."""
    check_count("top", top)
    check_alpha(alpha)
    shown = leading_sets(table, top)
    if shown.empty:
        return blank(ax, "No set could be fitted.")
    shown, outcome = _labelled(shown, digits, roles), outcome_name(roles)
    several, rows = shown["term"].nunique() > 1, []
    for name, group in shown.groupby("set", sort=False):
        p_value = group["p_adjusted"].iloc[0]
        found, p_text = bool(p_value < alpha), minus(format_pvalue(p_value))
        if several:
            rows.append(ForestRow(name, cells=("", p_text)))
        rows += [
            ForestRow(
                each.term if several else name,
                (each.conf_low, each.estimate, each.conf_high),
                (each.text, "" if several else p_text),
                coloured=found,
                filled=found,
            )
            for each in group.itertuples()
        ]
    label = "Indirect effect" if several else f"Indirect effect of {shown['term'].iloc[0]}"
    scale = f", as {roles.ratio}" if roles.ratio else ""
    key = f"Filled: adjusted p < {alpha:g}"
    return forest(
        rows,
        (_heading(alpha, roles.ratio), "Adj. p"),
        (f"{label} on {outcome}{scale}", key, _bars(alpha)),
        ax,
        logs=bool(roles.ratio),
    )


def leading_forest(
    tests: Tests, top: int, ax: Axes | None = None, digits: int | None = None
) -> Axes:
    """Draw the `top` indirect effects, filled where q is below the level."""
    shown, alpha, ratio = tests.leading(top), tests.alpha, tests.ratio
    if shown.empty:
        return blank(ax, "Nothing could be fitted.")
    rows = []
    for name, each in zip(tests.names(shown), shown.itertuples(), strict=True):
        text = with_interval(
            each.estimate, each.conf_low, each.conf_high, are_logs=bool(ratio), digits=digits
        )
        cells = text, minus(format_pvalue(each.q_value))
        interval, is_found = (each.conf_low, each.estimate, each.conf_high), each.q_value < alpha
        rows.append(ForestRow(name, interval, cells, coloured=is_found, filled=is_found))
    headings = f"{'Ratio' if ratio else 'Estimate'} ({level(alpha)} CI)", "q"
    label = effect_label(tests), f"Filled: q < {alpha:g}", _bars(alpha)
    return forest(rows, headings, label, ax, logs=bool(ratio))


def effect_label(tests: Tests) -> str:
    has_ratios = any(each.ratio for each in tests.roles)
    scale = f", as {tests.ratio}" if tests.ratio else " (ratios as logs)" * has_ratios
    return f"Indirect effect of {tests.exposure} on {tests.outcome}{scale}"


def _ratio(*roles: Roles) -> str | None:
    """What the axis shows, if every model has ratios."""
    names = dict.fromkeys(each.ratio or "" for each in roles)
    return " or ".join(names) if all(names) else None


def _labelled(table: pd.DataFrame, digits: int | None, *roles: Roles) -> pd.DataFrame:
    texts = [
        minus(f"{estimate} {interval}")
        for estimate, _, interval in estimate_cells(table, _ratio(*roles), digits)
    ]
    return table.assign(text=texts, term=table["term"].map(contrasts(table["term"], *roles)))


def _heading(alpha: float, ratio: str | None) -> str:
    return f"{'Ratio' if ratio else 'Estimate'} [{level(alpha)} CI]"


def _bars(alpha: float) -> str:
    return f"Bars: {level(alpha)} CI"
