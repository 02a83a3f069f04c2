"""Which family the options and the outcome equation ask for."""

from medformula.compiler.expressions.specials import SURVIVAL
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.sides import Terms
from medformula.equations.families import BINOMIAL, CONDITIONAL, COX, FAMILIES, GAUSSIAN, Family
from medformula.errors import MedformulaError


def choose_family(source: Source, terms: Terms) -> Family:
    is_timed = terms.outcome.special == SURVIVAL
    implied = COX if is_timed else BINOMIAL if source.case_control else GAUSSIAN
    family = FAMILIES.get(source.family or "", implied)
    if family.needs_times != is_timed:
        raise terms.outcome.span.error(
            "Surv() is the outcome of a Cox model, and of no other. "
            + (f"Leave out family={source.family!r}." if is_timed else "Write Surv(time, event).")
        )
    if source.case_control and not family.needs_two_values:
        raise MedformulaError(
            f"case_control=True needs a logistic model, not a {family.model} one. Put the case "
            "status on the left and leave out family=; for matched sets, add strata(set)."
        )
    if source.case_control and source.weights is not None:
        raise MedformulaError(
            "Weights that undo the sampling make case_control= needless, and others cannot be "
            "combined with it. Use family='binomial' with weights=."
        )
    if source.prevalence is not None and not source.case_control:
        raise MedformulaError(
            "prevalence= is for a case-control sample. Pass case_control=True too, or leave it out."
        )
    if source.prevalence is not None and terms.strata:
        raise terms.strata[0].span.error(
            "prevalence= is for unmatched samples, since matched controls do not stand for the "
            "population. Leave it out, if the outcome is rare. Otherwise weight each row by one "
            "over its chance of being sampled, with family='binomial' and no strata()."
        )
    if terms.interacts and not family.is_linear:
        raise terms.outcome.span.error(
            f"An interaction with the mediators is covered for a continuous outcome, and not in a "
            f"{family.model} model. Join the exposure and the mediators with +."
        )
    if terms.strata and source.case_control:
        return CONDITIONAL
    if terms.strata and not family.takes_strata:
        raise terms.strata[0].span.error(
            "strata() is for Cox models, and for matched sets with case_control=True. Otherwise "
            "make it a covariate, as in C(site), or pass it as cluster=."
        )
    return family
