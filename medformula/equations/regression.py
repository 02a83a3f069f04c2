"""Fits on the few columns that are not mediators: by least squares, and by Newton's method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations.families import Likelihood, Local
from medformula.equations.sampling import Sampling, by_size
from medformula.errors import DataError, SeparationError

FULL_LEVERAGE = 1 - 1e-7
"""1, up to rounding: that of whatever a fixed effect takes out."""
RIDGE = 1e-9
"""Keeps a coefficient finite where its column separates the outcome. It changes no other."""
CONVERGED = 1e-15
"""The squared length of a step, in standard errors."""
MOST_STEPS = 100
SEPARATED = 30.0
"""A standard error, for a column of mean square 1, that only separation gives."""


@dataclass(frozen=True)
class Regression:
    """The projection on H = (1, C, A)."""

    basis: Floats
    """An orthonormal basis of H, n × k."""
    contrasts: Floats
    """h, q × n: applied to a response, it gives the exposure's coefficients."""
    n_nested: int
    """The number of fixed effects that each lie within one cluster."""

    @classmethod
    def on(cls, exposure: Floats, covariates: Floats, sampling: Sampling) -> "Regression":
        """Set up the regression on an intercept, covariates and exposure of full rank.

        With weights, it applies to responses that were multiplied by their roots.
        """
        columns = np.column_stack((covariates, exposure))
        columns = np.column_stack((np.ones(len(columns)), columns - columns.mean(axis=0)))
        basis, factor = np.linalg.qr(sampling.weighted(columns.T).T)
        own = slice(1 + covariates.shape[1], None)
        contrasts = np.linalg.solve(factor[own, own], basis[:, own].T)
        return cls(basis, contrasts, _count_nested(basis, sampling))

    @property
    def nesting_factor(self) -> float:
        """What robust variances are multiplied by, once they have made up for every fitted column.

        A fixed effect within a cluster takes nothing from that cluster's score, so it must not
        count. With this, pairs get the errors of the regression on their differences.
        """
        return 1 - self.n_nested / (len(self.basis) - 1)

    @property
    def dof(self) -> int:
        """The residual degrees of freedom, d."""
        return self.basis.shape[0] - self.basis.shape[1]

    @cached_property
    def metric(self) -> Floats:
        """hh': the covariance of the exposure's coefficients, for noise of variance 1."""
        return self.contrasts @ self.contrasts.T

    @cached_property
    def leverage(self) -> Floats:
        return np.einsum("ij,ij->i", self.basis, self.basis)

    def equals(self, other: "Regression") -> bool:
        """Any weights are in the basis, whose first column is their roots."""
        return (
            type(self) is type(other)
            and np.array_equal(self.basis, other.basis)
            and np.array_equal(self.contrasts, other.contrasts)
        )

    def residual(self, rows: Floats) -> Floats:
        """The residual of a vector, or of each row of a matrix."""
        rest, n = np.empty(rows.shape), rows.shape[-1]
        self.split(rows.reshape(-1, n), rest.reshape(-1, n))
        return rest

    def split(self, rows: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Write each row's residual into `rest`; give its sums of squares, fitted and residual."""
        coordinates = rows @ self.basis
        np.subtract(rows, np.dot(coordinates, self.basis.T, out=rest), out=rest)
        fitted, left = np.vecdot(coordinates, coordinates), np.vecdot(rest, rest)
        if (left < 1e-4 * fitted).any():
            # What rounding leaves of a large mean would count as rank.
            rest -= (rest @ self.basis) @ self.basis.T
            left = np.vecdot(rest, rest)
        return fitted, left


@dataclass(frozen=True)
class Within(Regression):
    """The projection on H and on an intercept for each group, which `basis` leaves out."""

    groups: list[Ints]
    """One array, groups × rows, for each size of group. A row on its own is thus left out."""
    roots: Floats
    """Of the weights."""

    @classmethod
    def of(cls, exposure: Floats, covariates: Floats, codes: Ints, sampling: Sampling) -> "Within":
        """`codes` number the groups. Covariates that are constant within them are left out."""
        groups, roots = by_size(codes), sampling.weighted(np.ones(len(codes)))
        others = spanning(_centred((covariates / covariates.std(axis=0)).T * roots, groups, roots))
        rest = _centred(exposure.T * roots, groups, roots)
        rest -= rest @ others.T @ others
        own = spanning(rest / exposure.std(axis=0)[:, None])
        if len(own) < len(rest):
            raise DataError(
                "The exposure does not vary within the matched sets, or separates the cases from "
                "the controls, so it has no effect to estimate. Check what was matched on."
                if sampling.assumes_rare_outcome
                else "The exposure does not vary within the strata, given the covariates, so it "
                "has no effect to estimate. Leave it out of strata()."
            )
        clusters = sampling.independent.clusters
        units = np.arange(len(codes)) if clusters is None else clusters
        basis = np.vstack((others, own)).T
        n_nested = sum(int((np.ptp(units[rows], axis=1) == 0).sum()) for rows in groups)
        n_nested += _count_nested(basis, sampling)
        return cls(basis, np.linalg.solve(own @ rest.T, own), n_nested, groups, roots)

    @property
    def dof(self) -> int:
        return super().dof - sum(len(rows) for rows in self.groups)

    def equals(self, other: Regression) -> bool:
        return (
            isinstance(other, Within)
            and super().equals(other)
            and len(self.groups) == len(other.groups)
            and all(map(np.array_equal, self.groups, other.groups))
        )

    def split(self, rows: Floats, rest: Floats) -> tuple[Floats, Floats]:
        left = super().split(_centred(rows, self.groups, self.roots), rest)[1]
        return np.einsum("ij,ij->i", rows, rows) - left, left


def spanning(rows: Floats) -> Floats:
    """An orthonormal basis, as rows, of some rows whose entries are of order 1 or are rounding."""
    _, singular, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[singular > 1e-7 * np.sqrt(rows.shape[1])]


def _centred(values: Floats, groups: list[Ints], roots: Floats) -> Floats:
    """Less each group's weighted mean, for values that were multiplied by the `roots`."""
    out = np.empty(values.shape)
    for rows in groups:
        own, unit = values[:, rows], roots[rows] / np.linalg.norm(roots[rows], axis=1)[:, None]
        out[:, rows] = own - np.einsum("jgm,gm->jg", own, unit)[..., None] * unit
    return out


def _count_nested(basis: Floats, sampling: Sampling) -> int:
    """However it is coded, such an effect gives its cluster's block of the hat matrix a 1.

    A survey's variance by convention makes up for no column, so there they all count.
    """
    if sampling.survey is not None:
        return basis.shape[1] - 1
    if sampling.clusters is None:
        return 0
    leverage = np.vecdot(basis, basis)
    suspects = (
        rows[leverage[rows].sum(axis=1) > FULL_LEVERAGE] for rows in sampling.units(len(basis))
    )
    return sum(int((np.linalg.svdvals(basis[rows]) > FULL_LEVERAGE).sum()) for rows in suspects)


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
