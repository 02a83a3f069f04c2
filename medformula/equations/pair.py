"""The two equations, without their mediators."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations.families import Likelihood
from medformula.equations.outcome import Outcome
from medformula.equations.regression import Baseline, Regression, Within, fit_baseline, spanning
from medformula.equations.sampling import Sampling
from medformula.errors import DataError

_FEWEST_EVENTS = 5
_HELD = 0.99  # of its variance; age in whole years holds that much of an exact age at entry


@dataclass(frozen=True, eq=False)
class Equations:
    """Everything but the mediators. One serves every set of mediators on the same rows.

    All arrays are finite and float64. Each covariate matrix comes without the intercept, and has
    full column rank together with the intercept and the exposure.
    """

    outcome: Outcome
    exposure: Floats
    """n × q."""
    mediator_covariates: Floats
    outcome_covariates: Floats
    """Equal to `mediator_covariates` when the two span the same space."""
    sampling: Sampling = field(default_factory=Sampling)
    terms: tuple[str, ...] = ()
    """The names of the exposure's q columns."""
    rows: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    """Positions in the user's data of the n rows used."""
    variables: tuple[int, ...] = ()
    """For each of the exposure's columns, a number that those of one variable share."""
    covariate_terms: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    """The term of each covariate column, in the mediator and in the outcome equation."""
    n_factors: int = 0
    """How many of the outcome's covariates, at their end, are latent factors."""
    interacts: bool = False
    """Whether each level of the exposure has a θ of its own."""
    outside_factors: Floats | None = None
    """The leading factors of a larger block, such as a scan's, for `latent=` to use."""

    @cached_property
    def same_covariates(self) -> bool:
        return np.array_equal(self.outcome_covariates, self.mediator_covariates)

    @property
    def share_covariates(self) -> bool:
        """Whether one regression serves both equations."""
        return self.same_covariates and self.sampling.is_plain and not self.adjusts_for_entry

    @property
    def is_linear(self) -> bool:
        return self.outcome.family.is_linear

    @property
    def is_collapsible(self) -> bool:
        """Rates over periods until an event are hazards, whatever the family."""
        return self.outcome.family.is_collapsible and self.sampling.periods is None

    @property
    def ends_at_event(self) -> bool:
        """Whether an event cuts short a subject's time at risk, and so lowers its own weight."""
        outcome, family = self.outcome, self.outcome.family
        has_times = family.needs_counts and outcome.two_valued and outcome.offset is not None
        has_periods = self.sampling.periods is not None and not family.is_linear
        return family.has_risk_sets or has_times or has_periods

    @property
    def has_delayed_entry(self) -> bool:
        return self.outcome.entry is not None and self.outcome.family.has_risk_sets

    @cached_property
    def adjusts_for_entry(self) -> bool:
        """Whether there is a time of entry that the mediators' covariates do not hold already."""
        if self.outcome.entry is None or not self.has_delayed_entry:
            return False
        entry = self.outcome.entry - self.outcome.entry[0]
        left = self._on(self.mediator_covariates).residual(self.sampling.weighted(entry))
        return bool(np.mean(left**2) > (1 - _HELD) * entry.var())

    @cached_property
    def for_mediators(self) -> Regression:
        """What the design adjusts the outcome for adjusts the mediators too: strata, and entry.

        Of a subject's periods it takes the first, since survival links the causes of the event.
        """
        if self.outcome.entry is not None and self.adjusts_for_entry:
            return self._on(np.column_stack((self.mediator_covariates, self.outcome.entry)))
        return self._on(self.mediator_covariates)

    def _on(self, covariates: Floats) -> Regression:
        sampling = self.sampling
        if sampling.is_plain:
            return Regression.on(self.exposure, covariates, sampling)
        covariates = sampling.for_mediators(covariates, self.outcome.values)
        return Within.of(self.exposure, covariates, sampling.groups(len(covariates)), sampling)

    @cached_property
    def for_outcome(self) -> Regression:
        if self.share_covariates:
            return self.for_mediators
        return Regression.on(self.exposure, self.outcome_covariates, self.sampling)

    @cached_property
    def response(self) -> Floats:
        """y: the outcome with its exposure and covariates taken out."""
        return self.for_outcome.residual(self.sampling.weighted(self.outcome.values))

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.outcome.family.likelihood(self.outcome, self.sampling)

    @cached_property
    def finer_likelihood(self) -> Likelihood | None:
        return self.outcome.family.finer_likelihood(self.outcome, self.sampling)

    @cached_property
    def informative_events(self) -> int:
        return self.outcome.family.informative_events(self.outcome, self.sampling)

    @cached_property
    def baseline(self) -> Baseline:
        """The likelihood's maximum without mediators."""
        if self.informative_events < _FEWEST_EVENTS:
            raise DataError(
                f"Too few events: {self.informative_events} on the rows used, counting the rarer "
                f"value of a two-valued outcome, and at least {_FEWEST_EVENTS} are needed."
            )
        has_intercept = self.outcome.family.has_intercept
        return fit_baseline(
            self.likelihood, self.for_outcome, self.exposure, self.sampling, has_intercept
        )

    @cached_property
    def score(self) -> Floats:
        """The v for which X'v is each mediator's score in the fit without mediators."""
        if self.is_linear:
            return self.response
        likelihood = self.finer_likelihood or self.likelihood
        predictor = self.baseline.fit.coefficients @ self.baseline.rows
        return self.sampling.unweighted(likelihood(predictor).score)

    @cached_property
    def marginal(self) -> Baseline:
        """The same, on the covariates of both equations."""
        return self.fully_adjusted().baseline

    @cached_property
    def all_covariates(self) -> Floats:
        """Columns that span those of both equations."""
        return _independent(np.hstack((self.mediator_covariates, self.outcome_covariates)))

    def fully_adjusted(self) -> "Equations":
        """With the outcome adjusted for the covariates of both equations."""
        if self.same_covariates:
            return self
        return replace(self, outcome_covariates=self.all_covariates)

    def with_covariates(self, more: Floats) -> "Equations":
        first, second = (
            _independent(np.hstack((own, more)))
            for own in (self.mediator_covariates, self.outcome_covariates)
        )
        return replace(self, mediator_covariates=first, outcome_covariates=second)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def on_rows(self, rows: Ints, drops_idle: bool = False) -> "Equations":
        """The same equations on some of the rows; an error if those leave a column idle."""
        exposure, outcome = self.exposure[rows], self.outcome.on_rows(rows)

        def taken(covariates: Floats) -> Floats:
            own = covariates[rows]
            if _have_full_rank(exposure, own):
                return own
            if drops_idle and _have_full_rank(exposure, own := _independent(own)):
                return own
            raise DataError("On these rows, the exposure and covariates are collinear.")

        first = taken(self.mediator_covariates)
        return replace(
            self,
            outcome=outcome,
            exposure=exposure,
            mediator_covariates=first,
            outcome_covariates=first if self.same_covariates else taken(self.outcome_covariates),
            sampling=self.sampling.on_rows(rows).for_cases(outcome.values),
            rows=self.rows[rows] if len(self.rows) else self.rows,
            outside_factors=None if self.outside_factors is None else self.outside_factors[rows],
        )

    def with_factors(self, factors: Floats) -> "Equations":
        covariates = np.column_stack((self.outcome_covariates, factors))
        return replace(self, outcome_covariates=covariates, n_factors=factors.shape[1])

    def without_factors(self) -> "Equations":
        if not self.n_factors:
            return self
        covariates = self.outcome_covariates[:, : -self.n_factors]
        return replace(self, outcome_covariates=covariates, n_factors=0)

    def without_covariate(self, term: str) -> "Equations":
        assert self.covariate_terms
        assert not self.n_factors
        first, second = (
            covariates[:, [own != term for own in terms]] if terms else covariates
            for covariates, terms in zip(
                (self.mediator_covariates, self.outcome_covariates),
                self.covariate_terms,
                strict=True,
            )
        )
        return replace(
            self, mediator_covariates=first, outcome_covariates=second, covariate_terms=None
        )

    def with_outcome(self, values: Floats, **more: Any) -> "Equations":
        """The same equations for other values of the outcome."""
        outcome = replace(self.outcome, values=values, **more)
        changed = replace(self, outcome=outcome, sampling=self.sampling.for_cases(values))
        if not self.sampling.is_on_outcome:
            vars(changed).update(for_mediators=self.for_mediators, for_outcome=self.for_outcome)
        return changed


def _scaled(columns: Floats) -> Floats:
    """As centred rows, with entries of order 1."""
    rows = (columns - columns[0]).T.copy()
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)


def _have_full_rank(exposure: Floats, covariates: Floats) -> bool:
    rows = _scaled(np.column_stack((exposure, covariates)))
    return bool(np.linalg.matrix_rank(rows.T, rtol=1e-9) == len(rows))


def _independent(covariates: Floats) -> Floats:
    return spanning(_scaled(covariates)).T
