"""Maximum likelihood for each mediator, starting from the fit without any."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Mask
from medformula.equations import Equations
from medformula.equations.regression import RIDGE, Baseline
from medformula.inference.each.likelihoods import Columns, Locals, bordered, locals_of
from medformula.inference.each.rows import OwnRows

# The lengths of steps, in standard errors:
_NEAR = 5e-3  # after such a step, the next is nearly always settled
_SETTLED = 2e-4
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
        values = combinations[..., :-1] @ self.shared.rows
        values += combinations[..., -1:] * self.x
        return self.local.score_residuals(values, combinations)


class Newton:
    """Steps keep the information of the fit without mediators, bordered by the mediator's own row.

    The exact information costs several steps, so it is worked out only where they end.
    """

    def __init__(self, equations: Equations, baseline: Baseline) -> None:
        outcome, n = equations.outcome, len(equations.exposure)
        self.baseline = baseline
        self._shared = Columns(baseline.rows)
        self._local_at = locals_of(equations)
        self._weights = equations.sampling.weights
        offset = outcome.shifted(np.full(n, outcome.family.intercept(outcome)))
        if outcome.family.has_risk_sets:
            offset -= offset.mean()
        self._offset = offset if offset.any() else None
        self._weighted = baseline.fit.local.times_information(baseline.rows)
        self._information = self._weighted @ baseline.rows.T

    def maximise(self, x: Floats, rows: OwnRows) -> Maxima:
        """x has mean square near 1. Where it is 0 throughout, the fit is that without mediators."""
        start, weights = self.baseline.fit, None
        coefficients = np.tile(np.r_[start.coefficients, 0.0], (len(x), 1))
        block, score = self._information[None], start.local.score
        if rows.has_gaps or self._weights is not None:
            weights = rows.of(np.ones(x.shape[1]) if self._weights is None else self._weights)
        if rows.has_gaps:
            kept = (
                1
                - np.bincount(rows.owners, start.local.curvature[rows.gaps], len(x))
                / start.local.curvature.sum()
            )
            block = block * kept[:, None, None]
            score = rows.of(score)
        corner = np.vecdot(x * start.local.curvature, x)
        covariance = _inverted(bordered(block, x @ self._weighted.T, corner))
        lengths = self._step(coefficients, covariance, np.atleast_2d(score), x)
        for _ in range(_MOST_ROUNDS):
            for _ in range(_MOST_STEPS):
                if not (is_far := lengths > _NEAR).any():
                    break
                far = slice(None) if is_far.all() else is_far
                own = coefficients[far]
                theirs = weights if weights is None or len(weights) == 1 else weights[far]
                local = self._local(own, x[far], theirs)
                lengths[far] = self._step(own, covariance[far], local.score, x[far])
                coefficients[far] = own
            local = self._local(coefficients, x, weights)
            covariance = _inverted(local.information(self._shared, x))
            lengths = self._step(coefficients, covariance, local.score, x)
            if not (lengths > _SETTLED).any():
                break
        return Maxima(self._shared, x, coefficients, covariance, local, lengths <= _SETTLED)

    def _local(self, coefficients: Floats, x: Floats, weights: Floats | None) -> Locals:
        predictor = coefficients[:, :-1] @ self._shared.rows
        predictor += coefficients[:, -1:] * x
        if self._offset is not None:
            predictor += self._offset
        return self._local_at(predictor, weights)

    def _step(self, coefficients: Floats, covariance: Floats, score: Floats, x: Floats) -> Floats:
        """Move the coefficients, and give the lengths of the steps."""
        slopes = -RIDGE * coefficients
        slopes[:, :-1] += score @ self._shared.columns
        slopes[:, -1] += np.vecdot(score, x)
        steps = np.vecdot(covariance, slopes[:, None])
        coefficients += steps
        return np.sqrt(np.vecdot(steps, slopes))


def _inverted(information: Floats) -> Floats:
    """NaN where a step has run off to infinity."""
    identity = np.eye(information.shape[1])
    is_finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    inverses = np.linalg.inv(np.where(is_finite, information, 0.0) + RIDGE * identity)
    return np.where(is_finite, inverses, np.nan)
