"""The report's running text: the method as it was used, its assumptions, and what is left to do."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

from medformula._version import __version__
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import level
from medformula.common.wording import count, listing
from medformula.compiler import Roles
from medformula.compiler.expressions.block_functions import FUNCTIONS
from medformula.compiler.expressions.specials import STRATA
from medformula.notes import data
from medformula.report.content.fit import on_ratios
from medformula.report.content.further import explanation
from medformula.report.content.labels import named, outcome_name, variable
from medformula.report.content.model import design_in_words

_PAPER = "Lin, Guo, Sun and Lin (arXiv:2310.05539)"
_TRANSFORMED = re.compile(rf"\b({'|'.join(FUNCTIONS)}|clr)\(")


def methods(analysis: Analysis, alpha: float, frames: Sequence[pd.DataFrame] = ()) -> str:
    """A paragraph for the methods section of a clinical paper."""
    if analysis.estimate.method.penalised:
        estimator = (
            "Because the mediators were many for the size of the sample, we used a debiased lasso "
            f"based on {_PAPER}, which tests them jointly."
        )
    else:
        estimator = "The indirect effect came from the coefficients of the two regressions."
    if analysis.design.equations.sampling.survey is not None:
        errors = ""
    elif clusters := analysis.n_clusters:
        errors = f", which allow for correlation within {clusters:,} clusters"
    else:
        errors = ", with robust standard errors" * analysis.options.robust
    sentences = (
        *_model(analysis),
        *_rows(analysis),
        estimator,
        *_further(analysis),
        f"We report {level(alpha)} confidence intervals and two-sided p-values{errors}.",
        *design_in_words(analysis.design.equations),
        *(explanation(frame, analysis) for frame in frames if "block" not in frame),
        software(analysis.estimate.is_outdated),
    )
    return " ".join(sentences)


def details(analysis: Analysis, alpha: float) -> str:
    """What a statistician needs to repeat the fit."""
    ratios = [on_ratios(analysis)] if analysis.design.roles.ratio else []
    return " ".join((*_estimator(analysis), *ratios, *_inference(analysis, alpha)))


def _model(analysis: Analysis) -> list[str]:
    roles, p = analysis.design.roles, len(analysis.estimate.kept)
    equations, family = analysis.design.equations, analysis.design.equations.outcome.family
    kind = "one" if family.is_linear else f"a {family.model} model"
    first, second = roles.mediator_covariates, roles.outcome_covariates
    if set(first) != set(second):
        adjusted = (
            f"The mediator model adjusted for {_all(first, roles)}, and the outcome model for "
            f"{_all(second, roles)}"
            + "; the total effect was the sum of the direct and indirect effects" * family.is_linear
            + "."
        )
    else:
        adjusted = (
            f"Both adjusted for {_all(first, roles)}." if first else "Neither had covariates."
        )
    sentences = [
        f"We split the effect of {_all(roles.exposures, roles)} on {outcome_name(roles)} into a "
        "direct "
        "effect "
        f"and an indirect effect through {count(p, 'mediator')}{' taken together' * (p > 1)}, "
        f"with a linear model for {'each' if p > 1 else 'the'} mediator and {kind} for the "
        "outcome.",
        adjusted,
        *(
            f"Mediators entered the models as {definition}."
            for _, definition in roles.blocks
            if _TRANSFORMED.search(definition)
        ),
        *(
            f"The reference level of {variable(term, roles)} was {name}."
            for term, name in roles.references
        ),
    ]
    strata = [term for term in roles.specials if term.startswith(STRATA)]
    if offsets := [term for term in roles.specials if term not in strata]:
        sentences.append(f"The outcome model also had {listing(offsets)}.")
    if strata and not analysis.estimate.ignores_strata(equations):
        sentences.append(f"Both models also had {listing(strata)}.")
    elif strata:
        sentences.append(f"The outcome model also had {listing(strata)}.")
    if equations.sampling.first_rows is not None:
        sentences.append(
            "The outcome model had a row for each period of follow-up, and the mediator model the "
            f"first row of each of {equations.sampling.first_rows.sum():,} subjects."
        )
    if not family.is_linear:
        sentences.append(
            f"There were {equations.outcome.n_events:,} events, and effects are {roles.ratio}s."
        )
        ties = (
            "the exact marginal likelihood"
            if analysis.estimate.method.penalised
            else "Efron's method"
        )
        sentences += [f"Tied times were handled by {ties}."] * family.needs_times
        sentences += ["Subjects were sampled on the outcome."] * equations.sampling.is_on_outcome
    elif equations.outcome.two_valued:
        sentences.append(
            "The outcome has two values, so its model is a linear probability model and the "
            "effects are risk differences."
        )
    return sentences


def _all(terms: tuple[str, ...], roles: Roles) -> str:
    return (
        listing([variable(term, roles) for term in terms], len(terms)) if terms else "no covariates"
    )


def software(is_outdated: bool) -> str:
    return f"The analysis used medformula {'before version 0.2.0' if is_outdated else __version__}."


def _rows(analysis: Analysis) -> list[str]:
    design, n = analysis.design, analysis.nobs
    lost = listing(f"{number:,} {reason}" for reason, number in design.rows_lost)
    sentences = [
        f"We analysed {n:,} of {design.rows_given:,} observations, leaving out {lost}."
        if design.rows_lost
        else f"We analysed all {n:,} observations."
    ]
    for note in design.notes:
        if note.kind in _GAPS:
            sentences.append(_GAPS[note.kind](*note.values))
    if n_out := len(design.mediator_names) - len(analysis.estimate.kept):
        sentences.append(
            f"We left out {count(n_out, 'mediator')} with no variation beyond that explained by "
            "the exposure and covariates."
        )
    return sentences


def _left_out(number: int, first: tuple[str, ...], max_missing: float, rows: int) -> str:
    share = f"more than {100 * max_missing:g}%" if max_missing else "any"
    return (
        f"We left out {count(number, 'mediator')} missing on {share} of the {rows:,} usable rows."
    )


def _imputed(cells: int, share: float, mediators: int, imputer: str) -> str:
    return (
        f"We imputed {data.imputation(cells, share, mediators, imputer)}, from the rows used and "
        "before any transformation. The standard errors treat imputed values as observed."
    )


_GAPS: dict[str, Callable[..., str]] = {
    data.too_many_gaps.__name__: _left_out,
    data.imputed.__name__: _imputed,
}


def _by_likelihood(analysis: Analysis) -> list[str]:
    found, sampled = analysis.estimate, analysis.design.equations.sampling.case_control
    if not found.method.penalised:
        product = (
            "The mediator model was fitted by least squares, and the log of the indirect ratio was "
            "the sum over mediators of the product of the two coefficients. "
        )
        return [
            f"The outcome model was fitted by maximum likelihood. {product * (not sampled)}Its "
            "standard error came from the delta method."
        ]
    return [
        f"We extended the debiased estimator of {_PAPER} to this model. The mediators' "
        "coefficients came from a lasso on standardised mediators, with the exposure and "
        f"covariates unpenalised, and the bias of the {'direct effect' if sampled else 'effects'} "
        "was corrected along projection directions.",
        *_lenience(analysis),
        f"The variance includes a ridge (τ = {analysis.options.tau:g}) and allowances for the bias "
        "that remains. The extension rests on simulation and has no proof.",
    ]


def _estimator(analysis: Analysis) -> list[str]:
    options, found = analysis.options, analysis.estimate
    if not analysis.design.equations.outcome.family.is_linear:
        return _by_likelihood(analysis)
    if not found.method.penalised:
        sobel = len(found.kept) == 1 and not options.robust
        return [
            "Both models were fitted by least squares. The indirect effect was the "
            f"{'sum over mediators of the ' * (len(found.kept) > 1)}product of the "
            "exposure–mediator and mediator–outcome coefficients, with a first-order "
            f"delta-method{' (Sobel)' * sobel} standard error."
        ]
    pilot = "the scaled lasso" if options.pilot is None else " ".join(repr(options.pilot).split())
    kind = (
        "variant for sparse mediation in"
        if found.method.trusts_support
        else "debiased estimator of"
    )
    source = f"{'a modified form of ' * found.method.standardised}the {kind} {_PAPER}"
    ridge = (
        f"a ridge (τ = {options.tau:g}) is added to the variance to keep the test valid when both "
        "sets of coefficients are zero"
        if options.tau
        else "no ridge is added to the variance (τ = 0)"
    )
    bound = (
        "The paper's bound on any one observation's weight in the correction was not imposed."
        if options.mu is None
        else f"Any one observation's weight in the correction was bounded (μ = {options.mu:g})."
    )
    return [
        f"The indirect effect was estimated with {source}: the exposure–mediator coefficients "
        f"come from least squares and the mediator–outcome coefficients from {pilot}, the bias of "
        f"their product is corrected along a projection direction, and {ridge}.",
        *_departures(analysis),
        *["The direction's tolerance was the smallest feasible value on a fixed grid."]
        * (found.is_outdated or not found.method.guards_bias),
        bound,
    ]


def _departures(analysis: Analysis) -> list[str]:
    found = analysis.estimate
    if not found.method.standardised:
        return ["As in that paper, variables were centred, not scaled, and all were penalised."]
    sentences = [
        "Unlike in that paper, the exposure and covariates were projected out rather than "
        "penalised, and the mediators were standardised"
        f"{', with the ridge on the scale of the data' * bool(analysis.options.tau)}."
    ]
    if found.method.trusts_support:
        return [*sentences, "The correction used only the mediators that the first fit selected."]
    return [
        *sentences,
        *_lenience(analysis),
        "The variance also includes an allowance for the bias that remains, which is not in that "
        "paper; it rests on simulation and has no proof.",
    ]


def _lenience(analysis: Analysis) -> list[str]:
    found = analysis.estimate
    if found.is_outdated:
        chosen = count(len(found.lenient), "mediator")
        return [
            "The estimator was that of medformula before version 0.2.0, which took the penalty "
            f"off the {chosen} most strongly associated with the exposure."
        ]
    sentences = ["The direction came from a ridge regression, in place of the paper's programme."]
    if analysis.options.balance:
        sentences.append(
            "The lasso's penalty was lowered for the mediators whose bias that direction corrects "
            "least; they were chosen without regard to their association with the outcome."
        )
    return sentences


def _further(analysis: Analysis) -> list[str]:
    equations, sentences = analysis.design.equations, []
    if equations.interacts:
        sentences.append(
            "The mediators' effects could differ between the levels of the exposure"
            + ", each of which had its own outcome model" * analysis.estimate.method.penalised
            + ". We report the total indirect and the pure direct effect, at the covariates' means."
        )
    if (roles := analysis.design.roles).is_chain:
        order = ", then ".join(named(name, roles) for name, _ in roles.blocks)
        sentences.append(
            f"The mediators formed a chain: {order}."
            + " A block's effect was all that passed through it and through no earlier block."
            * analysis.splits_by_block
        )
    if equations.n_factors:
        factors = count(equations.n_factors, "leading principal component")
        sentences.append(
            f"The outcome model also adjusted for the {factors} of the mediators' residuals."
        )
    if equations.sampling.weights is not None:
        size = analysis.nobs * equations.sampling.efficiency
        sentences.append(f"Both models were weighted (effective sample size {size:,.0f}).")
    if analysis.pooling:
        sentences.append(
            f"We combined {analysis.pooling.n_fits} imputed data sets by Rubin's rules, with "
            "Barnard and Rubin's degrees of freedom."
        )
    return sentences


def _inference(analysis: Analysis, alpha: float) -> list[str]:
    test, clusters = analysis.estimate.test, analysis.n_clusters
    if analysis.design.equations.sampling.survey is not None:
        errors = "came from Taylor linearisation, taking units as drawn with replacement"
    elif clusters:
        errors = f"allowed for correlation within {clusters:,} clusters"
    elif analysis.options.robust:
        errors = "were robust to unequal variances (HC1)"
    elif analysis.design.roles.ratio:
        errors = "were model-based"
    else:
        errors = "assumed independent errors of constant variance"
    if analysis.allows_for_leverage:
        errors += "; those of the direct and indirect effects were adjusted for leverage"
    if test.df == 1:
        how = "a two-sided Wald test"
    elif test.kind == "chi2":
        how = f"a joint Wald test of the {test.df} exposure terms"
    elif analysis.n_tests < test.df:
        how = "a joint Wald test of each exposure's terms, Bonferroni-corrected over the exposures"
    else:
        how = f"a two-sided Wald test of each of the {test.df} exposure terms, Bonferroni-corrected"
    if test.kind == "chi2" and test.df > 1:
        law = "Hotelling's T²" if clusters else "the χ²"
    else:
        law = "the t" if clusters else "the normal"
    if analysis.pooling:
        law = "the F" if test.kind == "chi2" else "the t"
    return [
        f"Standard errors {errors}.",
        f"We tested for an indirect effect with {how}, using {law} distribution.",
        f"Confidence intervals are at the {level(alpha)} level"
        f"{' and not adjusted for the number of terms' * (test.df > 1)}; that of the proportion "
        "mediated, where given, is Fieller's.",
    ]


CAUSAL = (
    "Given the covariates, nothing unmeasured confounds the exposure and the outcome, or the "
    "exposure and the mediators. Randomising the exposure secures this.",
    "Given the exposure and covariates, nothing unmeasured confounds the mediators and the "
    "outcome. Randomising the exposure does not secure this.",
    "The exposure affects no confounder of the mediators and the outcome, unless that is itself "
    "among the mediators. In particular, it affects none of the covariates.",
    "The exposure comes before the mediators, and they come before the outcome.",
    "Each subject could have had any of the exposures compared, the exposure is well defined, and "
    "one subject's exposure does not affect another subject.",
)


def causal_assumptions(analysis: Analysis) -> tuple[str, ...]:
    equations, assumptions = analysis.design.equations, list(CAUSAL)
    if k := equations.n_factors:
        given = (
            f"Given the exposure, the covariates and the mediators' {count(k, 'leading factor')},"
        )
        assumptions[1] = assumptions[1].replace("Given the exposure and covariates,", given)
    if equations.sampling.weights is not None:
        assumptions.append(
            "The weights make the sample like the population that it is to stand for."
        )
    if analysis.design.roles.is_chain:
        assumptions.append(
            "For each block's own effect: the blocks come in the order of the chain, and nothing "
            "unmeasured, such as a batch, confounds one with another."
        )
    if equations.has_delayed_entry:
        assumptions.append(
            "The mediators' model describes those who survived to enter. Few were lost to the "
            "event before entry, and the time of entry says nothing of the hazard, given the terms."
        )
    if analysis.pooling:
        assumptions.append("Values are missing at random, and the imputation model suits them.")
    return tuple(assumptions)


def statistical_assumptions(analysis: Analysis) -> tuple[str, ...]:
    method, equations, ratio = (
        analysis.estimate.method,
        analysis.design.equations,
        analysis.design.roles.ratio,
    )
    population = (
        "The outcome is rare in the population (under 1%)"
        if equations.sampling.case_control
        else "The prevalence is that of the population from which the sample came"
    )
    changes = "only the exposure changes" if equations.interacts else "the exposure does not change"
    scale = f" (the outcome's on the scale of the log {ratio})" if ratio else ""
    if equations.sampling.survey is not None:
        errors = "The survey's units were drawn independently within their strata."
    elif analysis.n_clusters:
        errors = "Clusters are independent of one another, and there are many of them."
    elif analysis.options.robust or analysis.design.roles.ratio:
        errors = "Subjects are independent of one another."
    else:
        errors = "Subjects are independent of one another, and the errors have constant variance."
    if not method.penalised:
        own = (
            "The sample is large enough for a product of coefficients to be nearly normal. The "
            "test is conservative when both of its factors are near zero."
        )
    elif method.trusts_support:
        own = "The first fit selects exactly the mediators that affect the outcome."
    else:
        own = "Few of the mediators affect the outcome, compared with the number of subjects."
    return (
        f"Both models are linear in their terms{scale}, and {changes} the mediators' effects on "
        "the outcome.",
        *["Hazards are proportional, and censoring is unrelated to the event, given the terms."]
        * equations.outcome.family.needs_times,
        *[
            f"{population}, and neither cases nor controls were chosen for their exposure or "
            "mediators."
        ]
        * equations.sampling.is_on_outcome,
        *["The exposure shifts the mediators' means, and leaves their spread and shape alone."]
        * bool(ratio and not equations.sampling.case_control),
        errors,
        own,
        "The mediators were not picked for their link with the outcome in these subjects.",
        "The exposure, mediators and covariates are measured without error.",
        *(
            ("Leaving out rows does not distort the relations among the variables.",)
            if analysis.design.rows_lost
            else ()
        ),
    )


def left_to_authors(examined: bool) -> tuple[str, ...]:
    return (
        "The aim, the reason to expect this mechanism, and any protocol or registration.",
        "The study's design, setting and dates, who was eligible, and why the sample has its size.",
        "How and when each variable was measured, in what units, and whether assessors were blind.",
        "Anyone excluded before the data reached this analysis, and how the mediators were chosen.",
        "Why these covariates suffice, and why the causal assumptions are plausible here.",
        "Whether confounding as strong as the sensitivity analysis asks for is plausible here."
        if examined
        else "Sensitivity analyses, above all for unmeasured confounding. This report contains "
        "none.",
        "Any other models or sets of mediators that were tried.",
        "The limitations, the interpretation and its implications.",
        "Ethical approval, funding, conflicts of interest, and where to find the data and code.",
    )


def references(analysis: Analysis) -> tuple[str, ...]:
    paper = (
        "Lin Y, Guo Z, Sun B, Lin Z. Testing high-dimensional mediation effect with arbitrary "
        "exposure–mediator coefficients. arXiv:2310.05539."
    )
    guideline = (
        "Lee H, Cashin AG, Lamb SE, et al. A guideline for reporting mediation analyses of "
        "randomized trials and observational studies: the AGReMA statement. JAMA "
        "2021;326(11):1045–1056. doi:10.1001/jama.2021.14075."
    )
    return (paper, guideline) if analysis.estimate.method.penalised else (guideline,)
