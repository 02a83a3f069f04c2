"""What was fitted, in sentences that the tables' footnotes and the methods paragraph share."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from medformula.analysis.fitted import Analysis
from medformula.common.numbers import format_number
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.compiler.expressions.specials import OFFSET, STRATA
from medformula.equations import Equations
from medformula.inference import Options
from medformula.notes import Note, adjustment, data, earlier, fit, further, outcomes
from medformula.report.content.labels import (
    call,
    condition,
    named,
    outcome_name,
    references_of,
    survival_parts,
    variable,
)

_STEPS = {
    "log2": "a doubling of {}",
    "log10": "a tenfold rise in {}",
    "scale": "one standard deviation more of {}",
    "standardize": "one standard deviation more of {}",
    "center": "one unit more of {}",
}
_TRANSFORMS = {
    "log": "the natural logarithm",
    "log2": "the logarithm to base 2",
    "log10": "the logarithm to base 10",
    "log1p": "the logarithm of one plus the value",
    "sqrt": "the square root",
    "logit": "the logit",
    "scale": "standardisation",
    "rank_normal": "normal scores of their ranks",
    "clr": "centred log ratios",
}
_UNIT = re.compile(r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])")


def describe(analysis: Analysis) -> list[str]:
    """All but the number of rows."""
    design, found = analysis.design, analysis.estimate
    roles, equations = design.roles, design.equations
    sizes = zip(roles.blocks, analysis.block_sizes, strict=True)
    blocks = [f"{size:,} in {named(name, roles)}" for (name, _), size in sizes]
    joined = f"a chain of {', then '.join(blocks)}" if roles.is_chain else listing(blocks, 12)
    mediators = count(analysis.n_mediators, "mediator")
    if analysis.through is not None:
        mediators += f" (given {len(found.kept) - analysis.n_mediators:,} others)"
    elif len(blocks) > 1:
        mediators += f" ({joined})"
    method = method_in_words(analysis)
    estimator = f"{'a ' * found.method.penalised}{method}"
    first, *rest = describe_design(roles, equations, analysis.options, analysis.notes)
    sentences = [first, f"The indirect effect through {mediators} was estimated by {estimator}."]
    sentences += rest
    if equations.interacts:
        sentences.append(
            "The mediators' effects could differ between the levels of the exposure"
            + ", each of which had its own outcome model" * found.method.penalised
            + "; the effects are the total indirect and the pure direct one, at the covariates' "
            "means."
        )
    if analysis.pooling:
        sentences.append(
            f"Estimates from {analysis.pooling.n_fits} imputed data sets were pooled by Rubin's "
            "rules."
        )
    return sentences


def describe_design(
    roles: Roles,
    equations: Equations,
    options: Options,
    notes: Sequence[Note],
) -> list[str]:
    """What a scan has too."""
    steps = [step for term in roles.exposures if (step := exposure_step(term, roles, equations))]
    contrast = f"The {'contrasts are' if len(steps) > 1 else 'contrast is'} {listing(steps, 12)}."
    is_coded = len(steps) < len(roles.exposures) or roles.holds
    return [
        _scale(roles, equations),
        *[contrast] * bool(steps),
        *["The terms of a curve or an interaction are its coefficients."] * bool(is_coded),
        *_adjustment(roles, equations, options, notes),
        *_sampling(roles, equations, notes),
        *_handling(roles, notes),
        f"Standard errors are {_errors(roles, equations, options)}.",
    ]


def compared(
    descriptions: Mapping[str, Sequence[str]],
    briefly: Callable[[Sequence[str]], Sequence[str]] = tuple,
) -> list[str]:
    """Each sentence once: first those of all the models, then the others with their models."""
    models: dict[str, list[str]] = {}
    for name, sentences in descriptions.items():
        for sentence in sentences:
            models.setdefault(sentence, []).append(name)
    groups: dict[tuple[str, ...], list[str]] = {}
    for sentence, names in models.items():
        groups.setdefault(tuple(names), []).append(sentence)
    told = groups.pop(tuple(descriptions), [])
    for group, own in groups.items():
        clauses = "; ".join(text[0].lower() + text[1:-1] for text in own)
        quoted = [f"“{name}”" for name in briefly(group)]
        told.append(f"In {listing(quoted, len(quoted))}, {clauses}.")
    return told


def method_in_words(analysis: Analysis) -> str:
    options, method = analysis.options, analysis.estimate.method
    choices = {
        f"τ = {options.tau:g}": method.penalised and options.tau != 1,
        f"μ = {options.mu}": options.mu is not None,
        f"pilot {type(options.pilot).__name__}": options.pilot is not None,
        "one penalty for all": method.penalised and not options.balance,
    }
    made = ", ".join(text for text, is_made in choices.items() if is_made)
    return f"{method.title} ({made})" if made else method.title


def errors_in_words(roles: Roles, equations: Equations, options: Options) -> str:
    kind = _errors(roles, equations, options)
    return f"standard errors {kind}" if equations.sampling.n_clusters else f"{kind} standard errors"


def _errors(roles: Roles, equations: Equations, options: Options) -> str:
    sampling = equations.sampling
    if (survey := sampling.survey) is not None:
        strata = count(len(set(survey.tolist())), "stratum", "strata")
        first, second = (
            _by(each, roles, " ({})") for each in (roles.clusters, roles.survey_strata)
        )
        return (
            f"linearised, for a survey of {len(survey):,} units{first} in {strata}{second}, with "
            f"{count(int(sampling.dof), 'degree')} of freedom"
        )
    if sampling.n_clusters:
        return f"clustered{_by(roles.clusters, roles)} ({sampling.n_clusters:,} clusters)"
    usual = "classical" if equations.outcome.family.is_linear else "model-based"
    return "robust (HC1)" if options.robust else usual


def weights_in_words(roles: Roles, equations: Equations) -> str:
    size = len(equations.rows) * equations.sampling.efficiency
    return f"weighted{_by(roles.weights, roles)} (effective sample size {size:,.0f})"


def prevalence_in_words(roles: Roles, on_rows: float) -> str:
    given = roles.prevalence or on_rows
    is_same = f"{given:.2g}" == f"{on_rows:.2g}"
    return f"{100 * given:g}%" + f" ({100 * on_rows:.3g}% behind the rows used)" * (not is_same)


def _by(column: str | None, roles: Roles, phrase: str = " by {}") -> str:
    return "" if column is None else phrase.format(dict(roles.labels).get(column, column))


def exposure_step(term: str, roles: Roles, equations: Equations) -> str | None:
    """The change of which a term gives the effect; None for a curve or an interaction."""
    name, references = variable(term, roles), references_of(roles)
    if term in references:
        return f"{name} against its reference level ({references[term]})"
    if term not in equations.terms or (":" in term and roles.holds):
        return None
    if np.isin(equations.exposure[:, equations.terms.index(term)], (0, 1)).all():
        return f"{name} = 1 against 0"
    function, inside = call(term)
    if (step := _STEPS.get(function.rpartition(".")[2])) and term not in dict(roles.labels):
        return step.format(variable(inside[0], roles))
    return f"one unit more of {name}"


def special_terms(function: str, roles: Roles) -> str:
    """The arguments of every strata(), or of every offset()."""
    calls = map(call, roles.specials)
    own = [named(part, roles) for name, inside in calls if name == function for part in inside]
    return listing(own, 12) if own else ""


def follow_up(roles: Roles, equations: Equations, notes: Sequence[Note]) -> str:
    """The median, with its unit."""
    median = equations.outcome.median_follow_up()
    if np.isnan(median):
        return "not reached"
    number = f"{median:,.0f}" if median >= 100 else format_number(median).rstrip("0").rstrip(".")
    return f"{number} {time_unit(roles, notes)}"


def time_unit(roles: Roles, notes: Sequence[Note]) -> str:
    """``days``, if the time's name or label says so; and otherwise that name."""
    if any(note.kind == outcomes.time_in_days.__name__ for note in notes):
        return "days"
    *entry, time, _ = survival_parts(roles)
    name = named(time, roles)
    units = set(_UNIT.findall(name.lower()))
    if len(units) == 1 and re.fullmatch(r"[\w.]+|`[^`]+`", time):
        return f"{units.pop()}s"
    return f"({' − '.join([name, *(named(each, roles) for each in entry)])})"


def _scale(roles: Roles, equations: Equations) -> str:
    outcome = equations.outcome
    if roles.ratio:
        return f"Effects are {roles.ratio}s, from a {outcome.family.model} model."
    if outcome.two_valued:
        return "Effects are risk differences, from a linear probability model."
    return f"Effects are differences in {outcome_name(roles)}, from a linear model."


def _adjustment(
    roles: Roles, equations: Equations, options: Options, notes: Sequence[Note]
) -> Iterator[str]:
    first, second = (
        listing([variable(term, roles) for term in terms], len(terms)) if terms else "no covariates"
        for terms in (roles.mediator_covariates, roles.outcome_covariates)
    )
    if set(roles.mediator_covariates) != set(roles.outcome_covariates):
        yield f"The mediators were adjusted for {first}, and the outcome for {second}."
    elif roles.outcome_covariates:
        yield f"Estimates were adjusted for {first}."
    else:
        yield "Estimates were unadjusted."
    if options.latent:
        yield (
            f"The outcome was also adjusted for {count(options.latent, 'latent factor')} (leading "
            "principal components of the mediators' residuals)."
        )
    sampling = equations.sampling
    if (strata := special_terms(STRATA, roles)) and sampling.is_matched:
        yield f"Cases and controls were matched by {strata} ({sampling.n_strata:,} sets)."
    elif strata:
        is_partial = earlier.strata_ignored() in notes
        models = "The outcome's model alone was" if is_partial else "The analysis was"
        number = count(sampling.n_strata or 1, "stratum", "strata")
        yield f"{models} stratified by {strata} ({number})."
    if offsets := special_terms(OFFSET, roles):
        yield f"The outcome had the offset {offsets}."


def _sampling(roles: Roles, equations: Equations, notes: Sequence[Note]) -> Iterator[str]:
    sampling, sampled = equations.sampling, "Subjects were sampled on the outcome (case-control)"
    if sampling.prevalence is not None:
        prevalence = prevalence_in_words(roles, sampling.prevalence)
        yield f"{sampled}, and weighted to a prevalence of {prevalence}."
    elif sampling.assumes_rare_outcome:
        yield f"{sampled}, which was taken to be rare."
    elif sampling.weights is not None:
        yield f"Observations were {weights_in_words(roles, equations)}."
    if equations.has_delayed_entry:
        yield "Subjects were at risk only from their entry (delayed entry)."
    if adjustment.adjusted_for_entry() in notes:
        yield "The mediators were also adjusted for the time of entry."
    if sampling.n_subjects:
        yield (
            "The outcome's model had a row for each period of follow-up, and the mediators' the "
            f"first row of each of {sampling.n_subjects:,} subjects."
        )


def _handling(roles: Roles, notes: Sequence[Note]) -> Iterator[str]:
    """What was done to the rows and the mediators."""
    values = {note.kind: note.values for note in notes}
    if subset := values.get(data.subset.__name__):
        rows = "a subset" if subset[0] is None else f"those with {condition(subset[0], roles)}"
        yield f"The analysis was restricted to {rows}."
    if gaps := values.get(data.too_many_gaps.__name__):
        number, _, most, usable = gaps
        share = f"more than {100 * most:g}%" if most else "any"
        yield (
            f"We left out {count(number, 'mediator')} missing on {share} of the {usable:,} usable "
            "rows."
        )
    for kind in (data.nothing_to_impute_from, fit.constant_mediators):
        if unused := values.get(kind.__name__):
            lack = "no variation of their own" if kind is fit.constant_mediators else "no values"
            yield f"We left out {count(unused[0], 'mediator')} with {lack}."
    if imputed := values.get(data.imputed.__name__):
        yield (
            f"We imputed {data.imputation(*imputed)}, from the rows used and before any "
            "transformation. The standard errors treat imputed values as observed."
        )
    yield from _transformations(roles, values.get(further.log_ratios.__name__, (0, 0))[1])


def _transformations(roles: Roles, pseudocount: float) -> Iterator[str]:
    by_steps: dict[tuple[bool, tuple[str, ...]], list[str]] = {}
    for block, is_whole, functions in roles.transforms:
        steps = tuple(name for name in dict.fromkeys(functions) if name in _TRANSFORMS)
        by_steps.setdefault((is_whole, steps), []).append(named(block, roles))
    for (is_whole, steps), blocks in by_steps.items():
        where = f" in {listing(blocks, 12)}" * (len(by_steps) > 1)
        added = f", with a pseudocount of {pseudocount:g}" * (bool(pseudocount) and "clr" in steps)
        if steps:
            yield (
                f"{'Mediators' if is_whole else 'Some mediators'}{where} were transformed by "
                f"{listing((_TRANSFORMS[name] for name in steps), 9)}{added}."
            )
