"""Evidence on single mediators."""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, Progress, chunks
from medformula.equations import Equations
from medformula.inference.likelihood.single import likelihood_thetas
from medformula.inference.methods.debiased import debiased
from medformula.inference.methods.ols import least_squares
from medformula.inference.methods.outcome_fit import tolerances
from medformula.inference.methods.traits import Method
from medformula.inference.multiplicity import adjusted
from medformula.inference.options import Options
from medformula.inference.record import Estimate
from medformula.inference.sandwich import Errors
from medformula.inference.standardise import Standardised
from medformula.inference.wald import ratio, two_sided
from medformula.solvers.path import descend

_SCREEN = 0.05
_ALL_TESTED = 10_000  # beyond this many mediators, θ is tested only where a q-value needs it
_STEPS = 1.5 ** -np.arange(-10, 0.1, 0.5)  # a tighter λ costs power, and 20 times the time
_BIAS_SHARE = 0.5  # of κ: the least that held the false discovery rate on plasmodes, with a margin


def exposure_p_values(
    mediators: Floats, equations: Equations, found: Estimate, robust: bool
) -> Floats:
    """q × p: the t test of each β, with the kind of standard error that the fit used."""
    regression, errors = equations.for_mediators, Errors(robust, equations.sampling.independent)
    std_errors = found.beta_errors
    if robust:
        n, std_errors = len(mediators), np.empty_like(std_errors)
        for span in chunks(len(found.kept), n, CACHE_CELLS):
            residuals = regression.residual(
                equations.sampling.weighted(mediators[:, found.kept[span]].T.astype(np.float64))
            )
            for contrast, row in zip(regression.contrasts, std_errors, strict=True):
                scores = errors.pooled(residuals * contrast)
                row[span] = np.sqrt((scores**2).sum(axis=1) * n / regression.dof)
    return two_sided(ratio(found.beta, std_errors), errors.dof(regression.dof))


def mediation_tests(
    mediators: Floats,
    equations: Equations,
    found: Estimate,
    robust: bool,
    beta_p_values: Floats,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """For each term and mediator, the p-value of βθ = 0 and its q-value."""
    p = len(found.kept)
    wanted = np.arange(p)
    if p > _ALL_TESTED:
        wanted = np.flatnonzero(
            np.any([adjusted(row, "bh") <= _SCREEN for row in beta_p_values], 0)
        )
    theta_p_values = np.full(p, np.nan)
    task = Standardised(mediators, equations), equations, found.method, robust, wanted, progress
    if not equations.outcome.family.is_linear:
        theta, errors, dof = likelihood_thetas(*task)
        both = np.full(p, np.nan)
        both[wanted] = two_sided(ratio(theta, errors), dof)
        q_values = np.array([screened(row, both) for row in beta_p_values])
        return np.maximum(beta_p_values, both), q_values
    theta_p_values[wanted] = outcome_p_values(*task)
    q_values = np.array([two_stage(row, theta_p_values) for row in beta_p_values])
    return np.maximum(beta_p_values, theta_p_values), q_values


def outcome_p_values(
    columns: Standardised,
    equations: Equations,
    method: Method,
    robust: bool,
    wanted: Ints,
    progress: Progress,
) -> Floats:
    """The test of θ_k = 0: least squares' t test, or the debiased lasso's with the loading e_k."""
    (n, p), errors = columns.shape, Errors(robust, equations.sampling)
    exact = None if method.penalised else least_squares(columns, equations)
    fit = exact or debiased(columns, equations, Options())
    explained = float(equations.response @ equations.response) / equations.for_outcome.dof
    bias_scale = _BIAS_SHARE * min(fit.bias_scale, max(explained - fit.noise_variance, 0.0))
    grid, statistics = tolerances(n, p, _STEPS), np.zeros(len(wanted))
    for done, k in enumerate(wanted):
        loading = np.zeros(p)
        loading[k] = 1.0
        if exact:
            direction = fit.direction(loading, ())
            weights, remainder = direction.weights, direction.remainder
        else:  # with this loading, the programme's second constraint repeats one of the first
            point = descend(columns, loading, grid)
            weights, remainder = point.fitted, point.correlations
        # Only the corrected share of θ̂_k counts, so a false selection adds no bias of its own.
        score = (1 - remainder[k]) * fit.coefficients[k] + weights @ fit.residual / n
        # A sandwich collapses for a mediator that few rows carry, so it may only widen.
        noise = max(
            fit.noise_variance * float(weights @ weights),
            errors.of(weights[None], fit.residual, fit.noise_variance).item(),
        )
        variance = noise / n**2 + bias_scale * (remainder @ remainder - remainder[k] ** 2) / p
        statistics[done] = score / np.sqrt(variance) if noise > 0 else 0.0
        progress((done + 1) / len(wanted))
    return two_sided(statistics, errors.dof(equations.for_outcome.dof - p if exact else np.inf))


def two_stage(beta_p_values: Floats, theta_p_values: Floats) -> Floats:
    """q-values from a screen on β, then a weighted Benjamini–Hochberg rule on both p-values.

    θ's test is nearly independent of β̂, so β̂ may choose and weight the hypotheses. Half the
    weight is spread evenly, and half falls off with the rank of β's evidence.
    """
    screen, q_values = adjusted(beta_p_values, "bh"), np.ones(len(beta_p_values))
    if (passed := np.flatnonzero(screen <= _SCREEN)).size:
        first = beta_p_values[passed]
        ranks = np.searchsorted(np.sort(first), first * (1 + 1e-6), side="right")
        weights = 1 / np.maximum(ranks, 5)
        weights = (1 + weights / weights.mean()) / 2
        both = np.maximum(first, theta_p_values[passed] / weights)
        floor = np.maximum(screen, theta_p_values)[passed]
        q_values[passed] = np.maximum(adjusted(both, "bh"), floor)
    return q_values


def screened(beta_p_values: Floats, theta_p_values: Floats) -> Floats:
    """q-values from a screen on β, then Benjamini and Hochberg's rule on the larger p-value."""
    screen, q_values = adjusted(beta_p_values, "bh"), np.ones(len(beta_p_values))
    passed = screen <= _SCREEN
    both = np.maximum(beta_p_values, theta_p_values)[passed]
    q_values[passed] = np.maximum(adjusted(both, "bh"), screen[passed])
    return q_values
