"""What a model says of itself: its equations, each variable's role, and its rows."""

from collections.abc import Sequence

from medformula.common.wording import count, listing
from medformula.compiler import Overview, Roles
from medformula.equations import Equations
from medformula.notes import cautions, remarks
from medformula.report.content.labels import named, outcome_name
from medformula.report.formats.document import Document, Facts, Monospaced, Notes


def model_document(overview: Overview) -> Document:
    facts = (
        *role_facts(overview.roles, overview.block_sizes),
        *model_facts(overview.equations, overview.roles),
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


def role_facts(roles: Roles, block_sizes: Sequence[int]) -> tuple[tuple[str, str], ...]:
    references = dict(roles.references)
    exposures = [
        f"{named(term, roles)} (reference: {references[term]})"
        if term in references
        else named(term, roles)
        for term in roles.exposures
    ]
    blocks = [
        f"{size:,}: {named(name, roles)}"
        if definition in ("", name)
        else f"{size:,} in {named(name, roles)} = {definition}"
        for (name, definition), size in zip(roles.blocks, block_sizes, strict=True)
    ]
    first, second = (
        listing([named(term, roles) for term in terms], 12)
        for terms in (roles.mediator_covariates, roles.outcome_covariates)
    )
    same = set(roles.mediator_covariates) == set(roles.outcome_covariates)
    return (
        ("Outcome", outcome_name(roles)),
        ("Exposure", ", ".join(exposures)),
        ("Mediators", ("; then " if roles.is_chain else "; ").join(blocks)),
        ("Covariates", first if same else f"for the mediators: {first}; for the outcome: {second}"),
        *([("Also", ", ".join(roles.specials))] if roles.specials else []),
        *([("Paired on", "; ".join(roles.paired_on))] if roles.paired_on else []),
    )


def rows_used(given: int, lost: Sequence[tuple[str, int]]) -> str:
    if not lost:
        return f"{given:,} used, none dropped"
    reasons = ", ".join(f"{number:,} {reason}" for reason, number in lost)
    return f"{given - sum(number for _, number in lost):,} used of {given:,}; dropped: {reasons}"


def survey_in_words(equations: Equations) -> str | None:
    if (survey := equations.sampling.survey) is None:
        return None
    strata = count(len(set(survey.tolist())), "stratum", "strata")
    dof = count(int(equations.sampling.dof), "degree")
    return f"a survey of {len(survey):,} units in {strata} ({dof} of freedom)"


def design_in_words(equations: Equations) -> list[str]:
    """Sentences for a table's footnote and for the methods."""
    sentences, prevalence = [], equations.sampling.prevalence
    if equations.has_delayed_entry:
        sentences.append("Subjects were at risk only from their entry (delayed entry).")
    if prevalence is not None:
        sentences.append(
            f"Cases and controls were weighted to a prevalence of {100 * prevalence:g}%."
        )
    if survey := survey_in_words(equations):
        sentences.append(f"Standard errors are linearised, for {survey}.")
    return sentences


def model_facts(equations: Equations, roles: Roles) -> tuple[tuple[str, str], ...]:
    """The kind of model, its events and its weights; nothing for a plain linear one."""
    outcome, sampling, n = equations.outcome, equations.sampling, len(equations.rows)
    weights: tuple[tuple[str, str], ...] = (
        ("Weights", f"effective sample size {n * sampling.efficiency:,.0f}"),
    )
    weights = weights * (sampling.weights is not None)
    if sampling.prevalence is not None:
        weights = (
            ("Prevalence", f"{100 * sampling.prevalence:g}%, to which the rows are weighted"),
        )
    if (events := outcome.n_events) is None:
        crossed = ("Model", "linear, with an exposure × mediator interaction")
        return (*[crossed] * equations.interacts, *weights)
    kind = outcome.family.model + ", for a case-control sample" * sampling.is_on_outcome
    kind += ", with delayed entry" * equations.has_delayed_entry
    if sampling.n_strata:
        kind += f", in {sampling.n_strata:,} {'matched sets' if sampling.is_matched else 'strata'}"
    if outcome.family.needs_times:
        rest = f"; {n - events:,} censored"
    elif outcome.two_valued:
        rest = f" with {outcome_name(roles)}; {n - events:,} without"
    else:
        rest = f" in all, on {int((outcome.values > 0).sum()):,} of the rows"
    return ("Model", kind), ("Events", f"{events:,}{rest}"), *weights
