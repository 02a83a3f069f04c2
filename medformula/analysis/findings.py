"""All that the summary of a fit shows, worked out before anything is drawn."""

from dataclasses import dataclass, replace

import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import (
    decomposition_table,
    effects_table,
    mediators_table,
)
from medformula.inference.testing.proportion import Proportion, proportion_mediated
from medformula.inference.testing.wald import JointTest, joint_test
from medformula.notes import Note


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    alpha: float
    effects: pd.DataFrame
    proportions: tuple[Proportion, ...]
    """One for each exposure column."""
    mediators: pd.DataFrame
    notes: tuple[Note, ...]
    decomposition: pd.DataFrame | None = None
    interaction: JointTest | None = None
    """The test that no level has a mediated interaction."""

    @classmethod
    def of(cls, analysis: Analysis, alpha: float = 0.05) -> "Findings":
        table, effects = effects_table(analysis, alpha), analysis.estimate.effects
        shares = tuple(proportion_mediated(effects, at, alpha) for at in range(len(analysis.terms)))
        found = cls(analysis, alpha, table, shares, mediators_table(analysis), analysis.notes)
        if (parts := analysis.estimate.decomposition) is None:
            return found
        own = parts.of("mediated_interaction")
        test = joint_test("chi2", own.values, own.covariance, own.dof.min())
        return replace(found, decomposition=decomposition_table(analysis, alpha), interaction=test)
