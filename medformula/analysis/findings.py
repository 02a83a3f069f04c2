"""All that the summary of a fit shows, worked out before anything is drawn."""

from dataclasses import dataclass

import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import balanced_table, effects_table, mediators_table
from medformula.inference.proportion import Proportion, proportion_mediated
from medformula.notes import Note


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    alpha: float
    effects: pd.DataFrame
    proportions: tuple[Proportion, ...]
    """One for each exposure column."""
    mediators: pd.DataFrame
    balanced: pd.DataFrame
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, analysis: Analysis, alpha: float = 0.05) -> "Findings":
        table, effects = effects_table(analysis, alpha), analysis.estimate.effects
        shares = tuple(proportion_mediated(effects, at, alpha) for at in range(len(analysis.terms)))
        return cls(
            analysis,
            alpha,
            table,
            shares,
            mediators_table(analysis),
            balanced_table(analysis),
            analysis.notes,
        )
