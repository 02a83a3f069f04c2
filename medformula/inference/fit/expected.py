"""The expected information: each row's weight as it would be whatever its own outcome.

An event cuts short a subject's time at risk, and so lowers its weight in the likelihood. A
direction that is found on those weights follows the outcome, which biases it and makes it noisy.
"""

import numpy as np

from medformula.common.arrays import Floats, Mask, inverse
from medformula.equations import Equations, Sampling
from medformula.equations.families import BINOMIAL, Local, Observed, Reduction
from medformula.equations.families.base import RowWise
from medformula.equations.regression import maximise
from medformula.inference import tuning

_CONSTANT = 1e-9  # a standard deviation that only rounding gives


def expected_information(local: Local, predictor: Floats, equations: Equations) -> Reduction:
    """The problem on which directions are found, at the fit whose η is the `predictor`."""
    sampling = equations.sampling
    if equations.ends_at_event:
        return _Hazards(local, _hazard_weights(local, predictor, equations), sampling)
    if sampling.prevalence is not None and sampling.clusters is None:
        assert sampling.weights is not None
        return _of_cases_and_controls(local, sampling.weights)
    return Reduction(local)


class _Hazards(Reduction):
    """Each row of RX is a subject's own, so its leverage is that of least squares."""

    def __init__(self, local: Local, weights: Floats, sampling: Sampling) -> None:
        super().__init__(local, weights)
        self._sampling = sampling

    def leverage(self, basis: Floats) -> Floats:
        return self._sampling.at_first_period(np.vecdot(basis, basis))


def _hazard_weights(local: Local, predictor: Floats, equations: Equations) -> Floats:
    """Each subject's chance of an event, scaled to give each stratum its exact information."""
    sampling = equations.sampling
    had_event = sampling.over_periods(equations.outcome.values) > 0
    weights = _chances(had_event, predictor, equations)
    if sampling.weights is not None:
        # A weight may tell of the event, as in a case-cohort sample. That part must stay out.
        status = had_event.astype(np.intp)
        totals = np.bincount(status, sampling.weights)[status]
        weights *= sampling.weights * np.bincount(status)[status] / totals
    if sampling.first_rows is not None:
        # How many periods a subject has also tells of its event.
        weights[~sampling.first_rows] *= tuning.LATER_PERIODS
    if not local.strata:
        return weights * local.working_weights.sum() / weights.sum()
    unscaled = Reduction(local, weights)
    exact = unscaled.stratum_sums(local.working_weights)
    return weights * exact * inverse(unscaled.stratum_sums(unscaled.working_weights))


def _chances(had_event: Mask, predictor: Floats, equations: Equations) -> Floats:
    """From a logistic regression of the event on η and on any time of entry, within strata."""
    outcome, sampling, n = equations.outcome, equations.sampling, len(predictor)
    if outcome.family.has_risk_sets:  # elsewhere, the offset is the time that an event cuts short
        predictor = outcome.shifted(predictor)
    columns = np.array([predictor] if outcome.entry is None else [predictor, outcome.entry])
    columns = sampling.at_first_period(columns)
    for rows in sampling.stratum_rows(n):
        columns[:, rows] -= columns[:, rows].mean(axis=2, keepdims=True)
    spread = columns.std(axis=1)
    varies = spread > _CONSTANT
    columns = np.vstack((np.ones(n), columns[varies] / spread[varies, None]))

    is_first = np.ones(n, bool) if sampling.first_rows is None else sampling.first_rows
    likelihood = BINOMIAL.likelihood(Observed(1.0 * had_event[is_first]), Sampling())
    start = np.zeros(len(columns))
    fit = maximise(likelihood, columns[:, is_first], start, ridge=tuning.CHANCE_RIDGE)
    assert fit  # with a ridge there is always a maximum
    return BINOMIAL.cumulant(fit.coefficients @ columns)[1]


def _of_cases_and_controls(local: Local, own: Floats) -> Reduction:
    """Each row has the mean weight of those with its risk, whether it is a case or a control.

    Otherwise the information would rest on the controls of high risk, of whom a sample has few.
    """
    other = own.max() + own.min() - own
    missed = np.abs(local.score) / own  # the fitted chance of the other outcome
    typical = 1 / ((1 - missed) / own + missed / other)
    variance = local.curvature * typical / own
    reduction = Reduction(RowWise(np.zeros(1), local.score, variance, None))
    reduction.spread = np.sqrt(own * missed + other * (1 - missed))
    return reduction
