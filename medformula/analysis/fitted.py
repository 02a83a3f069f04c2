"""A design and its fit, kept together."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from medformula.analysis.adjustment import adjustment_notes
from medformula.analysis.request import Request
from medformula.analysis.separation import covariate_levels, naming_levels
from medformula.common.arrays import Floats, Ints, Progress
from medformula.common.memory import explaining_memory
from medformula.compiler import Design
from medformula.equations import Equations, Estimand
from medformula.errors import MedformulaError, SourceError
from medformula.inference import Block, Estimate, Options, estimate
from medformula.inference.batched import plain_estimates
from medformula.inference.checks.fit import fit_notes
from medformula.inference.checks.rows import decisive_rows, have_no_strong_row
from medformula.inference.checks.shapes import beyond_a_shift
from medformula.inference.checks.shares import cannot_cancel, constant_sums
from medformula.inference.latent import with_factors
from medformula.inference.variance.parts import allows_for_leverage
from medformula.mediators import Chosen
from medformula.notes import Note, outcomes
from medformula.notes import fit as say


@dataclass(frozen=True, eq=False)
class Pooling:
    n_fits: int
    missing: Floats
    """The fraction of missing information, for each row of effects."""
    notes: tuple[Note, ...]
    copies: tuple["Analysis", ...] = ()
    """The fits themselves; none in what an earlier release stored."""


@dataclass(frozen=True)
class Analysis:
    """A design, how it was fitted, and the numbers."""

    design: Design
    options: Options
    estimate: Estimate
    through: int | None = None
    """The block to which the indirect effect is confined, given the others."""
    pooling: Pooling | None = None
    """If the effects are those of several fits together. The design is then the first one's."""
    is_screened: bool = False
    """Whether it is known that no row is decisive, and that no mediators sum to a constant."""

    @classmethod
    def run(cls, design: Design, request: Request, progress: Progress | None = None) -> "Analysis":
        return cls.of(design, request.options_for(design.equations), None, progress)

    @classmethod
    @explaining_memory()
    def of(
        cls, design: Design, options: Options, through: int | None, progress: Progress | None = None
    ) -> "Analysis":
        equations = with_factors(design.mediators, design.equations, options.latent)
        block = None if through is None else Block(design.mediator_blocks, through)
        with naming_levels(design):
            found = estimate(design.mediators, equations, options, block, progress)
        return cls(replace(design, equations=equations), options, found, through)

    def refit(
        self, *, rows: Ints | None = None, without: str | None = None, **changes: Any
    ) -> "Analysis":
        """Fit again on some `rows`, `without` a covariate, or with `changes` to the options."""
        design = self.design
        equations = design.equations.without_factors()
        if rows is not None:
            design = replace(
                design, mediators=Chosen(design.mediators, rows=rows).held(), covariates=()
            )
            equations = equations.on_rows(rows)
        if without is not None:
            equations = equations.without_covariate(without)
        options = replace(self.options, **changes)
        return self.of(replace(design, equations=equations), options, self.through)

    @classmethod
    def together(cls, designs: Sequence[Design], options: Options) -> list["Analysis | None"]:
        """Of designs that differ in their mediators alone. None is one for the general route."""
        stack = np.array([design.mediators.whole() for design in designs], np.float64)
        apart = cannot_cancel(stack)
        fits = plain_estimates(stack, designs[0].equations, options)
        made = [found for found in fits if found]
        calm = iter(have_no_strong_row(made) if made else ())
        return [
            None
            if found is None
            else cls(design, options, found, is_screened=next(calm) and is_apart)
            for design, found, is_apart in zip(designs, fits, apart, strict=True)
        ]

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        own = self.pooling.notes if self.pooling else self._notes_of_fit()
        superseded = self.estimate.superseded
        return (*superseded, *(note for note in own if note not in superseded))

    def _notes_of_fit(self) -> tuple[Note, ...]:
        design, found = self.design, self.estimate
        separated = outcomes.separating_covariate
        own = fit_notes(found, design.equations, self.options, design.mediator_names)
        named = (separated(covariate_levels(design)) if n == separated() else n for n in own)
        general = (*design.notes, *named)
        if self.is_screened:
            return general
        try:
            return (*general, *self._notes_on_mediators())
        except SourceError as error:
            return (*general, say.not_checked(str(error)))

    def _notes_on_mediators(self) -> tuple[Note, ...]:
        """Those that need their values."""
        design, found = self.design, self.estimate
        mediators, equations, names = design.mediators, design.equations, design.mediator_names

        def without(rows: Ints) -> Estimate:
            return self.refit(rows=np.delete(np.arange(self.nobs), rows)).estimate

        def label(rows: Ints) -> tuple[str, ...]:
            return tuple(map(str, design.row_labels().take(rows)))

        through = self.through
        if found.superseded:  # set like against like
            with suppress(MedformulaError):
                found = self.refit().estimate
        return (
            *(replace(self, estimate=found).adjustment_notes() if through is None else ()),
            *beyond_a_shift(self.estimate, mediators, equations, names),
            *decisive_rows(found, mediators, equations, without, label),
            *(
                ()
                if design.roles.has_log_ratios
                else constant_sums(mediators, design.mediator_blocks, names)
            ),
            *(() if through is None else [say.given_the_others(design.roles.blocks[through][0])]),
        )

    def adjustment_notes(self) -> list[Note]:
        def adjusted(equations: Equations) -> Estimate:
            return self.of(replace(self.design, equations=equations), self.options, None).estimate

        return list(adjustment_notes(self.design, self.estimate, adjusted))

    @property
    def has_fits(self) -> bool:
        return not self.pooling or bool(self.pooling.copies)

    @property
    def fits(self) -> tuple["Analysis", ...]:
        """The fit of each imputed copy, or else this one alone."""
        if not self.has_fits:
            raise MedformulaError(
                "This was pooled by an earlier release, which kept only the effects. Pool it again."
            )
        return self.pooling.copies if self.pooling else (self,)

    @property
    def marks(self) -> dict[str, list[Any]]:
        """What tells it from other fits. Other clusters leave the estimates, but not the errors."""
        effects, blocks = self.estimate.effects, self.design.roles.blocks
        return {
            "fit": effects.values.tolist(),
            "fit_errors": effects.std_errors.tolist(),
            "fit_blocks": [f"{name} = {definition}" for name, definition in blocks],
        }

    @property
    def residual_dof(self) -> float:
        return min(each.design.equations.for_outcome.dof for each in self.fits)

    @property
    def has_single_mediators(self) -> bool:
        """Imputed copies have them only if all used the same ones."""
        kept = self.estimate.kept
        return self.has_fits and all(np.array_equal(kept, e.estimate.kept) for e in self.fits)

    @property
    def n_mediators(self) -> int:
        """The number that the indirect effect passes through."""
        return len(self.estimate.kept) if self.through is None else self.block_sizes[self.through]

    @property
    def nobs(self) -> int:
        return len(self.design.equations.rows)

    @property
    def n_tests(self) -> int:
        """The number that a Bonferroni test is corrected for."""
        variables = self.design.equations.variables
        return len(set(variables)) if self.options.test == "auto" and variables else len(self.terms)

    @property
    def splits_by_block(self) -> bool:
        """Whether there are several blocks, and a method for each one's effect."""
        equations = self.design.equations
        refused = (
            equations.sampling.estimand is Estimand.DIFFERENCE and self.estimate.method.penalised
        )
        refused = refused or equations.interacts or bool(self.chain_refusal)
        return len(self.design.roles.blocks) > 1 and self.has_single_mediators and not refused

    @property
    def chain_refusal(self) -> str | None:
        """Why the indirect effect of a chain cannot be split, if it cannot."""
        family = self.design.equations.outcome.family
        if self.design.roles.is_chain and self.options.latent:
            return (
                "The factors of latent= hold part of a chain's later blocks, so they would distort "
                "the earlier blocks' effects. Leave it out, or use the joint effect, which holds."
            )
        if self.design.roles.is_chain and self.estimate.method.penalised and not family.is_linear:
            return (
                f"In a {family.model} model, a chain can be split only if the mediators are few "
                "enough for maximum likelihood: leaving a block out changes a ratio even if "
                "nothing passes through it. Use fewer mediators, or the joint effect, which holds."
            )
        return None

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
            found.method.penalised,
            len(found.kept),
            self.design.equations,
            found.design_effect,
        )

    @property
    def cov_type(self) -> str:
        return "cluster" if self.n_clusters else "HC1" if self.options.robust else "nonrobust"
