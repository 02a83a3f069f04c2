"""A design and its fit, kept together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from medformula.analysis.request import Request
from medformula.common.arrays import Progress
from medformula.compiler import Design
from medformula.inference import Estimate, Options, estimate
from medformula.inference.checks.fit import fit_notes
from medformula.inference.covariance import allows_for_leverage
from medformula.notes import Note


@dataclass(frozen=True)
class Analysis:
    """A design, how it was fitted, and the numbers."""

    design: Design
    options: Options
    estimate: Estimate

    @classmethod
    def run(cls, design: Design, request: Request, progress: Progress | None = None) -> "Analysis":
        options = request.options_for(design.equations)
        return cls(
            design,
            options,
            estimate(design.mediators, design.equations, options, progress=progress),
        )

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        design = self.design
        own = fit_notes(self.estimate, design.equations, self.options, design.mediator_names)
        return (*design.notes, *own)

    @property
    def nobs(self) -> int:
        return len(self.design.equations.rows)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.equations.terms

    @property
    def mediator_names(self) -> pd.Index:
        """The mediators that were used."""
        return self.design.mediator_names.take(self.estimate.kept)

    @property
    def block_sizes(self) -> list[int]:
        """The number of mediators used in each block."""
        blocks = self.design.mediator_blocks[self.estimate.kept]
        return np.bincount(blocks, minlength=len(self.design.roles.blocks)).tolist()

    @property
    def n_clusters(self) -> int | None:
        return self.design.equations.sampling.n_clusters

    @property
    def allows_for_leverage(self) -> bool:
        found = self.estimate
        return allows_for_leverage(
            self.options,
            found.method,
            len(found.kept),
            self.design.equations.for_outcome.dof,
            found.design_effect,
        )

    @property
    def cov_type(self) -> str:
        return "cluster" if self.n_clusters else "HC1" if self.options.robust else "nonrobust"
