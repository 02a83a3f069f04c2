"""What a calibration says."""

import numpy as np
import pandas as pd

from medformula.report.document import Document, Facts, Notes, Table
from medformula.report.fit import level
from medformula.report.labels import contrasts
from medformula.report.numbers import MISSING, format_number, format_share
from medformula.simulation.calibration import PLANTED, POWER, detectable_effect
from medformula.wording import listing

_SURPRISE = 0.05  # the chance that an exact test is doubted, over all the checks together


def calibration_document(table: pd.DataFrame, term: str, alpha: float, asked: int) -> Document:
    nulls, planted = table[table["scenario"] != PLANTED], table[table["scenario"] == PLANTED]
    doubts, effect = calibration_doubts(table, alpha, asked), detectable_effect(table, alpha)
    if np.isnan(effect):
        reach = f"more than {format_number(planted['effect'].max())}, the largest effect tried"
    else:
        reach = f"about {effect:.2g}"
    verdict = "do not rely on this test here" if doubts else "no failure beyond Monte Carlo error"
    worst = (
        f"{format_share(nulls['rejection_rate'].max())} false positives, and "
        f"{format_share(table[['coverage', 'direct_coverage']].min(axis=None))} coverage"
    )
    covers = ("Indirect covered", "Direct covered")
    return Document(
        "Calibration on your data",
        (
            Facts(
                (
                    ("Verdict", f"{verdict} ({asked:,} replications of each scenario)"),
                    ("Worst seen", worst),
                    (
                        "Detectable effect",
                        f"{reach} (for {contrasts([term])[term]}, with {POWER:.0%} power)",
                    ),
                )
            ),
            Notes(tuple(doubts), "Warnings", warning=True),
            Table(
                ("Paths present", "False positives", *covers),
                _rows(nulls, list(nulls["scenario"])),
                "With no mediation",
                footnote=f"False positives should be at most {100 * alpha:g}%, and coverage at "
                f"least {level(alpha)}. ± is one Monte Carlo standard error.",
            ),
            Table(
                ("Indirect effect", "Power", *covers),
                _rows(planted, [f"{each:g}" for each in planted["effect"]]),
                "With mediation planted",
                footnote="Each data set has your exposure, covariates, mediator residuals and "
                "noise, and a new outcome. The effect runs through up to five of the mediators "
                "that the exposure moves most. This checks the statistics, not the causal "
                "assumptions or the linear model.",
            ),
        ),
    )


def calibration_doubts(table: pd.DataFrame, alpha: float, asked: int) -> list[str]:
    """The rates that are worse than they should be, by more than chance."""
    from scipy.special import bdtrc

    is_null, runs = (table["scenario"] != PLANTED).to_numpy(), table["replications"].to_numpy()
    names = np.where(is_null, table["scenario"], [f"an effect of {e:g}" for e in table["effect"]])
    errors = {
        "The test rejects too often": np.where(is_null, table["rejection_rate"], 0.0),
        "The interval of the indirect effect misses too often": 1 - table["coverage"],
        "The interval of the direct effect misses too often": 1 - table["direct_coverage"],
    }
    doubts, checks = [], is_null.sum() + 2 * len(table)
    for finding, rates in errors.items():
        counts = np.round(np.nan_to_num(np.asarray(rates)) * runs).astype(int)
        if (bad := bdtrc(counts - 1, runs, alpha) < _SURPRISE / checks).any():
            doubts.append(f"{finding}, with: {listing(names[bad], 9)}.")
    if failed := int((asked - runs).sum()):
        doubts.append(f"{failed:,} simulated data sets could not be fitted, and are left out.")
    return doubts


def _rows(table: pd.DataFrame, names: list[str]) -> tuple[tuple[str, ...], ...]:
    columns = [
        [
            MISSING if np.isnan(rate) else f"{rate:.1%} ± {100 * error:.1f}"
            for rate, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
        for name in ("rejection_rate", "coverage", "direct_coverage")
    ]
    return tuple(zip(names, *columns, strict=True))
