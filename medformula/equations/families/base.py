"""What a family has to say, and what its likelihood has to do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations.sampling import Sampling


class Local(ABC):
    """A likelihood near one linear predictor η, as a problem of least squares.

    It has a linear map R, with (RX)'(RX) the information, and a residual r, with (RX)'r the
    score. Arrays have the subjects along their last axis.
    """

    loss: float
    """The negative log-likelihood."""
    score: Floats
    """Its slope in each η, negated: what was observed less what was expected."""
    residual: Floats
    roots: Floats
    """The diagonal of R: the root of each row's working weight."""
    mean_square: float
    """ι: that of Rx, for an x of mean square 1 that is unrelated to η."""
    spread: Floats | None = None
    """The standard deviation of each entry of r, where that is known better than r shows it."""

    @abstractmethod
    def apply(self, rows: Floats) -> Floats:
        """Rx."""

    @abstractmethod
    def adjoint(self, vector: Floats) -> Floats:
        """R'v."""

    @abstractmethod
    def row_scores(self, weights: Floats) -> Floats:
        """Each subject's own part of `weights` @ r, for weights in the range of R."""

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        """A design and a response whose least-squares fit is near enough to Newton's step."""
        return self.apply(rows), self.residual

    def information(self, rows: Floats) -> Floats:
        """Exactly, also where R only comes close."""
        mapped = self.apply(rows)
        return mapped @ mapped.T

    def variance(self, weights: Floats) -> Floats:
        """The covariance of `weights` @ r under the model, for weights in the range of R."""
        return weights @ weights.T

    @property
    def working_weights(self) -> Floats:
        """Each subject's weight in the information."""
        return self.roots**2

    def by_subject(self, leverage: Floats) -> Floats:
        """Each subject's leverage in a ridge regression, from those of the rows of RX."""
        return leverage

    def reweighted(self, weights: Floats, factors: Floats) -> Floats:
        """`weights` on r, with each subject's own part times its factor."""
        return weights * factors

    def steadied(self) -> "Local":
        """The same score, with an R that is safe to find directions on."""
        return self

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
    """Whether R is made from the order of the events, and so depends on the outcome."""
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
