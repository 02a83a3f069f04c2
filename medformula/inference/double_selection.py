"""The test of one mediator's θ among many, by double selection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress, chunks
from medformula.inference.sandwich import Errors
from medformula.solvers import Columns
from medformula.solvers.columns import COLLINEAR
from medformula.solvers.factor import orthonormal
from medformula.solvers.nodewise import Nodewise

_MOST_LEVERAGE = 0.9


def double_selection(
    columns: Columns,
    response: Floats,
    support: Ints,
    wanted: Ints,
    noise: "Noise",
    progress: Progress,
) -> tuple[Floats, Floats, float]:
    """θ̂ and its standard error for the `wanted` columns, and the degrees of freedom.

    A column's residual from a lasso on the others is its instrument, once the pilot's `support`,
    less the column itself, is taken out of that and of the response.
    """
    (n, p), chosen = columns.shape, columns.take(support)
    whitening, basis = orthonormal(chosen)
    duals = whitening.T @ basis
    # Taking a column out of the support frees the one direction that the others do not span.
    alone = np.vecdot(duals, chosen) > 1 - COLLINEAR
    freed = dict(zip(support[alone].tolist(), duals[alone], strict=True))
    residual = response - response @ basis.T @ basis
    leverage = noise.leverage + np.einsum("ij,ij->j", basis, basis)
    if noise.errors.sampling.n_clusters:
        leverage = np.maximum(leverage, noise.errors.between(n, lambda rows: basis.T[rows]))
    estimates, errors = np.zeros((2, len(wanted)))
    nodewise = Nodewise(columns, np.sqrt(2 * np.log(max(p, 2)) * noise.design_effect / n))
    for chunk in chunks(len(wanted), max(n, min(p, 8192)), 1 << 21):
        own, instruments = (
            columns.take(wanted[chunk]),
            nodewise.residuals(wanted[chunk]),
        )
        rest = instruments - instruments @ basis.T @ basis
        residuals = np.tile(residual, (len(rest), 1))
        for at, position in enumerate(wanted[chunk].tolist()):
            if (dual := freed.get(position)) is not None:
                rest[at] += dual * (dual @ instruments[at]) / (dual @ dual)
                residuals[at] += dual * (dual @ response) / (dual @ dual)
        overlap, length = np.einsum("ij,ij->i", rest, own), np.einsum("ij,ij->i", rest, rest)
        seen = (length > COLLINEAR**2 * n) & (overlap > COLLINEAR * length)
        scores = np.einsum("ij,ij->i", rest, residuals)
        residuals -= rest * (scores / np.where(seen, length, np.inf))[:, None]
        spread = np.sqrt(noise.variances(rest, residuals, leverage, len(basis) + 1))
        estimates[chunk] = scores / np.where(seen, overlap, np.inf)
        errors[chunk] = np.where(seen, spread / np.where(seen, overlap, 1.0), np.inf)
        progress(min(chunk.stop / len(wanted), 1.0))
    dof = noise.dof / noise.design_effect - len(basis) - 1
    # With few independent units the sandwich decides, and it has about a third of those.
    return estimates, errors, noise.errors.dof(max(dof / (3 if noise.design_effect > 1 else 1), 2))


@dataclass(frozen=True, eq=False)
class Noise:
    errors: Errors
    dof: float
    """After the exposure and covariates."""
    leverage: Floats
    """Theirs."""
    least: float = 0.0
    """A variance below which no estimate of it may fall."""
    row_scores: Callable[[Floats], Floats] | None = None
    """A likelihood's own, for robust errors."""
    design_effect: float = 1.0
    most: float = np.inf
    """A variance above which no pooled estimate may rise."""

    def variances(self, forms: Floats, residuals: Floats, leverage: Floats, fitted: int) -> Floats:
        """Of each form times the noise, which the matching row of `residuals` stands for."""
        pooled = np.einsum("ij,ij->i", residuals, residuals) / max(self.dof - fitted, 1)
        variances = np.clip(pooled, self.least, self.most) * np.einsum("ij,ij->i", forms, forms)
        if not self.errors.robust:
            return variances
        scores = forms * residuals if self.row_scores is None else self.row_scores(forms)
        if self.design_effect > 1:  # few independent units: a refit takes up much of their noise
            scores = scores * np.sqrt(np.maximum(self.least / pooled, 1))[:, None]
        scores = self.errors.pooled(scores / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE)))
        # A sandwich collapses for a mediator that few rows carry, so it may only widen.
        return np.maximum(variances, np.einsum("ij,ij->i", scores, scores))
