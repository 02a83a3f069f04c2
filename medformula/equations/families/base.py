"""What a family has to say, and what its likelihood has to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints, by_rows, inverse
from medformula.equations.sampling import Sampling


class Local(ABC):
    """A likelihood at one linear predictor η. Arrays have the subjects along their last axis.

    W is its information for η, an n × n matrix that is never formed.
    """

    loss: float
    """The negative log-likelihood."""
    score: Floats
    """Its slope in each η, negated: what was observed less what was expected."""
    curvature: Floats
    """Each row's weight in the information, before it is centred among its peers."""
    strata: Sequence[Ints] = ()
    """Groups of rows that each have a baseline of their own: groups × rows, for each size."""

    @property
    def working_weights(self) -> Floats:
        """The diagonal of W."""
        return self.curvature

    @cached_property
    def mean_square(self) -> float:
        """ι: the information in one row, for an x of mean square 1 that is unrelated to η."""
        return float(self.working_weights.mean())

    @abstractmethod
    def times_information(self, rows: Floats) -> Floats:
        """Wx, for each row x."""

    @abstractmethod
    def information(self, rows: Floats) -> Floats:
        """X'WX, for the `rows` of X'."""

    @abstractmethod
    def score_residuals(self, rows: Floats) -> Floats:
        """Each subject's own part of `rows` @ the score."""

    @abstractmethod
    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        """A design and a response whose least-squares fit is near enough to Newton's step."""

    def leverage(self, basis: Floats) -> Floats:
        """Each subject's, from an orthonormal basis (n × k) of all that was fitted."""
        return np.einsum("ij,ij->i", basis, basis)


Likelihood = Callable[[Floats], Local]
"""Takes η without the offset."""


@dataclass(frozen=True, eq=False)
class Observed:
    """The arrays of an outcome."""

    values: Floats
    """Amounts, counts, or 1 for an event and 0 for none."""
    two_valued: bool = False
    """Whether the values are 0 and 1, and stand for two labels."""
    offset: Floats | None = None
    time: Floats | None = None
    entry: Floats | None = None
    """With delayed entry, a row is at risk after this time, and up to its own `time`."""

    def shifted(self, predictor: Floats) -> Floats:
        return predictor if self.offset is None else predictor + self.offset


class Family(ABC):
    """How an outcome depends on its linear predictor."""

    name: str
    """As users write it, and as it is stored."""
    model: str
    """The outcome's model, in words."""
    is_linear = False
    """Whether least squares fits it. The others have a `likelihood`."""
    has_intercept = True
    has_dispersion = False
    """Whether the noise may be larger than the likelihood says."""
    needs_two_values = False
    needs_counts = False
    needs_times = False
    takes_strata = False
    has_means = False
    """Whether η alone gives each row's risk or rate."""
    has_risk_sets = False
    """Whether each event is compared with those who were still at risk."""
    is_collapsible = True
    """Whether the indirect effect is the natural one even for a common outcome."""

    def needs_robust_errors(self, two_valued: bool) -> bool:
        """Whether the family's own variance is too doubtful to be the default."""
        return self.has_dispersion

    def ratio(self, observed: Observed) -> str | None:
        """What an exponentiated effect is called; None if effects are differences."""
        return None

    def informative_events(self, observed: Observed, sampling: Sampling) -> int:
        """The count that limits how many coefficients can be estimated."""
        return int(np.count_nonzero(observed.values))

    def likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood:
        raise NotImplementedError

    def intercept(self, observed: Observed) -> float:
        """What the `likelihood` adds to every η."""
        return 0.0

    def cumulant(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """If the family `has_means`: b(η), and its two slopes, the mean and the variance."""
        raise NotImplementedError

    def mean(self, predictor: Floats) -> Floats:
        """The first of those slopes alone, quickly, in place of the `predictor`."""
        raise NotImplementedError

    def variance(self, mean: Floats) -> Floats:
        raise NotImplementedError

    def finer_likelihood(self, observed: Observed, sampling: Sampling) -> Likelihood | None:
        """The exact one, where the customary `likelihood` only comes close."""
        return None

    def draw(
        self,
        like: Observed,
        sampling: Sampling,
        predictor: Floats,
        rng: np.random.Generator,
        excess: float = 0.0,
    ) -> dict[str, Floats]:
        """New fields for an outcome `like` the given one, with about as many events.

        `excess` is the squared coefficient of variation of any noise beyond the family's own.
        """
        raise NotImplementedError


class RowWise(Local):
    """Independent rows with a canonical link: W is diagonal, and holds each row's variance."""

    def __init__(
        self, losses: Floats, score: Floats, variance: Floats, weights: Floats | None
    ) -> None:
        if weights is not None:
            losses, score, variance = losses * weights, score * weights, variance * weights
        self.loss = float(losses.sum())
        self.score = score
        self.curvature = np.maximum(variance, 1e-30)

    def times_information(self, rows: Floats) -> Floats:
        return rows * self.curvature

    def information(self, rows: Floats) -> Floats:
        design = self.newton_problem(rows)[0]
        return design @ design.T

    def score_residuals(self, rows: Floats) -> Floats:
        return rows * self.score

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        roots = np.sqrt(self.curvature)
        return rows * roots, self.score / roots


class Reduction:
    """A linear map R and a residual r: (RX)'r is the score, and (RX)'RX is near the information.

    R takes from each row its stratum's weighted mean, and multiplies by the root of its weight.
    The methods that need the information take it from the likelihood, so they are exact.
    """

    spread: Floats | None = None
    """The standard deviation of each entry of r, where that is known better than r shows it."""

    def __init__(self, local: Local, weights: Floats | None = None) -> None:
        """By default, each row has its weight in the likelihood."""
        self.local = local
        self.weights = local.curvature if weights is None else weights
        self.roots = np.sqrt(self.weights)
        self._inverse_roots = inverse(self.roots)
        self.residual = local.score * self._inverse_roots
        self._shares = self.weights * inverse(self.stratum_sums(self.weights))

    @property
    def scale(self) -> float:
        """√ι. Divided by it, the columns of RX have a mean square near 1."""
        return self.local.mean_square**0.5

    @property
    def working_weights(self) -> Floats:
        """The diagonal of R'R."""
        return self.weights * (1 - self._shares)

    def stratum_sums(self, values: Floats) -> Floats:
        """For each row, the sum over its stratum; zero if it is in none."""
        strata = self.local.strata
        if not strata:
            return np.zeros(1)
        if strata[0].shape == (1, values.shape[-1]):
            return values.sum(axis=-1, keepdims=True)
        sums = np.zeros(values.shape)
        for rows in strata:
            sums[..., rows] = values[..., rows].sum(axis=-1, keepdims=True)
        return sums

    def apply(self, rows: Floats) -> Floats:
        """Rx."""
        if not self.local.strata:
            return self.roots * rows

        def mapped(some: Floats) -> Floats:
            return self.roots * (some - self.stratum_sums(some * self._shares))

        return by_rows(mapped, rows, len(self.roots))

    def adjoint(self, vector: Floats) -> Floats:
        """R'v."""
        scaled = self.roots * vector
        return scaled - self._shares * self.stratum_sums(scaled)

    def undo(self, mapped: Floats) -> Floats:
        """An x for which Rx is `mapped`."""
        return mapped * self._inverse_roots

    def responding(self, weights: Floats) -> Floats:
        """How `weights` @ r falls as Rη rises. It is `weights` itself if R'R is the information."""
        return self.undo(self.local.times_information(self.undo(weights)))

    def variance(self, weights: Floats) -> Floats:
        """The covariance of `weights` @ r under the model."""
        return self.local.information(self.undo(weights))

    def rescaled(self, weights: Floats) -> Floats:
        """Each row of `weights`, with that variance for its sum of squares."""
        variances = np.maximum(np.vecdot(self.responding(weights), weights), 0)
        return weights * np.sqrt(variances * inverse(np.vecdot(weights, weights)))[:, None]

    def row_scores(self, weights: Floats) -> Floats:
        """Each subject's own part of `weights` @ r."""
        return self.local.score_residuals(self.undo(weights))

    def leverage(self, basis: Floats) -> Floats:
        """Each subject's, from an orthonormal basis (n × k) of all that was fitted."""
        return self.local.leverage(basis)
