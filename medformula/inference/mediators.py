"""Evidence on single mediators."""

import numpy as np

from medformula._types import Floats
from medformula.inference.covariance import Errors
from medformula.inference.estimate import Estimate
from medformula.inference.laws import ratio, two_sided
from medformula.inference.regression import Equations
from medformula.inference.standardise import spans


def exposure_p_values(
    mediators: Floats, equations: Equations, found: Estimate, robust: bool
) -> Floats:
    """q × p: the t test of each β, with the kind of standard error that the fit used."""
    regression, errors = equations.for_mediators, Errors(robust, equations.clusters)
    std_errors = found.beta_errors
    if robust:
        n, std_errors = len(mediators), np.empty_like(std_errors)
        for span in spans(n, len(found.kept)):
            residuals = regression.residual(mediators[:, found.kept[span]].T.astype(np.float64))
            for contrast, row in zip(regression.contrasts, std_errors, strict=True):
                scores = errors.pooled(residuals * contrast)
                row[span] = np.sqrt((scores**2).sum(axis=1) * n / regression.dof)
    return two_sided(ratio(found.beta, std_errors), errors.dof(regression.dof))
