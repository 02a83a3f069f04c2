"""What a fit dropped, changed or leaves in doubt, in plain words."""

import numpy as np

from medformula.analysis import Analysis
from medformula.report.numbers import format_share
from medformula.wording import count, listing

_FEW_CLUSTERS = 30
_FEW_ROWS = 10
_FEW_DOF = 25


def remarks(analysis: Analysis) -> list[str]:
    """What was dropped or changed."""
    design, options, found = analysis.design, analysis.options, analysis.estimate
    regressors, notes = design.regressors, list(design.notes)
    if (n_out := len(design.mediator_names) - len(found.kept)) > 0:
        notes.append(
            f"Left out {count(n_out, 'mediator')} that {'is' if n_out == 1 else 'are'} constant, "
            "or explained wholly by the exposure and covariates: "
            f"{listing(design.mediator_names.delete(found.kept), 3)}."
        )
    if options.method == "auto" and found.method == "ols":
        if options.tau == 0 or not options.balance:
            notes.append(
                "There are few mediators, so least squares was used. It has no ridge (tau=0) and "
                "nothing to balance."
            )
    elif options.method == "auto" and len(found.kept) <= analysis.outcome_dof / 2:
        choices = options.debiasing_choices
        why = f"it cannot honour {listing(choices)}" if choices else "they are collinear"
        notes.append(
            f"There are few enough mediators for least squares, but {why}, so the debiased "
            "method was used."
        )
    if analysis.allows_for_leverage:
        notes.append(
            "With this many mediators the usual sandwich is too small, so the errors of the direct "
            "and indirect effects allow for each row's leverage, as "
            f"{'HC3' if found.method == 'ols' else 'HC2'} does."
        )
    if regressors.outcome_covariates is not regressors.mediator_covariates:
        notes.append(
            "The two equations have different covariates, so the total effect is the sum of the "
            "direct and indirect effects, not a regression coefficient."
        )
    return notes


def cautions(analysis: Analysis) -> list[str]:
    """Why the numbers might mislead."""
    found, n, notes = analysis.estimate, analysis.nobs, []
    if overstretched(analysis):
        notes.append(
            f"method='published' is not reliable with more mediators ({len(found.kept):,}) than "
            f"rows ({n:,}): it reports part of a direct effect as mediation. Use the default."
        )
    if found.method == "sparse":
        notes.append(
            "method='sparse' is valid only if the lasso selected exactly the true mediators. If it "
            "missed one, the intervals are too narrow. The default makes no such assumption."
        )
    if found.method == "debiased" and not analysis.options.balance:
        notes.append(
            "With balance=False, mediation through mediators that the exposure moves strongly is "
            "underestimated, and the intervals can miss it."
        )
    if found.is_unidentified:
        notes.append(
            "The bias could not be corrected as closely as the method needs, so the split into "
            "direct and indirect effects is unreliable. Usually some combination of the mediators "
            "reproduces the exposure, as when one was computed from it."
            + " A larger mu= may also help."
            * (analysis.options.mu is not None)
        )
    if found.method != "ols" and analysis.outcome_dof < _FEW_DOF:
        notes.append(
            f"Only {analysis.outcome_dof} degrees of freedom are left after the exposure and "
            f"covariates. With fewer than {_FEW_DOF}, the intervals are often too narrow, the "
            "direct effect's most of all."
        )
    is_scaled_lasso = found.method == "debiased" and analysis.options.pilot is None
    if is_scaled_lasso and found.n_selected > analysis.outcome_dof / 5:
        notes.append(
            f"The lasso selected {found.n_selected:,} mediators with {analysis.outcome_dof:,} "
            "degrees of freedom, so it may have fitted some noise. The direct effect's interval "
            "can then be too narrow. Check with calibrate()."
        )
    if found.is_undercorrected:
        notes.append(
            f"The exposure moves more mediators very strongly than the {len(found.balanced)} that "
            "can be corrected exactly. Mediation through the rest would be underestimated, and the "
            "intervals could miss it. Check with calibrate(), or test a smaller block."
        )
    if found.method != "ols" and analysis.options.tau == 0:
        notes.append(
            "With tau=0 the test can reject too often when the exposure moves no mediator and no "
            "mediator affects the outcome."
        )
    if found.method != "ols" and found.largest_share > max(0.3, 15 / n):
        notes.append(
            f"One row carries {format_share(found.largest_share)} of the bias correction's "
            "variance, so the p-value leans on normal noise. Look for outliers, transform skewed "
            "mediators (log1p, rank_normal), or limit any row's weight with mu=."
        )
    if (n_clusters := analysis.n_clusters) and n_clusters < _FEW_CLUSTERS:
        notes.append(
            f"There are only {n_clusters} clusters. With fewer than {_FEW_CLUSTERS}, clustered "
            "standard errors are often too small."
        )
    if analysis.options.robust and (fewest := _rarest_level(analysis)) < _FEW_ROWS:
        notes.append(
            f"One level of the exposure has only {count(fewest, 'row')}, so robust standard "
            "errors are often too small."
        )
    return notes


def overstretched(analysis: Analysis) -> bool:
    """Whether the published method was used where it is known to fail."""
    return analysis.estimate.method == "published" and len(analysis.estimate.kept) > analysis.nobs


def _rarest_level(analysis: Analysis) -> int:
    """The size of the smallest group, if the exposure is a set of indicators."""
    exposure = analysis.design.regressors.exposure
    _, sizes = np.unique(exposure, axis=0, return_counts=True)
    return int(sizes.min()) if len(sizes) == exposure.shape[1] + 1 else analysis.nobs
