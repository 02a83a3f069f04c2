"""The fit without mediators, and Newton's method."""

from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Progress
from medformula.equations.families import Likelihood, Local
from medformula.equations.regression import Regression
from medformula.equations.sampling import Sampling
from medformula.errors import DataError, SeparationError

RIDGE = 1e-9
"""Keeps a coefficient finite where its column separates the outcome. It changes no other."""
CONVERGED = 1e-15
"""The squared length of a step, in standard errors."""
MOST_STEPS = 100
SEPARATED = 30.0
"""A standard error, for a column of mean square 1, that only separation gives."""


@dataclass(frozen=True, eq=False)
class Maximum:
    coefficients: Floats
    local: Local
    covariance: Floats
    """The inverse of the information."""


def maximise(
    likelihood: Likelihood,
    rows: Floats,
    start: Floats,
    progress: Progress | None = None,
    ridge: float = RIDGE,
) -> Maximum | None:
    """Newton's method with step halving; None if it does not settle."""
    coefficients = start
    local = likelihood(start @ rows)
    diagonal = ridge * np.eye(len(rows))
    for steps in range(MOST_STEPS):
        if progress:
            progress(1 - 0.8**steps)
        mapped = local.newton_problem(rows)[0]
        slope = rows @ local.score - ridge * coefficients
        step = np.linalg.solve(mapped @ mapped.T + diagonal, slope)
        del mapped
        if step @ slope < CONVERGED * max(1.0, local.curvature.mean()):
            return Maximum(coefficients, local, np.linalg.inv(local.information(rows) + diagonal))
        for _ in range(40):
            trial = likelihood((coefficients + step) @ rows)
            penalty = ridge * float(step @ (coefficients + step / 2))
            if is_no_worse(trial.loss + penalty, local.loss):
                break
            step = step / 2
        coefficients, local = coefficients + step, trial
    return None


def is_no_worse(new: float, old: float) -> bool:
    return new <= old + 1e-12 * abs(old) + 1e-6


@dataclass(frozen=True, eq=False)
class Baseline:
    """The outcome on the exposure and covariates alone."""

    rows: Floats
    """A basis of H that the likelihood can tell apart, each row of mean square 1."""
    to_exposure: Floats
    """From their coefficients to the exposure's."""
    fit: Maximum

    @property
    def is_separated(self) -> bool:
        """Whether some covariate predicts the outcome perfectly on part of the rows."""
        return bool(self.fit.covariance.diagonal().max() > SEPARATED**2)


def separation(cause: str) -> SeparationError:
    return SeparationError(
        f"The exposure and covariates separate the outcome: {cause}. The exposure's ratio is then "
        "zero or infinite. Merge rare levels or leave them out, or remove a covariate that "
        "predicts the outcome perfectly."
    )


def fit_baseline(
    likelihood: Likelihood,
    regression: Regression,
    exposure: Floats,
    sampling: Sampling,
    has_intercept: bool,
) -> Baseline:
    n = len(exposure)
    rows, units = regression.basis.T * np.sqrt(n), exposure.std(axis=0)
    contrasts = sampling.weighted(regression.contrasts)
    rows = sampling.unweighted(rows)
    if not has_intercept:
        # The intercept has no information, and nor has whatever is constant within strata.
        mapped = likelihood(np.zeros(n)).newton_problem(rows)[0]
        sizes, axes = np.linalg.eigh(mapped @ mapped.T)
        seen = sizes > 1e-11 * n
        if np.abs(units[:, None] * contrasts @ rows.T @ axes[:, ~seen]).max(initial=0) > 1e-5:
            raise DataError(
                "The exposure does not vary within the strata that have events, or among those at "
                "risk, so it has no effect to estimate. Leave it out of strata()."
            )
        rows = axes[:, seen].T @ rows
    to_exposure = contrasts @ rows.T
    fit = maximise(likelihood, rows, np.zeros(len(rows)))
    if (
        fit is None
        or (units**2 * (to_exposure @ fit.covariance @ to_exposure.T).diagonal()).max()
        > SEPARATED**2
    ):
        raise separation("some level or range of them has only events, or none")
    return Baseline(rows, to_exposure, fit)
