"""All that the summary of a fit shows. Each part is worked out when it is first asked for."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import (
    blocks_table,
    decomposition_table,
    effects_table,
    mediators_table,
    ordinary_table,
    proportions_table,
)
from medformula.errors import MedformulaError
from medformula.inference.checks.likelihood import hazards_test
from medformula.inference.effects import JointTest, joint_test
from medformula.inference.testing.proportion import LOG


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    alpha: float
    scale: str = LOG
    """Of the proportion mediated."""

    @cached_property
    def effects(self) -> pd.DataFrame:
        return effects_table(self.analysis, self.alpha)

    @cached_property
    def proportions(self) -> list[tuple[float, float, float]]:
        """For each exposure column: the estimate, and the ends of its interval."""
        table = proportions_table(self.analysis, self.scale, self.alpha)
        return list(table.itertuples(index=False, name=None))

    @cached_property
    def ordinary(self) -> pd.DataFrame | None:
        """For ratios, the total of the regression without mediators, if it can be fitted."""
        with suppress(MedformulaError):
            if self.analysis.design.roles.ratio:
                return ordinary_table(self.analysis, self.alpha)
        return None

    @cached_property
    def blocks(self) -> pd.DataFrame | None:
        """None for one set of a conditional scan, whose effect is that of a block already."""
        is_split = self.analysis.splits_by_block and self.analysis.through is None
        return blocks_table(self.analysis, self.alpha) if is_split else None

    @cached_property
    def mediators(self) -> pd.DataFrame:
        return mediators_table(self.analysis)

    @cached_property
    def tested_mediators(self) -> pd.DataFrame:
        return by_evidence(mediators_table(self.analysis, True, None, self.alpha))

    @cached_property
    def hazards_p_value(self) -> float | None:
        """Of the test that the exposure's hazards are proportional; the median, if pooled."""
        if not (self.analysis.has_fits and self.analysis.design.equations.outcome.time is not None):
            return None
        p_values = []
        for each in self.analysis.fits:
            equations, rows = each.design.equations, each.estimate.by_row
            if rows is None or rows.predictor is None:
                return None
            if (drift := hazards_test(equations.likelihood(rows.predictor), equations)) is None:
                return None
            p_values.append(drift.p_value)
        return float(np.median(p_values))

    @cached_property
    def decomposition(self) -> pd.DataFrame:
        return decomposition_table(self.analysis, self.alpha)

    @cached_property
    def interaction(self) -> JointTest | None:
        """The test that no level has a mediated interaction."""
        if (parts := self.analysis.estimate.decomposition) is None:
            return None
        own = parts.of("mediated_interaction")
        return joint_test("chi2", own.values, own.covariance, own.dof.min())


def by_evidence(mediators: pd.DataFrame) -> pd.DataFrame:
    """Tested mediators, the clearest first."""
    return mediators.sort_values(["q_value", "p_value", "beta_p_value"], kind="stable")
