"""Maximum likelihood for each mediator, starting from the fit without any."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Mask
from medformula.equations import Equations
from medformula.equations.regression import RIDGE, Baseline
from medformula.inference.each.likelihoods import Columns, Locals, bordered, locals_of
from medformula.inference.each.rows import OwnRows

# A last step of this many standard errors, times the root of the number of events, leaves an error
# of at most about the same share in the variance. Those of the estimates are far smaller.
_SETTLED = 2e-5
_MOST_STEPS = 6
_MOST_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Maxima:
    """The columns are those of H, and then the mediator."""

    shared: Columns
    x: Floats
    coefficients: Floats
    covariance: Floats
    local: Locals
    is_settled: Mask

    def influence(self, contrasts: Floats) -> Floats:
        """Each row's part in the errors of m `contrasts` of the coefficients: m × mediators × n."""
        combinations = (contrasts @ self.covariance).swapaxes(0, 1)
        return self.local.score_residuals(self.shared.combined(combinations, self.x), combinations)


class Newton:
    """Steps keep the information of the fit without mediators, bordered by the mediator's own row.

    They are taken in float32. The exact information costs several of them, so it is worked out only
    where they end, for a last step in float64.
    """

    def __init__(self, equations: Equations, baseline: Baseline) -> None:
        outcome, n = equations.outcome, len(equations.exposure)
        self.baseline = baseline
        self._shared = Columns(baseline.rows, baseline.fit.local.curvature)
        self._local_at = locals_of(equations)
        self._weights = equations.sampling.weights
        offset = outcome.shifted(np.full(n, outcome.family.intercept(outcome)))
        if outcome.family.has_risk_sets:
            offset -= offset.mean()
        self._offset = offset if offset.any() else None
        weighted = baseline.fit.local.times_information(baseline.rows)
        self._weighted = weighted.astype(np.float32)
        self._information = weighted @ baseline.rows.T
        self._settled = _SETTLED * np.sqrt(equations.informative_events)

    def maximise(self, x: Floats, rows: OwnRows) -> Maxima:
        """x has mean square near 1. Where it is 0 throughout, the fit is that without mediators."""
        weights, rough = self._weights, x.astype(np.float32)
        if rows.has_gaps:
            weights = rows.of(np.ones(x.shape[1], np.float32) if weights is None else weights)
        coefficients, covariance, lengths = self._start(rough, rows)
        for _ in range(_MOST_ROUNDS):
            expected = lengths.copy()  # of the next step, if they go on shrinking at the same rate
            for _ in range(_MOST_STEPS):
                if not (is_far := expected > self._settled / 4).any():
                    break
                far = slice(None) if is_far.all() else is_far
                own = coefficients[far]
                theirs = weights[far] if weights is not None and rows.has_gaps else weights
                score = self._local(own, rough[far], theirs).score
                latest = _step(own, covariance[far], self._shared.correlated(score, rough[far]))
                expected[far] = latest * np.minimum(latest / lengths[far], 1)
                coefficients[far], lengths[far] = own, latest
            local = self._local(coefficients, x, weights)
            covariance = _inverted(local.information(self._shared, x))
            lengths = _step(coefficients, covariance, self._shared.correlated(local.score, x))
            if not (lengths > self._settled).any():
                break
        return Maxima(self._shared, x, coefficients, covariance, local, lengths <= self._settled)

    def _start(self, x: Floats, rows: OwnRows) -> tuple[Floats, Floats, Floats]:
        """After one score step: the coefficients, their rough covariance, and the step's length."""
        start = self.baseline.fit
        curvature, score = (e.astype(x.dtype) for e in (start.local.curvature, start.local.score))
        lost = np.bincount(rows.owners, curvature[rows.gaps], len(x)) / curvature.sum()
        edge = np.column_stack((x @ self._weighted.T, np.square(x) @ curvature))
        covariance = _inverted(bordered(self._information * (1 - lost[:, None, None]), edge))
        slopes = self._shared.correlated(rows.of(score), x)
        coefficients = np.tile(np.r_[start.coefficients, 0.0], (len(x), 1))
        return coefficients, covariance, _step(coefficients, covariance, slopes)

    def _local(self, coefficients: Floats, x: Floats, weights: Floats | None) -> Locals:
        predictor = self._shared.combined(coefficients, x)
        if self._offset is not None:
            predictor += self._offset.astype(x.dtype, copy=False)
        return self._local_at(predictor, None if weights is None else np.atleast_2d(weights))


def _step(coefficients: Floats, covariance: Floats, slopes: Floats) -> Floats:
    """Move the coefficients, and give the lengths of the steps in standard errors."""
    slopes = slopes - RIDGE * coefficients
    steps = np.vecdot(covariance, slopes[:, None])
    coefficients += steps
    return np.sqrt(np.vecdot(steps, slopes))


def _inverted(information: Floats) -> Floats:
    """NaN where a step has run off to infinity."""
    identity = np.eye(information.shape[1])
    is_finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    inverses = np.linalg.inv(np.where(is_finite, information, 0.0) + RIDGE * identity)
    return np.where(is_finite, inverses, np.nan)
