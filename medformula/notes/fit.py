"""Notes on a fit."""

from medformula.common.numbers import format_share
from medformula.common.wording import count, listing
from medformula.notes.adjustment import from_to
from medformula.notes.data import Names
from medformula.notes.note import Advised, caution, remark, routine


@routine
def constant_mediators(number: int, first: Names) -> str:
    return (
        f"Left out {count(number, 'mediator')} that {'is' if number == 1 else 'are'} constant, or "
        f"explained wholly by the exposure and covariates: {listing(first, 3, number)}."
    )


@routine
def nothing_to_tune() -> str:
    return (
        "There are few mediators, so least squares was used. It has no ridge (tau=0) and nothing "
        "to balance."
    )


@remark
def few_but_penalised(choices: Names) -> str:
    why = f"it cannot honour {listing(choices)}" if choices else "they are collinear"
    return (
        f"There are few enough mediators for least squares, but {why}, so the debiased method was "
        "used."
    )


@routine
def leverage(sandwich: str) -> str:
    return (
        "With this many mediators the usual sandwich is too small, so the errors of the direct "
        f"and indirect effects allow for each row's leverage, as {sandwich} does."
    )


@routine
def unequal_covariates() -> str:
    return (
        "The two equations have different covariates, so the total effect is the sum of the "
        "direct and indirect effects, not a regression coefficient."
    )


@caution
def overstretched(method: str, mediators: int, rows: int) -> Advised:
    return (
        f"The {method} method is not reliable with more mediators ({mediators:,}) than rows "
        f"({rows:,}): it reports part of a direct effect as mediation.",
        "Use the default.",
    )


@caution
def support_trusted(method: str) -> Advised:
    return (
        f"The {method} method is valid only if the lasso selected exactly the true mediators. If "
        "it missed one, the intervals are too narrow.",
        "The default makes no such assumption.",
    )


@caution
def unbalanced() -> Advised:
    return (
        "With one penalty for all mediators, mediation through those that the exposure moves "
        "strongly is underestimated, and the intervals can miss it.",
        "Leave out balance=False.",
    )


@caution
def unidentified(bounded: bool) -> Advised:
    return (
        "The bias could not be corrected as closely as the method needs, so the split into direct "
        "and indirect effects is unreliable. Usually some combination of the mediators reproduces "
        "the exposure, as when one was computed from it.",
        "A larger mu= may also help." * bounded,
    )


@caution
def few_degrees_of_freedom(dof: int, needed: int) -> str:
    return (
        f"Only {dof} degrees of freedom are left after the exposure and covariates. With fewer "
        f"than {needed}, the intervals are often too narrow, the direct effect's most of all."
    )


@caution
def crowded_lasso(selected: int, dof: int) -> Advised:
    return (
        f"The lasso selected {selected:,} mediators with {dof:,} degrees of freedom, so it may "
        "have fitted some noise. The direct effect's interval can then be too narrow.",
        "Check with calibrate().",
    )


@remark
def weak_paths_missed() -> Advised:
    return (
        "With so many mediators that vary independently, the estimate covers mainly those that "
        "stand out. Weak paths through the others count as direct, so the true indirect effect "
        "may lie beyond its interval.",
        "A smaller block has less of this; calibrate() shows how much.",
    )


@caution
def no_ridge() -> Advised:
    return (
        "With no ridge on the variance, the test can reject too often when the exposure moves no "
        "mediator and no mediator affects the outcome.",
        "Leave out tau=0.",
    )


@caution
def heavy_row(share: float) -> Advised:
    return (
        f"One row carries {format_share(share)} of the bias correction's variance, so the p-value "
        "leans on normal noise.",
        "Look for outliers, or transform skewed mediators (log1p, rank_normal).",
    )


@caution
def few_clusters(clusters: int, needed: int) -> Advised:
    return (
        f"There are only {clusters} clusters. With fewer than {needed}, clustered standard errors "
        "are often too small.",
        "If they are a survey's units, numbered within its strata, pass survey_strata= too."
        * (clusters < 10),
    )


@caution
def few_units(dof: int, needed: int) -> str:
    return (
        f"The survey's units less its strata, among those with rows here, are only {dof}. With "
        f"fewer than {needed} degrees of freedom, its standard errors are unreliable."
    )


@caution
def rare_exposure(rows: int) -> str:
    return (
        f"One level of the exposure has only {count(rows, 'row')}, so robust standard errors are "
        "often too small."
    )


@routine
def design_effect(effect: float) -> str:
    return (
        f"Rows in a cluster are so alike that {effect:.1f} of them count as one, and the lasso's "
        "penalty allows for that."
    )


@remark
def follows_coding(method: str) -> str:
    return f"With method={method!r}, the estimates depend on how the exposure's columns are coded."


@remark
def given_the_others(block: str) -> str:
    return (
        f"The indirect effect is that through {block}, given the other mediators. What passes "
        "through those counts as direct."
    )


@caution
def decisive_rows(
    rows: Names, effect: str, term: str, estimates: tuple[float, ...], p_values: tuple[float, ...]
) -> Advised:
    these = "this row" if len(rows) == 1 else "these rows"
    return (
        f"The result hangs on {count(len(rows), 'row')}: {listing(rows)}. Without {these}, the "
        f"{effect} effect of {term} goes {from_to(estimates, p_values)}.",
        f"Check {these} for errors, and report both results; influence() shows every row.",
    )


@caution
def constant_sum(number: int, first: Names) -> Advised:
    return (
        f"The mediators {listing(first, 3, number)} sum to a constant, up to rounding, as shares "
        "do. Their joint effect stands, but no one of them can change alone, so the figures for "
        "single mediators mean little.",
        "Leave one out as the reference, or use log ratios.",
    )


@caution
def not_checked(reason: str) -> Advised:
    return (
        "The checks that need the mediators' values, such as that for influential rows, could not "
        "be made.",
        reason,
    )
