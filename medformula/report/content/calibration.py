"""What a calibration says."""

import numpy as np
import pandas as pd

from medformula.common.numbers import BLANK, format_number, format_share, level, span
from medformula.notes import cautions, remarks
from medformula.report.content.labels import contrasts
from medformula.report.formats.document import Document, Facts, Notes, Table
from medformula.simulation.verdict import POWER, Trials, Verdict

_NEIGHBOURS = (
    " The last two are the hardest: the outcome depends on mediators that the exposure leaves "
    "alone, while it moves others that correlate with them."
)


def calibration_document(trials: Trials, found: Verdict) -> Document:
    nulls, planted = found.nulls, found.planted
    table, term, alpha = trials.table, trials.term, trials.alpha
    label = trials.label or contrasts([term])[term]
    doubts, effect = cautions(found.notes), found.detectable_effect
    if np.isnan(effect):
        reach = f"more than {format_number(planted['effect'].max())}, the largest effect tried"
    else:
        reach = f"about {effect:.2g}"
    if doubts:
        verdict = "do not rely on this test here"
    elif found.is_clear:
        verdict = "no failure beyond Monte Carlo error"
    else:
        verdict = (
            f"inconclusive: errors at {200 * alpha:g}% are not ruled out; ask for more replications"
        )
    worst = (
        f"{format_share(nulls['rejection_rate'].max())} false positives, and "
        f"{format_share(table[['coverage', 'direct_coverage']].min(axis=None))} coverage"
    )
    scale = f", as a log {trials.ratio}" if trials.ratio else ""
    covers = ("Indirect covered", "Direct covered")
    return Document(
        "Calibration on your data",
        (
            Facts(
                (
                    (
                        "Verdict",
                        f"{verdict} ({span(table['replications'])} replications of each scenario)",
                    ),
                    ("Worst seen", worst),
                    (
                        "Detectable effect",
                        f"{reach}{scale} (for {label}, with {POWER:.0%} power)",
                    ),
                )
            ),
            Notes(doubts, "Warnings", warning=True),
            Table(
                ("Paths present", "False positives", *covers),
                _rows(nulls, list(nulls["scenario"])),
                "With no mediation",
                footnote=f"False positives should be at most {100 * alpha:g}%, and coverage at "
                f"least {level(alpha)}. ± is one Monte Carlo standard error."
                + _NEIGHBOURS
                * (not trials.superseded),
            ),
            Table(
                (f"Indirect effect{scale}", "Power", *covers),
                _rows(planted, [f"{each:g}" for each in planted["effect"]]),
                "With mediation planted",
                footnote="Each data set has your exposure, covariates, mediator residuals and "
                "noise, and a new outcome. The effect runs through up to five of the mediators "
                "that the exposure moves most. This checks the statistics, not the causal "
                "assumptions or the form of the model.",
            ),
            Notes(remarks(found.notes)),
        ),
    )


def _rows(table: pd.DataFrame, names: list[str]) -> tuple[tuple[str, ...], ...]:
    columns = [
        [
            BLANK if np.isnan(rate) else f"{rate:.1%} ± {100 * error:.1f}"
            for rate, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
        for name in ("rejection_rate", "coverage", "direct_coverage")
    ]
    return tuple(zip(names, *columns, strict=True))
