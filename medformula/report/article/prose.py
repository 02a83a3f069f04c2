"""The report's account of the method, as it was used."""

from collections.abc import Iterator, Sequence

import pandas as pd

from medformula._version import __version__
from medformula.analysis.fitted import Analysis
from medformula.common.numbers import level
from medformula.common.wording import count, listing
from medformula.equations import Estimand
from medformula.inference.estimands.mediators import ALL_TESTED
from medformula.notes import Note, earlier
from medformula.report.content.description import describe
from medformula.report.content.further import explanation
from medformula.report.content.labels import outcome_name, variable
from medformula.report.content.many import ADAFILTER

PAPER = "Lin, Guo, Sun and Lin (arXiv:2310.05539)"
_EXPECTED = (
    "For the directions, each subject was weighted by its fitted chance of an event; the score and "
    "its variance were exact."
)
_SCALED = ", which for the indirect effect shrinks as more of the bias is corrected,"
_SINGLE = (
    "We also tested each mediator given the others, by the larger of the p-values of its two "
    "paths, and controlled the false discovery rate {}."
)
_SENSITIVITY = (
    "To assess unmeasured confounding of the mediators and the outcome, we corrected the indirect "
    "effect for a range of correlations between their errors, and fitted the model again without "
    "each covariate and with latent factors."
)


def methods(
    analysis: Analysis,
    alpha: float,
    frames: Sequence[pd.DataFrame] = (),
    is_tested: bool = False,
    is_examined: bool = False,
) -> str:
    """A paragraph for the methods section of a clinical paper."""
    design, roles = analysis.design, analysis.design.roles
    exposures = listing((variable(term, roles) for term in roles.exposures), 12)
    lost = listing(f"{number:,} {reason}" for reason, number in design.rows_lost)
    scale, estimator, *rest = describe(analysis)
    reason = (
        "That method tests the mediators jointly when they are many for the size of the sample, "
        f"and is based on {PAPER}."
    )
    is_screened = len(analysis.estimate.kept) > ALL_TESTED
    rule = "among those that the exposure moved" if is_screened else f"by {ADAFILTER}"
    sentences = (
        f"We split the effect of {exposures} on {outcome_name(roles)} into a direct effect and an "
        "indirect one, with a linear model for each mediator.",
        f"We analysed {analysis.nobs:,} of {design.rows_given:,} observations, leaving out {lost}."
        if design.rows_lost
        else f"We analysed all {analysis.nobs:,} observations.",
        scale,
        estimator,
        *[reason] * analysis.estimate.method.penalised,
        *rest,
        *_survival(analysis),
        f"We report {level(alpha)} confidence intervals and two-sided p-values.",
        *(explanation(frame, analysis) for frame in frames if "block" not in frame),
        *[_SINGLE.format(rule)] * is_tested,
        *[_SENSITIVITY] * is_examined,
        software(analysis.notes),
    )
    return " ".join(sentences)


def _survival(analysis: Analysis) -> Iterator[str]:
    if analysis.design.equations.outcome.family.needs_times:
        is_exact = analysis.estimate.method.penalised
        ties = "the exact marginal likelihood" if is_exact else "Efron's method"
        yield f"Tied times were handled by {ties}."
        yield (
            "The median follow-up came from the reverse Kaplan–Meier method, and we tested the "
            "exposure for proportional hazards with Schoenfeld residuals, against the rank of time."
        )


def details(analysis: Analysis, alpha: float) -> str:
    """What a statistician needs to repeat the fit."""
    equations, sentences = analysis.design.equations, _estimator(analysis)
    if equations.outcome.family.is_linear and not equations.same_covariates:
        sentences.append("The total effect was the sum of the direct and indirect effects.")
    if analysis.pooling:
        sentences.append("Pooled estimates had Barnard and Rubin's degrees of freedom.")
    return " ".join((*sentences, *_inference(analysis, alpha)))


def software(notes: Sequence[Note]) -> str:
    """A stored result's notes tell whether an earlier estimator made it."""
    version = __version__
    if earlier.earlier_estimator() in notes:
        version = "before version 0.2.0"
    elif earlier.earlier_ratios() in notes:
        version = "before version 0.3.0"
    elif earlier.entry_ignored() in notes:
        version = "before version 0.4.0"
    return f"The analysis used medformula {version}."


def _by_likelihood(analysis: Analysis) -> list[str]:
    found, sampled = (
        analysis.estimate,
        analysis.design.equations.sampling.estimand is Estimand.DIFFERENCE,
    )
    if not found.method.penalised:
        product = (
            "The mediator model was fitted by least squares, and the log of the indirect ratio was "
            "the sum over mediators of the product of the two coefficients. "
        )
        return [
            f"The outcome model was fitted by maximum likelihood. {product * (not sampled)}Its "
            "standard error came from the delta method."
        ]
    is_current = not {earlier.earlier_estimator(), earlier.earlier_ratios()} & {*found.superseded}
    return [
        f"We extended the debiased estimator of {PAPER} to this model. The mediators' "
        "coefficients came from a lasso on standardised mediators, with the exposure and "
        f"covariates unpenalised, and the bias of the {'direct effect' if sampled else 'effects'} "
        "was corrected along projection directions.",
        *_penalty_factors(analysis),
        *[_EXPECTED] * (is_current and analysis.design.equations.ends_at_event),
        f"The variance includes a ridge (τ = {analysis.options.tau:g}){_SCALED * is_current} and "
        "allowances for the bias that remains. The extension rests on simulation and has no proof.",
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
    source = f"{'a modified form of ' * found.method.standardised}the {kind} {PAPER}"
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
        * (earlier.earlier_estimator() in found.superseded or not found.method.guards_bias),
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
        *_penalty_factors(analysis),
        "The variance also includes an allowance for the bias that remains, which is not in that "
        "paper; it rests on simulation and has no proof.",
    ]


def _penalty_factors(analysis: Analysis) -> list[str]:
    found = analysis.estimate
    if earlier.earlier_estimator() in found.superseded:
        chosen = count(len(found.least_penalised), "mediator")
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
