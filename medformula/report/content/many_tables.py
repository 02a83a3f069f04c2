"""The summary and the paper's table of many tests."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from medformula.common.numbers import BLANK, format_pvalue, format_share, level, span
from medformula.common.wording import count, listing
from medformula.inference.methods import METHODS
from medformula.inference.testing.proportion import DIFFERENCE
from medformula.notes import cautions, remarks, said
from medformula.report.content.cells import check_digits, signed, with_interval
from medformula.report.content.description import compared
from medformula.report.content.many import NOT_ADDITIVE, Tests
from medformula.report.content.model import Fact
from medformula.report.content.paper import readers_warnings
from medformula.report.content.proportion import scale_in_words, why_no_share
from medformula.report.formats.document import Document, Facts, Notes, Paragraph, Part, Table

_JOINT = "The joint fit, fit(), answers both: give it all the mediators, and not just these."
_NO_SHARE = (
    "None is given where the total effect may be zero, or where the direct and indirect effects "
    "have opposite signs."
)


def many_summary(tests: Tests, top: int) -> Document:
    parts: list[Part] = [
        Facts(facts(tests)),
        Notes(cautions(tests.notes), "Warnings", warning=True),
    ]
    if tests.is_each and tests.axes:
        parts.append(by_cell(tests))
    if len(shown := tests.leading(top)):
        parts.append(leading_table(tests, shown))
    if tests.is_each:
        parts.append(Paragraph(f"{NOT_ADDITIVE} {_JOINT}"))
    title = "Each mediator alone" if tests.is_each else "A grid of mediation models"
    return Document(title, (*parts, Notes(remarks(tests.notes))))


def facts(tests: Tests) -> tuple[Fact, ...]:
    """Those that all the cells share, and what was found."""
    cells, fitted = list(tests.used.values()), tests.fitted
    lines = [
        fact for cell in cells[:1] for fact in cell.facts if all(fact in e.facts for e in cells)
    ]
    if axes := [axis.capitalize() for axis in tests.axes]:
        sizes = (f"{axis.lower()} ({tests.labels[axis].nunique():,})" for axis in axes)
        lines.insert(0, ("Grid", f"{count(len(tests.cell_names), 'model')}, by {listing(sizes)}"))
    if not len(fitted):
        return tuple(lines)
    if tests.is_each:
        used = ["maximum likelihood" if each.ratio else "least squares" for each in tests.roles]
    else:
        used = [METHODS[name].title for name in fitted["method"]]
    errors = dict.fromkeys(cell.errors for cell in cells)
    found = fitted[fitted["q_value"] < tests.alpha]
    number = count(len(found), "indirect effect")
    if tests.is_each:
        number = count(found["mediator"].nunique(), "mediator")
        number += f", in {count(len(found), 'test')}," * (len(found) > found["mediator"].nunique())
    rule = "AdaFilter" if tests.is_each else "Benjamini–Hochberg"
    return (
        *lines,
        ("Rows", f"{span(fitted['nobs'])} used of {cells[0].rows_given:,}"),
        ("Method", f"{listing(dict.fromkeys(used))}; {listing(errors, 2)}"),
        ("Found", f"{number} with q below {tests.alpha:g} ({rule}, {tests.family_of_tests})"),
    )


def by_cell(tests: Tests) -> Table:
    table = tests.table.assign(
        found=tests.table["mediator"].where(tests.table["q_value"] < tests.alpha)
    )
    cells = table.groupby("cell", sort=False).agg(rows=("nobs", "max"), found=("found", "nunique"))
    columns = {
        "Model": [tests.cell_names[at] for at in cells.index],
        "Rows": _counts(cells["rows"]),
        "Events": _counts(tests.cells[at].n_events for at in cells.index),
        "Mediators found": _counts(cells["found"].where(cells["rows"].notna())),
    }
    if set(columns["Events"]) == {BLANK}:
        del columns["Events"]
    return _table(columns, 1, "By model", [], ())


def _counts(values: Iterable[Any], style: str = ",") -> list[str]:
    return [BLANK if pd.isna(each) else format(int(each), style) for each in values]


def leading_table(tests: Tests, shown: pd.DataFrame, digits: int | None = None) -> Table:
    """It has few columns, to fit a screen or an upright page."""
    shares = _shares(shown)
    columns = {
        "Mediator" if tests.is_each else "Model": tests.names(shown),
        _indirect(tests): _effects(tests, shown, "estimate", "conf", digits),
        "Proportion": [each.partition(" (")[0] for each in shares],
        "q": list(map(format_pvalue, shown["q_value"])),
    }
    title = f"{'Leading mediators' if tests.is_each else 'Indirect effects'}, for {tests.exposure}"
    footnote = [*about_scales(tests), *_about_rest(tests, shares)]
    return _table(columns, 1, title, footnote, tuple(shown["q_value"] < tests.alpha))


def paper_table(tests: Tests, top: int | None, digits: int | None) -> Document:
    """With all the rows, those without a fit come last."""
    check_digits(digits)
    shown, interval = tests.leading(top), f"({level(tests.alpha)} CI)"
    if top is None:
        shown = pd.concat([shown, tests.table.drop(shown.index)])
    shown = shown.sort_values("cell", kind="stable")
    columns: dict[str, Any] = dict(tests.labels.loc[shown.index].items())
    names, is_marked = len(columns), shown["note"] != ""
    last = "Mediator" if tests.is_each else list(columns)[-1]
    columns[last] = columns[last].where(~is_marked, columns[last] + " †")
    columns["n"] = _counts(shown["nobs"].tolist(), "d")
    if tests.is_each:
        columns[f"β {interval}"] = _effects(
            tests, shown, "beta", "beta_conf", None, are_ratios=False
        )
        columns[f"θ{' as a ratio' * bool(tests.ratio)} {interval}"] = _effects(
            tests, shown, "theta", "theta_conf", digits
        )
    columns[_indirect(tests)] = _effects(tests, shown, "estimate", "conf", digits)
    if not tests.is_each:
        for effect in ("direct", "total"):
            cells = _effects(tests, shown, effect, f"{effect}_conf", digits)
            columns[f"{effect.capitalize()} {interval}"] = cells
    columns[f"Proportion mediated {interval}"] = shares = _shares(shown)
    for name in ("p", "q"):
        columns[f"{name}-value"] = list(map(format_pvalue, shown[f"{name}_value"].tolist()))
    footnote = [*described(tests), *about_scales(tests), *_about_rest(tests, shares)]
    if tests.is_each:
        ratios = " (as a ratio, where the effects are)" * any(each.ratio for each in tests.roles)
        footnote.append(f"β is in the mediator's units, and θ{ratios} is for one of those units.")
        footnote.append(NOT_ADDITIVE)
    if is_marked.any():
        footnote.append("† It has a warning, or could not be fitted.")
    title = f"Indirect effects of {tests.exposure} on {tests.outcome}"
    table = _table(columns, names, title + ", through each mediator" * tests.is_each, footnote, ())
    return Document("", (table, readers_warnings(tests.notes, *tests.roles)))


def described(tests: Tests) -> list[str]:
    """What was fitted, for a table's footnote and for the methods."""
    if not len(tests.fitted):
        return []
    sentences = {tests.cell_names[at]: cell.description for at, cell in tests.used.items()}
    return [*compared(sentences, tests.briefly), *tests.about_tests()]


def _table(
    columns: dict[str, Any], names: int, title: str, footnote: list[str], bold: tuple[bool, ...]
) -> Table:
    rows = tuple(zip(*map(list, columns.values()), strict=True))
    emphasis = tuple(at for at, is_bold in enumerate(bold) if is_bold)
    return Table(tuple(columns), rows, title, names, " ".join(footnote), emphasis)


def _indirect(tests: Tests) -> str:
    scale = tests.ratio if tests.ratio and " or " not in tests.ratio else "effect"
    return f"Indirect {scale} ({level(tests.alpha)} CI)"


def _effects(
    tests: Tests,
    rows: pd.DataFrame,
    name: str,
    ends: str,
    digits: int | None,
    are_ratios: bool = True,
) -> list[str]:
    values = rows[[name, f"{ends}_low", f"{ends}_high"]].to_numpy(float).tolist()
    ratios = tests.ratios(rows) if are_ratios else [None] * len(rows)
    is_mixed = len({each.ratio for each in tests.roles}) > 1
    cells = []
    for own, ratio in zip(values, ratios, strict=True):
        text = with_interval(*own, are_logs=bool(ratio), digits=digits)
        cells.append(f"{_initials(ratio)} {text}" if is_mixed and ratio and text != BLANK else text)
    return cells


def _initials(ratio: str) -> str:
    return f"{ratio[0].upper()}R"


def _shares(rows: pd.DataFrame) -> list[str]:
    values = rows[["proportion", "proportion_low", "proportion_high"]].to_numpy(float).tolist()
    return [
        BLANK if why_no_share(own) else "{} ({} to {})".format(*map(signed, map(format_share, own)))
        for own in values
    ]


def about_scales(tests: Tests) -> Iterator[str]:
    ratios = dict.fromkeys(each.ratio for each in tests.roles)
    if len(ratios) > 1:
        scales = listing(f"{e}s ({_initials(e)})" if e else "differences" for e in ratios)
        yield f"Each outcome's effects are on its own scale: {scales}."
    ratio = next(filter(None, ratios), None)
    yield scale_in_words(tests.scale, ratio)
    if None in ratios and ratio and tests.scale != DIFFERENCE:
        yield "For a difference, it is the indirect effect over the total."


def _about_rest(tests: Tests, shares: list[str]) -> Iterator[str]:
    """From the proportions of the rows that are shown."""
    if BLANK in shares:
        yield _NO_SHARE
    if len(shares) < len(tests.fitted):
        yield f"The {len(shares):,} clearest of {len(tests.fitted):,} are shown."


_MEANINGS = {
    "term": "The exposure's term",
    "nobs": "The number of rows used",
    "beta": "The exposure's effect on the mediator",
    "theta": "The effect of one unit of the mediator on the outcome; for a ratio, its log",
    "estimate": "The effect; for a ratio, its log",
    "conf_low": "The lower end of its interval, not adjusted",
    "conf_high": "The upper end",
    "direct": "The effect that does not pass through this mediator",
    "total": "The indirect and the direct effect together",
    "proportion": "The proportion mediated; it has no interval if the total effect may be zero",
    "p_value": "Not adjusted",
    "q_value": "Report those below 0.05, for a false discovery rate of 5%",
}


def key_sheet(tests: Tests, figures: pd.DataFrame) -> pd.DataFrame:
    """What goes with the figures at full precision, in a workbook."""
    key = [(name, meaning) for name, meaning in _MEANINGS.items() if name in figures]
    key += [("Method", sentence) for sentence in (*described(tests), *about_scales(tests))]
    key += [("Note", note) for note in said(tests.notes)]
    return pd.DataFrame(key, columns=["column", "meaning"])
