"""Evidence on single mediators."""

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Progress, chunks
from medformula.equations import Equations
from medformula.inference.likelihood.single import likelihood_thetas
from medformula.inference.multiplicity import adjusted
from medformula.inference.record import Estimate
from medformula.inference.sandwich import Errors
from medformula.inference.single import linear_thetas
from medformula.inference.standardise import Standardised
from medformula.inference.wald import ratio, two_sided

_SCREEN = 0.05
_ALL_TESTED = 10_000  # beyond this many mediators, θ is tested only where a q-value needs it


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
    thetas = linear_thetas if equations.outcome.family.is_linear else likelihood_thetas
    columns = Standardised(mediators, equations)
    theta, errors, dof = thetas(columns, equations, found.method, robust, wanted, progress)
    theta_p_values[wanted] = two_sided(ratio(theta, errors), dof)
    q_values = np.array([screened(row, theta_p_values) for row in beta_p_values])
    return np.maximum(beta_p_values, theta_p_values), q_values


def screened(beta_p_values: Floats, theta_p_values: Floats) -> Floats:
    """q-values from a screen on β, then Benjamini and Hochberg's rule on the larger p-value."""
    screen, q_values = adjusted(beta_p_values, "bh"), np.ones(len(beta_p_values))
    passed = screen <= _SCREEN
    both = np.maximum(beta_p_values, theta_p_values)[passed]
    q_values[passed] = np.maximum(adjusted(both, "bh"), screen[passed])
    return q_values
