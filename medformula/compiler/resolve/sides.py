"""The equations once their names are looked up, and their terms by role."""

from dataclasses import dataclass

from medformula.compiler.expressions.terms import Item, Term
from medformula.language.syntax import Equation, Span


@dataclass(eq=False)
class Sides:
    """An equation, resolved."""

    equation: Equation
    left: list[Item]
    right: list[Item]
    borrows: Span | None
    """Where it uses the word `covariates` for another equation's."""


@dataclass(frozen=True)
class Terms:
    """Everything but the mediators."""

    outcome: Term
    exposures: tuple[Term, ...]
    mediator_covariates: tuple[Term, ...]
    outcome_covariates: tuple[Term, ...]

    @property
    def all(self) -> tuple[Term, ...]:
        return (self.outcome, *self.exposures, *self.mediator_covariates, *self.outcome_covariates)

    @property
    def ids(self) -> list[int]:
        return list(dict.fromkeys(id for term in self.all for id in sorted(term.ids)))
