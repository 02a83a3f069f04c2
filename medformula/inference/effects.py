"""Estimates with their covariance, and the p-values and intervals that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from medformula.common.arrays import Floats, Ints

EFFECTS = ("indirect", "direct", "total")
"""The effects that every fit has."""

# The parts of a variance. Pickles hold these names.
OUTCOME = "outcome"
MEDIATORS = "mediators"
FACTORS = "factors"
SCALE = "scale"
BIAS = "bias"
RIDGE = "ridge"
IMPUTATION = "imputation"


@dataclass(frozen=True, eq=False)
class Variance:
    """A covariance of effects, as the sum of its named parts.

    Sampling error comes from the noise of the outcome, of the mediators and of any latent factors.
    A lasso adds allowances for its bias and for a ratio's scale, and the ridge.
    """

    parts: dict[str, Floats]

    @property
    def total(self) -> Floats:
        return reduce(np.add, self.parts.values())

    def mapped(self, matrix: Floats) -> "Variance":
        """That of linear combinations of the effects."""
        return Variance({name: matrix @ part @ matrix.T for name, part in self.parts.items()})


@dataclass(frozen=True, eq=False)
class Effects:
    """A row for each effect and exposure column."""

    names: tuple[str, ...]
    terms: Ints
    """The position of each row's exposure column."""
    values: Floats
    covariance: Floats
    dof: Floats
    """The degrees of freedom of each row's t law; infinite for the normal law."""

    @classmethod
    def stacked(cls, rows: Mapping[str, tuple[Floats, float]], covariance: Floats) -> "Effects":
        """From each effect's values over the exposure's columns, and its degrees of freedom."""
        values, dof = zip(*rows.values(), strict=True)
        q = len(values[0])
        return cls(
            tuple(name for name in rows for _ in range(q)),
            np.arange(q * len(rows)) % q,
            np.concatenate(values),
            covariance,
            np.array(dof, dtype=np.float64).repeat(q),
        )

    def of(self, *names: str, term: int | None = None) -> "Effects":
        """The rows of some effects, in the order asked for; with `term`, of that column alone."""
        rows = [
            row
            for name in names
            for row, own in enumerate(self.names)
            if own == name and term in (None, self.terms[row])
        ]
        at = np.array(rows)
        own = tuple(self.names[row] for row in rows)
        covariance = self.covariance[at[:, None], at]
        return Effects(own, self.terms[at], self.values[at], covariance, self.dof[at])

    def combined(self, contrasts: Floats) -> "Effects":
        """Each effect for other changes of the exposure: a row of `contrasts` for each."""
        parts = [self.of(name) for name in dict.fromkeys(self.names)]
        rows = {part.names[0]: (contrasts @ part.values, part.dof[0]) for part in parts}
        change = np.kron(np.eye(len(parts)), contrasts)
        return Effects.stacked(rows, change @ self.covariance @ change.T)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def margins(self, alpha: float) -> Floats:
        """Half the width of each row's 1 − α interval."""
        return critical_value(alpha, self.dof) * self.std_errors


@dataclass(frozen=True)
class JointTest:
    """The test that no exposure term has an indirect effect.

    Attributes
    ----------
    statistic : float
        The largest |z| for ``"bonferroni"``; γ̂'V⁻¹γ̂ for ``"chi2"``.
    pvalue : float
    kind : str
        ``"bonferroni"`` or ``"chi2"``.
    df : int
        The number of exposure terms.
    """

    statistic: float
    pvalue: float
    kind: str
    df: int


def ratio(estimates: Floats, errors: Floats) -> Floats:
    """Estimates over their standard errors, where an exact zero is no evidence."""
    with np.errstate(divide="ignore"):
        return estimates / np.where(estimates == 0, 1.0, errors)


def two_sided(statistics: Floats | float, dof: Floats | float) -> Floats:
    """p-values from a t law, or the normal law where `dof` is infinite."""
    from scipy.special import stdtr

    return 2 * stdtr(dof, -np.abs(statistics))


def critical_value(alpha: float, dof: Floats | float) -> Floats:
    """The multiple of the standard error that gives a 1 − α interval."""
    from scipy.special import stdtrit

    return -stdtrit(dof, alpha / 2)


def chi_bound(z: float, q: int) -> float:
    """The root of the χ² on q degrees of freedom that is as rare as |z|."""
    if q == 1:
        return z
    from scipy.special import chdtrc, chdtri

    return float(np.sqrt(chdtri(q, chdtrc(1, z * z))))


def joint_test(
    kind: str, estimates: Floats, covariance: Floats, dof: float, variables: Sequence[int] = ()
) -> JointTest:
    """Test that all `estimates` are zero.

    The kind "auto" takes χ² over the columns of each of the `variables` (a number for each
    column; by default all differ), and Bonferroni's bound across them.
    """
    q = len(estimates)
    if q == 1 and (variance := float(covariance[0, 0])) > 0:
        size = abs(float(estimates[0])) / variance**0.5
        statistic, kind = (size**2, kind) if kind == "chi2" else (size, "bonferroni")
        return JointTest(statistic, float(two_sided(size, dof)), kind, 1)
    groups = np.array(variables if kind == "auto" and variables else range(q))
    distinct = np.unique(groups) if q > 1 else groups
    if kind == "chi2" or len(distinct) == 1 < q:
        return JointTest(*_wald(estimates, covariance, dof), "chi2", q)
    if len(distinct) == q:
        largest = float(np.abs(ratio(estimates, np.sqrt(covariance.diagonal()))).max())
        least = float(two_sided(largest, dof))
    else:
        masks = (groups == each for each in distinct)
        least = min(_wald(estimates[own], covariance[own][:, own], dof)[1] for own in masks)
        largest = float(critical_value(max(least, 1e-300), dof))
    return JointTest(largest, min(1.0, len(distinct) * least), "bonferroni", q)


def _wald(estimates: Floats, covariance: Floats, dof: float) -> tuple[float, float]:
    """The statistic and its p-value. With finite `dof`, χ² gives way to Hotelling's law."""
    from scipy.special import chdtrc, fdtrc

    q, errors = len(estimates), np.sqrt(covariance.diagonal())
    scores = ratio(estimates, errors)
    errors = np.where(errors > 0, errors, 1.0)
    correlation = covariance / np.outer(errors, errors)
    statistic = float(scores @ np.linalg.pinv(correlation, hermitian=True) @ scores)
    if np.isinf(dof):
        return statistic, float(chdtrc(q, statistic))
    rest = dof - q + 1
    return statistic, float(fdtrc(q, rest, statistic * rest / (q * dof))) if rest > 0 else 1.0
