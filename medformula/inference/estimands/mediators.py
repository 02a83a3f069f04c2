"""Evidence on single mediators."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Progress
from medformula.equations import Equations, Sampling
from medformula.equations.regression import Regression
from medformula.inference import tuning
from medformula.inference.effects import critical_value, ratio, two_sided
from medformula.inference.estimands.single import thetas
from medformula.inference.prepare import prepare
from medformula.inference.record import Estimate
from medformula.inference.testing.multiplicity import adafilter, adjusted
from medformula.inference.variance.pooling import pooled_apart
from medformula.mediators import MediatorSource, Sums
from medformula.solvers.columns import runs

ALL_TESTED = 10_000  # beyond this many mediators, θ is tested only where a q-value needs it


class Tested(NamedTuple):
    """Coefficients in the mediators' own units."""

    values: Floats
    errors: Floats
    dof: Floats | float

    @classmethod
    def pooled(cls, fits: Sequence["Tested"], residual_dof: float) -> "Tested":
        """Over imputed copies, if there are several."""
        if len(fits) == 1:
            return fits[0]
        values, errors, dof = map(np.array, zip(*fits, strict=True))
        return cls(*pooled_apart(values, errors, min(dof.min(), residual_dof)))

    def times(self, other: "Tested") -> "Tested":
        """The product with an independent estimate, which has Sobel's error."""
        with np.errstate(invalid="ignore"):  # a θ that cannot be told from the others has no error
            errors = np.hypot(self.values * other.errors, other.values * self.errors)
        return Tested(self.values * other.values + 0.0, errors, np.minimum(self.dof, other.dof))

    def interval(self, alpha: float, prefix: str = "") -> dict[str, Floats]:
        """The two ends, by the names of their columns."""
        margins = critical_value(alpha, self.dof) * self.errors
        return {
            f"{prefix}conf_low": self.values - margins,
            f"{prefix}conf_high": self.values + margins,
        }

    @property
    def p_values(self) -> Floats:
        return np.where(
            np.isnan(self.values), np.nan, two_sided(ratio(self.values, self.errors), self.dof)
        )


def exposure_tests(
    mediators: MediatorSource, equations: Equations, found: Estimate, robust: bool
) -> Tested:
    """q × p: each β, with the kind of standard error that the fit used."""
    regression, sampling = equations.for_mediators, equations.sampling.independent
    std_errors = found.beta_errors
    if robust:
        variances = mediators.sweep(partial(_sandwiches, regression, sampling)).each[0]
        factor = mediators.shape[0] / regression.dof * regression.nesting_factor
        std_errors = np.sqrt(variances[found.kept].T * factor)
    return Tested(found.beta, std_errors, min(regression.dof, sampling.dof))


def _sandwiches(regression: Regression, sampling: Sampling, block: Floats) -> Sums:
    variances = np.empty((len(block), len(regression.contrasts)))
    for span, rows in runs(block):
        residuals = regression.residual(sampling.weighted(rows))
        for at, contrast in enumerate(regression.contrasts):
            scores = sampling.cluster_sums(residuals * contrast)
            variances[span, at] = np.vecdot(scores, scores)
    return Sums((variances,))


def outcome_tests(
    mediators: MediatorSource,
    equations: Equations,
    found: Estimate,
    robust: bool,
    beta_p_values: Floats,
    progress: Progress,
) -> Tested:
    """Each θ."""
    p = len(found.kept)
    wanted = np.arange(p)
    if p > ALL_TESTED:
        wanted = np.flatnonzero(
            np.any([adjusted(row, "bh") <= tuning.SCREEN for row in beta_p_values], 0)
        )
    columns = prepare(mediators, equations, None if found.method.penalised else progress)
    theta, errors, dof = thetas(columns, found.method.penalised, robust, wanted, progress)
    own = np.full((2, p), np.nan)
    own[:, wanted] = np.array([theta, errors]) / columns.scale[wanted]
    return Tested(own[0], own[1], dof)


def q_values(beta_p_values: Floats, theta_p_values: Floats) -> Floats:
    """AdaFilter needs the test of every θ, which a very large block does not get."""
    rule = screened if len(beta_p_values) > ALL_TESTED else adafilter
    return rule(beta_p_values, theta_p_values)


def screened(beta_p_values: Floats, theta_p_values: Floats) -> Floats:
    """q-values from a screen on β, then Benjamini and Hochberg's rule on the larger p-value."""
    screen, answer = adjusted(beta_p_values, "bh"), np.ones(len(beta_p_values))
    passed = screen <= tuning.SCREEN
    both = np.maximum(beta_p_values, theta_p_values)[passed]
    answer[passed] = np.maximum(adjusted(both, "bh"), screen[passed])
    return answer
