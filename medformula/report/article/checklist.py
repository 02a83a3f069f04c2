"""The report's lists: what the analysis assumes, what its authors must add, and what to cite."""

from medformula.analysis.fitted import Analysis
from medformula.common.wording import count
from medformula.equations import Estimand

FOR_CAUSES = "For a causal reading, which the data alone cannot justify"
TO_SUPPLY = "What software cannot know, and the AGReMA guideline asks you to add"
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
        if equations.sampling.assumes_rare_outcome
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
        * bool(ratio and equations.sampling.estimand is Estimand.PRODUCT),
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
