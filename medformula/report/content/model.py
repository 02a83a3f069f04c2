"""What a model says of itself: its equations, each variable's role, and its rows."""

from collections.abc import Sequence

from medformula.common.wording import count, listing
from medformula.compiler import Overview, Roles
from medformula.compiler.expressions.specials import OFFSET, STRATA
from medformula.equations import Equations
from medformula.notes import Note, cautions, data, fit, remarks
from medformula.report.content.description import (
    exposure_step,
    follow_up,
    prevalence_in_words,
    special_terms,
    weights_in_words,
)
from medformula.report.content.labels import (
    named,
    outcome_name,
    references_of,
    survival_parts,
    variable,
)
from medformula.report.formats.document import Document, Facts, Monospaced, Notes

Fact = tuple[str, str]
_LEFT_OUT = {
    kind.__name__
    for kind in (data.too_many_gaps, data.nothing_to_impute_from, fit.constant_mediators)
}


def model_document(overview: Overview) -> Document:
    facts = (
        *model_facts(overview.roles, overview.equations, overview.block_sizes, overview.notes),
        ("Rows", rows_used(overview.rows_given, overview.rows_lost)),
    )
    return Document(
        "Mediation model",
        (
            Monospaced(overview.roles.equations),
            Facts(facts),
            Notes(cautions(overview.notes), "Warnings", warning=True),
            Notes(remarks(overview.notes)),
        ),
    )


def model_facts(
    roles: Roles, equations: Equations, block_sizes: Sequence[int], notes: Sequence[Note]
) -> list[Fact]:
    outcome = outcome_name(roles)
    if parts := survival_parts(roles):
        slots = ("entry", "exit", "event") if len(parts) > 2 else ("time", "event")
        outcome += f" ({'; '.join(map('{}: {}'.format, slots, parts))})"
    first, second = (
        listing([variable(term, roles) for term in terms], 12)
        for terms in (roles.mediator_covariates, roles.outcome_covariates)
    )
    same = set(roles.mediator_covariates) == set(roles.outcome_covariates)
    facts = {
        "Outcome": outcome,
        "Exposure": ", ".join(_exposure(term, roles, equations) for term in roles.exposures),
        "Mediators": _mediators(roles, block_sizes, notes),
        "Covariates": first if same else f"for the mediators: {first}; for the outcome: {second}",
        "Paired on": "; ".join(roles.paired_on),
        "Model": _kind(roles, equations),
        "Events": _events(roles, equations, notes),
    }
    if (prevalence := equations.sampling.prevalence) is not None:
        facts["Prevalence"] = (
            f"{prevalence_in_words(roles, prevalence)}, to which the rows are weighted"
        )
    elif equations.sampling.weights is not None:
        facts["Weights"] = weights_in_words(roles, equations)
    return [(label, text) for label, text in facts.items() if text]


def rows_used(given: int, lost: Sequence[tuple[str, int]]) -> str:
    if not lost:
        return f"{given:,} used, none dropped"
    reasons = ", ".join(f"{number:,} {reason}" for reason, number in lost)
    return f"{given - sum(number for _, number in lost):,} used of {given:,}; dropped: {reasons}"


def _exposure(term: str, roles: Roles, equations: Equations) -> str:
    if term in (references := references_of(roles)):
        return f"{variable(term, roles)} (reference: {references[term]})"
    return exposure_step(term, roles, equations) or variable(term, roles)


def _mediators(roles: Roles, block_sizes: Sequence[int], notes: Sequence[Note]) -> str:
    blocks = [
        f"{size:,}: {named(name, roles)}"
        if definition in ("", name)
        else f"{size:,} in {named(name, roles)} = {definition}"
        for (name, definition), size in zip(roles.blocks, block_sizes, strict=True)
    ]
    text = ("; then " if roles.is_chain else "; ").join(blocks)
    if number := sum(note.values[0] for note in notes if note.kind in _LEFT_OUT):
        text += f"; {number:,} left out"
    if cells := sum(note.values[0] for note in notes if note.kind == data.imputed.__name__):
        text += f"; {count(cells, 'value')} imputed"
    return text


def _kind(roles: Roles, equations: Equations) -> str:
    """Nothing for a plain linear model."""
    sampling, family = equations.sampling, equations.outcome.family
    strata, offsets = special_terms(STRATA, roles), special_terms(OFFSET, roles)
    groups = "matched sets" if sampling.is_matched else "strata"
    features = {
        "with an exposure × mediator interaction": equations.interacts,
        "for a case-control sample": sampling.prevalence is not None,
        "for a case-control sample of a rare outcome (under 1%)": sampling.assumes_rare_outcome,
        "with delayed entry": equations.has_delayed_entry,
        f"over the periods of {sampling.n_subjects or 0:,} subjects": sampling.periods is not None,
        f"in {sampling.n_strata or 0:,} {groups} by {strata}": strata,
        f"with the offset {offsets}": offsets,
    }
    present = [text for text, is_there in features.items() if is_there]
    return "" if family.is_linear and not present else ", ".join([family.model, *present])


def _events(roles: Roles, equations: Equations, notes: Sequence[Note]) -> str:
    outcome, n = equations.outcome, len(equations.rows)
    if (events := outcome.n_events) is None:
        return ""
    if outcome.family.needs_times:
        median = follow_up(roles, equations, notes)
        return f"{events:,}; {n - events:,} censored; median follow-up {median}"
    if outcome.two_valued:
        return f"{events:,} with {outcome_name(roles)}; {n - events:,} without"
    return f"{events:,} in all, on {int((outcome.values > 0).sum()):,} of the rows"
