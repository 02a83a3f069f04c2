"""Rubin's rules, for fits to imputed data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference.effects import IMPUTATION, Effects, JointTest, Variance, critical_value


def pooled(fits: Sequence[Effects], residual_dof: float) -> tuple[Effects, Floats]:
    """The effects, with Barnard and Rubin's degrees of freedom; and the missing information."""
    m, (values, within, between) = len(fits), _moments(fits)
    total = within + between
    share = between.diagonal() / np.where(total.diagonal() > 0, total.diagonal(), 1.0)
    dof = _dof(share, m - 1, np.minimum(fits[0].dof, residual_dof))
    missing = share + (1 - share) * 2 / (dof + 3)
    return replace(fits[0], values=values, covariance=total, dof=dof), missing


def pooled_apart(values: Floats, errors: Floats, residual_dof: float) -> tuple[Floats, ...]:
    """Estimates, errors and degrees of freedom with no covariances. The first axis is the fit."""
    m = len(values)
    between = values.var(axis=0, ddof=1) * (1 + 1 / m)
    total = np.mean(errors**2, axis=0) + between
    share = between / np.where(total > 0, total, 1.0)
    return values.mean(axis=0), np.sqrt(total), _dof(share, m - 1, residual_dof)


def pooled_test(fits: Sequence[Effects], groups: Sequence[int], residual_dof: float) -> JointTest:
    """Li, Raghunathan and Rubin's D1 within each group of rows, and Bonferroni across groups."""
    from scipy.special import fdtrc

    (values, within, between), tests = _moments(fits), []
    complete = min(float(fits[0].dof[0]), residual_dof)
    for own in (np.equal(groups, each) for each in set(groups)):
        k, inverse = int(own.sum()), np.linalg.pinv(within[own][:, own], rcond=0, hermitian=True)
        rise = float(np.trace(between[own][:, own] @ inverse)) / k
        statistic = float(values[own] @ inverse @ values[own]) / (1 + rise)
        dof = float(_dof(np.array(rise / (1 + rise)), (len(fits) - 1) * (k + 1) / 2, complete))
        tests.append((float(fdtrc(k, dof, statistic / k)), statistic, dof))
    (least, statistic, dof), q = min(tests), len(values)
    if len(tests) == 1 < q:
        return JointTest(statistic, least, "chi2", q)
    largest = statistic**0.5 if len(tests) == q else float(critical_value(max(least, 1e-300), dof))
    return JointTest(largest, min(1.0, len(tests) * least), "bonferroni", q)


def _moments(fits: Sequence[Effects]) -> tuple[Floats, Floats, Floats]:
    """The mean, the mean covariance, and what the imputation adds to that."""
    values = np.array([each.values for each in fits])
    between = np.atleast_2d(np.cov(values.T)) * (1 + 1 / len(fits))
    return values.mean(axis=0), np.mean([each.covariance for each in fits], axis=0), between


def _dof(share: Floats, imputations: float, complete: Floats | float) -> Floats:
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    return 1 / (share**2 / imputations + 1 / observed)


def pooled_variance(fits: Sequence[Effects], variances: Sequence[Variance]) -> Variance:
    """The mean of each part, and what the imputation adds."""
    parts = {IMPUTATION: _moments(fits)[2]}
    for name, part in (pair for variance in variances for pair in variance.parts.items()):
        parts[name] = parts.get(name, 0.0) + part / len(fits)
    return Variance(parts)
