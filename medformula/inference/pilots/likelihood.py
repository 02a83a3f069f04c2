"""Fits of an outcome that has a likelihood, and the least-squares problem that each amounts to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Mask, inverse
from medformula.equations import Equations, Sampling
from medformula.equations.families import BINOMIAL, Likelihood, Local, Observed, Reduction
from medformula.equations.families.base import RowWise
from medformula.equations.regression import MOST_STEPS, RIDGE, SEPARATED, is_no_worse, maximise
from medformula.inference import tuning
from medformula.inference.methods import MAXIMUM_LIKELIHOOD
from medformula.inference.options import Options
from medformula.inference.prepare import Prepared
from medformula.inference.variance.parts import design_effect_if_needed
from medformula.inference.working import Direction, Loading, Pilot, Problem, Working, penalty_level
from medformula.solvers import Columns, DenseColumns, SolverError
from medformula.solvers.columns import Mapped
from medformula.solvers.lasso import lasso

_CONSTANT = 1e-9  # a standard deviation that only rounding gives
_GRID = 1.3
_SETTLED = 1e-9  # the squared length of a step, in standard errors
_ROUGH = 1.0  # the same, for a first look at the mediators outside the working set
_MOST_ADDED = 100  # to the working set at once; correlated mediators all seem needed at first
_FAILURE = (
    "The lasso did not settle, so no result is given. A mediator probably has extreme values: "
    "transform the block, as with log1p() or rank_normal()."
)


def maximum_likelihood(mediators: Prepared, options: Options) -> Working | None:
    """None if the mediators are collinear or separate the outcome."""
    equations, p = mediators.equations, mediators.shape[1]
    base = equations.baseline
    if p >= equations.for_outcome.dof:
        return None
    k = len(base.rows)
    rows = np.vstack((base.rows, mediators.unweighted.take(np.arange(p))))
    start = np.r_[base.fit.coefficients, np.zeros(p)]
    found = maximise(equations.likelihood, rows, start, lambda share: mediators.report(share / 2))
    if found is None:
        return None
    theta = found.coefficients[k:]
    variances = found.covariance.diagonal()[k:]
    if not 0 < variances.min() <= variances.max() < SEPARATED**2:
        return None
    reduction = Reduction(found.local)

    def weights_of(combinations: Floats) -> Floats:
        return reduction.scale * reduction.apply(combinations @ rows)

    def direction(loading: Loading, others: Sequence[Loading]) -> Direction:
        weights = weights_of(loading.values @ found.covariance[k:])
        return Direction(weights, weights, loading.values[:, :0])

    contrasts = weights_of(base.to_exposure @ found.covariance[:k])
    return Working(
        MAXIMUM_LIKELIHOOD,
        options,
        replace(_problem(mediators, reduction), contrasts=contrasts, is_beside_mediators=True),
        theta,
        reduction.residual / reduction.scale,
        1 / found.local.mean_square,
        direction,
        int((theta**2 >= 4 * variances).sum()),
        base.to_exposure @ found.coefficients[:k],
        found.coefficients @ rows,
        variances,
        design_effect=design_effect_if_needed(mediators, options),
    )


class LikelihoodLasso:
    """The default's pilot for an outcome that has a likelihood."""

    def __init__(self, mediators: Prepared, options: Options, design_effect: float) -> None:
        equations = mediators.equations
        base = mediators.equations.baseline
        # For events, the scores themselves show what weights do to the noise: see `_dispersion`.
        if equations.outcome.two_valued:
            design_effect *= equations.sampling.efficiency
        self._design_effect = design_effect
        self._dof = equations.for_outcome.dof / design_effect
        self._dispersion = _dispersion(equations, options)
        self._likelihood = equations.finer_likelihood or equations.likelihood
        predictor = base.fit.coefficients @ base.rows
        self._local = self._likelihood(predictor)
        self.columns = mediators.unweighted
        self.start = _problem(mediators, expected_information(self._local, predictor, equations))
        self.information = min(self._dof, equations.informative_events / design_effect)

    def fit(self, columns: Columns, factors: Floats) -> Pilot:
        """The `columns` are this lasso's own, divided by the penalty `factors`."""
        mediators = self.start.mediators
        n, p = columns.shape
        equations = mediators.equations
        base = mediators.equations.baseline
        start = Penalised(
            base.fit.coefficients, np.zeros(p), self._local, self._dispersion(self._local)
        )
        penalty = penalty_level(n, p, self._dof) * np.sqrt(base.fit.local.mean_square)
        found = penalised(self._likelihood, base.rows, columns, start, penalty, self._dispersion)
        theta = found.theta / factors
        support = np.flatnonzero(theta)
        mediated = self.columns.combine(theta)
        predictor = found.free @ base.rows + mediated
        reduction = expected_information(found.local, predictor, equations)
        problem = _problem(mediators, reduction)
        residual = reduction.residual / reduction.scale
        correction = _shrinkage_correction(found.local, mediated)
        return Pilot(
            problem,
            theta,
            residual,
            found.dispersion / reduction.scale**2,
            len(support),
            base.to_exposure @ found.free + problem.contrasts @ residual,
            support,
            sparsity=len(support) * self._design_effect,
            mediated_variance=correction * float(equations.sampling.weighted(mediated).var()),
            score=equations.sampling.unweighted(found.local.score),
            bound=n * penalty * np.sqrt(found.dispersion),
            predictor=predictor,
            shrinkage_correction=correction,
        )


def _shrinkage_correction(local: Local, mediated: Floats) -> float:
    """σ_E² over the variance of the `mediated` Xθ̂, which a lasso makes too small."""
    size = float(mediated @ local.times_information(mediated))
    return (1 + max(float(mediated @ local.score), 0.0) / size) ** 2 if size > 0 else 1.0


def _dispersion(equations: Equations, options: Options) -> Callable[[Local], float]:
    """The variance of a score over its information, at any fit.

    For events it is 1, but for weights. It is well below 1 where cases were sampled more often.
    """
    outcome = equations.outcome
    sampling = equations.sampling
    base = equations.baseline.fit.local
    if options.robust and outcome.family.has_dispersion and not outcome.two_valued:
        return partial(dispersion_at, usual=base.mean_square / sampling.efficiency)
    is_weighted = outcome.two_valued and sampling.has_unequal_weights
    fixed = float(np.mean(base.score**2)) / base.mean_square if is_weighted else 1.0
    return lambda local: fixed


def _problem(mediators: Prepared, reduction: Reduction) -> Problem:
    """Everything is divided by √ι, so that the columns have mean square near 1."""
    base, scale = mediators.equations.baseline, reduction.scale
    axes, singular, basis = np.linalg.svd(reduction.apply(base.rows), full_matrices=False)

    def projected(rows: Floats) -> Floats:
        return (rows - rows @ basis.T @ basis) / scale

    columns = Mapped(
        mediators.unweighted,
        lambda rows: projected(reduction.apply(rows)),
        lambda vector: reduction.adjoint(projected(vector)),
    )
    contrasts = base.to_exposure @ (axes * singular / (singular**2 + RIDGE)) @ basis
    return Problem(mediators, columns, basis.T, scale * contrasts, reduction)


def expected_information(local: Local, predictor: Floats, equations: Equations) -> Reduction:
    """The problem on which directions are found, at the fit whose η is the `predictor`.

    Each row has the weight that it would have whatever its own outcome. An event cuts short a
    subject's time at risk, and so lowers its weight in the likelihood. A direction that is found on
    those weights follows the outcome, which biases it and makes it noisy.
    """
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
    outcome = equations.outcome
    sampling = equations.sampling
    n = len(predictor)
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


@dataclass(frozen=True, eq=False)
class Penalised:
    free: Floats
    """The coefficients of H."""
    theta: Floats
    local: Local
    dispersion: float
    """The noise's variance over the likelihood's own."""


def dispersion_at(local: Local, usual: float) -> float:
    """The mean square of the score over its `usual` value, rounded up to a coarse grid.

    On the grid, the search for a penalty that agrees with its own fit ends after a few steps.
    """
    excess = max(float(np.mean(local.score**2)) / usual, 1.0)
    return float(_GRID ** np.ceil(np.log(excess) / np.log(_GRID)))


def penalised(
    likelihood: Likelihood,
    rows: Floats,
    columns: Columns,
    start: Penalised,
    penalty: float,
    dispersion_of: Callable[[Local], float],
) -> Penalised:
    """Minimise loss/n + λ‖θ‖₁, with the `rows` free, by proximal Newton steps on a working set.

    λ is `penalty` times the root of the dispersion, which falls as the fit explains more.
    """
    n, p = columns.shape
    free = start.free
    theta = start.theta.copy()
    local = start.local
    dispersion, settled = start.dispersion, False
    working = np.flatnonzero(theta)
    for _ in range(MOST_STEPS):
        slopes = np.abs(columns.correlate(local.score)) / n
        slopes[working] = -1.0
        level = penalty * np.sqrt(dispersion)
        missed = int((slopes > level * (1 + 1e-8)).sum())
        if settled and not missed:
            if dispersion <= (lower := dispersion_of(local)):
                return Penalised(free, theta, local, dispersion)
            dispersion, level = lower, penalty * np.sqrt(lower)
        if more := min(min(missed, n // 4, _MOST_ADDED) + 16, p - len(working)):
            working = np.r_[working, np.argpartition(slopes, -more)[-more:]]
        steps = _Steps(likelihood, rows, columns.take(working), level)
        settled = missed <= 8
        enough = dispersion * (_SETTLED if settled else _ROUGH)
        free, theta[working], local = steps.run(free, theta[working], local, enough)
    raise SolverError(_FAILURE)


@dataclass(frozen=True, eq=False)
class _Steps:
    likelihood: Likelihood
    front: Floats
    rows: Floats
    penalty: float

    def run(
        self, free: Floats, theta: Floats, local: Local, enough: float
    ) -> tuple[Floats, Floats, Local]:
        for _ in range(MOST_STEPS):
            to_free, to_theta, length = self._aim(free, theta, local)
            before, share = self._cost(free, theta, local), 1.0
            while True:
                point = free + share * (to_free - free), theta + share * (to_theta - theta)
                local = self.likelihood(point[0] @ self.front + point[1] @ self.rows)
                if share < 1e-9 or is_no_worse(self._cost(*point, local), before):
                    break
                share /= 2
            free, theta = point
            if length < enough:
                return free, theta, local
        raise SolverError(_FAILURE)

    def _cost(self, free: Floats, theta: Floats, local: Local) -> float:
        size = len(local.score) * self.penalty * np.abs(theta).sum()
        return float(local.loss + RIDGE * (free @ free) / 2 + size)

    def _aim(self, free: Floats, theta: Floats, local: Local) -> tuple[Floats, Floats, float]:
        """The weighted lasso's solution, and the squared length of the step to it."""
        design, residual = local.newton_problem(np.vstack((self.front, self.rows)))
        k = len(free)
        m = len(theta)
        n = len(residual)
        # The ridge on the free coefficients is k more rows, which are zero elsewhere.
        mapped = np.zeros((k + m, n + k))
        mapped[:, :n] = design
        mapped[:k, n:] = np.sqrt(RIDGE) * np.eye(k)
        fitted = np.concatenate((free, theta)) @ mapped
        response = np.concatenate((fitted[:n] + residual, np.zeros(k)))
        basis, factor = np.linalg.qr(mapped[:k].T)
        overlaps, target = mapped[k:] @ basis, response @ basis
        rest = DenseColumns((mapped[k:] - overlaps @ basis.T).T)
        new = lasso(rest, response - basis @ target, self.penalty * len(local.score) / (n + k))
        new_free = np.linalg.solve(factor, target - new @ overlaps)
        step = np.concatenate((new_free, new)) @ mapped - fitted
        return new_free, new, float(step @ step)
