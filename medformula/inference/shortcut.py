"""The commonest fit of a scan, in closed form: few mediators, one exposure, classical errors.

It gives the numbers of the general route in a third of the time, and leaves to that route anything
out of the ordinary.
"""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats
from medformula.equations import Equations
from medformula.inference.effects import EFFECTS, Effects
from medformula.inference.methods.choice import are_few
from medformula.inference.methods.traits import LEAST_SQUARES
from medformula.inference.options import Options
from medformula.inference.record import Estimate, Workings
from medformula.inference.wald import joint_test

_ORDINARY = 1e-4  # the least share of a column's sum of squares that is its own


def applies(mediators: Floats, equations: Equations, options: Options) -> bool:
    sampling = equations.sampling
    return (
        mediators.size <= CACHE_CELLS
        and options.method == "auto"
        and not (options.robust or options.latent or options.debiasing_choices)
        and equations.outcome.family.is_linear
        and equations.exposure.shape[1] == 1
        and equations.share_covariates
        and not (equations.interacts or equations.n_factors)
        and sampling.weights is None
        and sampling.clusters is None
        and are_few(mediators.shape[1], equations)
    )


def plain_estimate(mediators: Floats, equations: Equations, options: Options) -> Estimate | None:
    """None if a mediator is nearly explained by other columns, or the outcome by the mediators."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    (n, p), regression, response = mediators.shape, equations.for_outcome, equations.response
    rows, contrast, dof = mediators.T, regression.contrasts[0], regression.dof
    coordinates = rows @ regression.basis
    rest = rows - coordinates @ regression.basis.T
    products = rest @ rest.T
    squares = products.diagonal().copy()
    lower, failed = dpotrf(products.T, lower=True, overwrite_a=True)
    if failed or (squares < _ORDINARY**2 * (coordinates**2).sum(axis=1)).any():
        return None
    whitening = dtrtri(lower, lower=True, overwrite_c=True)[0]
    variances, basis = (whitening**2).sum(axis=0), whitening @ rest
    along, beta = basis @ response, rows @ contrast
    theta, mediated, loading = along @ whitening, along @ basis, whitening @ beta
    residual, form = response - mediated, loading @ basis
    left, whole = float(residual @ residual), float(response @ response)
    if (variances * squares).max() > 1 / _ORDINARY or left <= _ORDINARY * whole:
        return None

    noise, metric, reach = left / (dof - p), regression.metric.item(), float(loading @ loading)
    of_theta, of_beta, of_rest = noise * reach, (whole - left) / dof * metric, noise * metric
    # The total has the variance of its own regression, and keeps its correlations.
    total = whole / dof * metric
    stretch = (total / (of_beta + of_rest)) ** 0.5
    covariance = np.array(
        [
            [of_theta + of_beta, -of_theta, of_beta * stretch],
            [-of_theta, of_theta + of_rest, of_rest * stretch],
            [of_beta * stretch, of_rest * stretch, total],
        ]
    )
    indirect = float(beta @ theta)
    unmediated = float(contrast @ (equations.outcome.values - equations.outcome.values[0]))
    values = np.array([indirect, unmediated - indirect, unmediated])
    scale, beta_errors = np.sqrt(squares / n), np.sqrt(squares * (metric / dof))
    forms, leverage = np.array([form, contrast - form]), (basis**2).sum(axis=0)
    return Estimate(
        method=LEAST_SQUARES,
        effects=Effects(
            EFFECTS, np.zeros(3, np.intp), values, covariance, np.array([np.inf, dof - p, dof])
        ),
        test=joint_test(options.test, values[:1], covariance[:1, :1], np.inf),
        kept=np.arange(p),
        scale=scale,
        beta=beta[None],
        beta_errors=beta_errors[None],
        theta=theta,
        residual=residual,
        n_moved=int(np.count_nonzero(np.abs(beta) >= 2 * beta_errors)),
        n_selected=int(np.count_nonzero(theta**2 >= 4 * noise * variances)),
        balanced=np.empty(0, np.intp),
        hidden_bias=0.0,
        tolerance=0.0,
        largest_share=float((form**2).max() / reach) if reach else 0.0,
        noise_variance=noise,
        workings=Workings(theta * scale, residual, mediated, forms, leverage=leverage),
    )
