"""Each mediator's θ and its standard error, both standardised, and their degrees of freedom."""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations.regression import FULL_LEVERAGE
from medformula.inference import tuning
from medformula.inference.debias import debiased
from medformula.inference.estimands.double_selection import double_selection
from medformula.inference.options import Options
from medformula.inference.pilots.least_squares import least_squares
from medformula.inference.pilots.likelihood import maximum_likelihood
from medformula.inference.prepare import Prepared
from medformula.inference.variance.leverage import unit_blocks
from medformula.inference.variance.parts import inflated, outcome_noise
from medformula.inference.working import Working


def thetas(
    mediators: Prepared, penalised: bool, robust: bool, wanted: Ints, progress: Progress
) -> tuple[Floats, Floats, float]:
    """Among many mediators, each is tested after a lasso that penalises all alike."""
    options, is_linear = Options(robust=robust, balance=False), mediators.equations.is_linear
    if not penalised and is_linear and (fit := least_squares(mediators, Options())):
        return _by_least_squares(fit, robust, wanted)
    if not penalised and not is_linear and (fit := maximum_likelihood(mediators, options)):
        return _by_likelihood(fit, wanted)
    effect = mediators.design_effect(tuning.SINGLE_DESIGN_EFFECT if is_linear else None)
    return double_selection(debiased(mediators, options, design_effect=effect), wanted, progress)


def _by_likelihood(fit: Working, wanted: Ints) -> tuple[Floats, Floats, float]:
    assert fit.variances is not None
    sampling, variances = fit.equations.sampling.independent, fit.variances[wanted]
    if fit.options.robust:
        each = fit.problem.indirect._replace(values=np.eye(len(fit.coefficients))[wanted])
        influence = outcome_noise(fit, fit.direction(each, ()).weights)[0].influence
        variances = (sampling.cluster_sums(influence) ** 2).sum(axis=1)
    return fit.coefficients[wanted], np.sqrt(variances), sampling.dof


def _by_least_squares(fit: Working, robust: bool, wanted: Ints) -> tuple[Floats, Floats, float]:
    assert fit.variances is not None
    sampling, variances = fit.equations.sampling, fit.variances
    dof = min(fit.equations.for_outcome.dof - len(variances), sampling.dof)
    if robust:
        sandwich, used = _sandwich(fit)
        # A sandwich collapses for a mediator that few rows carry, so it may only widen.
        variances = np.maximum(variances, sandwich)
        if count := sampling.n_clusters:
            dof = max(min(dof, count * (1 - used) * tuning.SANDWICH_DOF), 1)
    return fit.coefficients[wanted], np.sqrt(variances[wanted]), dof


def _sandwich(fit: Working) -> tuple[Floats, float]:
    """Each coefficient's robust variance, and the mean leverage of a cluster's mean.

    Mediators that differ mainly between clusters use up the clusters, and not the rows.
    """
    (n, p), factor, sampling = fit.mediators.shape, fit.factor, fit.equations.sampling
    assert factor
    regression, used = fit.equations.for_outcome, 0.0
    usual = 1 - (regression.dof - p) / n

    def scores() -> Iterator[Floats]:
        nonlocal used
        for rows, block in unit_blocks(n, lambda rows: fit.mediators.subjects(rows).T, sampling):
            own = fit.residual[rows] / np.sqrt(1 - usual)
            if sampling.n_clusters:
                sums = factor.whitened(block.sum(axis=1)), regression.basis[rows].sum(axis=1)
                between = sum(np.vecdot(each, each) for each in sums) / rows.shape[1]
                between[between > FULL_LEVERAGE] = 0.0
                used += float(np.sum(between)) * rows.shape[1] / n
                own = inflated(fit.residual[rows], np.maximum(between, usual)[:, None], 0.5)
            yield block[:, 0] * own if rows.shape[1] == 1 else np.einsum("gm,gmk->gk", own, block)

    sums = scores()
    if sampling.survey is not None:
        sums = iter([sampling.within_strata(np.vstack(list(sums)).T).T])
    variances = factor.sandwiched(sums) * sampling.small_sample_factor(n)
    return variances * regression.nesting_factor, used
