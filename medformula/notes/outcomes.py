"""Notes on binary, count and time-to-event outcomes."""

from medformula.common.numbers import p_equals
from medformula.common.wording import count, listing
from medformula.notes.data import Names
from medformula.notes.note import Advised, caution, remark, routine


@routine
def event_value(name: str, one: str, zero: str) -> str:
    return f"The outcome {name} has two values: {one} is the event, and {zero} is not."


@remark
def r_coding(name: str) -> str:
    return f"{name} is 1 or 2, and is read as R reads it: 2 is the event, and 1 is censored."


@routine
def time_in_days(name: str) -> str:
    return f"{name} is a length of time, and was counted in days."


@routine
def never_at_risk(rows: int) -> str:
    return (
        f"The exit equals the entry on {count(rows, 'row')}. These are never at risk, and count in "
        "the mediator equation alone."
    )


@caution
def events_at_entry(events: int) -> Advised:
    return (
        f"The exit equals the entry for {count(events, 'event')}. A subject is at risk only after "
        "entry, so these do not count.",
        "To keep them, use finer times, or add half a unit to every exit.",
    )


@remark
def fractional_counts(name: str) -> str:
    return (
        f"{name} is not a whole number on every row. The ratios of its mean still hold, but only "
        "robust errors do."
    )


@caution
def two_counts(name: str, low: float, high: float) -> Advised:
    return (
        f"{name} is {low:g} or {high:g}, and these were taken as counts.",
        f"If they are labels, write I({name} == VALUE), with the value of the event.",
    )


@caution
def own_function(name: str) -> Advised:
    return (
        f"The {name} term was fitted as an ordinary one, since that is the name of another "
        "function here.",
        f"To have the model's {name}(), rename your own function, or pass context= without it.",
    )


@caution
def idle_strata(idle: int, strata: int, rows: int, matched: bool) -> Advised:
    kind, lack = ("matched sets", "no case or no control") if matched else ("strata", "no event")
    return (
        f"{idle:,} of the {strata:,} {kind} have {lack}, so their {count(rows, 'row')} say "
        "nothing about the outcome.",
        "Check strata(), and whether missing values broke them up.",
    )


@routine
def strata_without_events(idle: int, strata: int, rows: int) -> str:
    return (
        f"{idle:,} of the {strata:,} strata have no event, so their {count(rows, 'row')} count in "
        "the mediator equation alone."
    )


@caution
def few_events(events: int, columns: int, needed: int) -> Advised:
    return (
        f"There are only {count(events, 'event')} (or rows without one) for "
        f"{count(columns, 'unpenalised coefficient')}. With fewer than {needed}, ratios are "
        "biased and intervals unreliable.",
        "Use fewer covariates.",
    )


@caution
def separating_covariate(levels: Names = ()) -> Advised:
    cause = listing(levels) if levels else "a level or range of one has only events, or none"
    return (
        f"A covariate separates the outcome: {cause}. Under such separation its own ratio is zero "
        "or infinite, and those rows add nothing to the effects.",
        "Merge the level with another.",
    )


@caution
def no_maximum() -> str:
    return (
        "Maximum likelihood has no finite answer, because the mediators are collinear or separate "
        "the outcome. The debiased method was used; under separation its intervals are rough."
    )


@remark
def few_but_tuned(choices: Names) -> str:
    return (
        "There are few enough mediators for maximum likelihood, but it cannot honour "
        f"{listing(choices)}, so the debiased method was used."
    )


@routine
def nothing_to_penalise() -> str:
    return (
        "There are few mediators, so maximum likelihood was used. It has no ridge (tau=0) and "
        "nothing to balance."
    )


@caution
def extreme_ratio(term: str, in_any_unit: bool) -> Advised:
    if in_any_unit:
        return (
            f"A ratio for {term}, or its interval, is enormous: the exposure or the mediators come "
            "close to separating the outcome. Its size cannot be relied on.",
            "Merge rare levels, and look for extreme values.",
        )
    return (
        f"One unit of {term} is far more than it varies by, so its ratios are enormous.",
        "Rescale it, or ask for a realistic change with at().",
    )


@caution
def not_proportional(term: str, p_value: float, fades: bool) -> Advised:
    return (
        f"The hazards of {term} are clearly not proportional ({p_equals(p_value)}, from "
        f"Schoenfeld residuals): its log hazard ratio {'falls' if fades else 'rises'} with time. "
        "The ratios are then averages over the follow-up.",
        "Try a shorter follow-up.",
    )


@caution
def coarse_times(share: float) -> Advised:
    return (
        f"The times are coarse: a typical event is tied with {share:.0%} of those at risk. "
        "Efron's method then pulls strong hazard ratios towards 1, so part of an indirect effect "
        "can count as direct.",
        "Use finer times, or method='debiased', whose likelihood is exact for ties.",
    )


@remark
def diluted_ratio() -> str:
    return (
        "The direct and total effects may be stronger than shown, and lie beyond their intervals. "
        "If many mediators affect the outcome, the lasso misses some, which pulls these ratios "
        "towards 1: in simulations, by about a quarter of their logs."
    )


@caution
def overdispersed(dispersion: float) -> Advised:
    return (
        f"The counts vary {dispersion:.1f} times as much as a Poisson law allows, so these "
        "standard errors are too small.",
        "Leave out cov_type='nonrobust'.",
    )
