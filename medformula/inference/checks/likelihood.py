"""Why a logistic, Poisson or Cox fit might mislead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations, Estimand
from medformula.equations.families import Local
from medformula.equations.families.cox import Partial
from medformula.inference.effects import joint_test
from medformula.inference.options import Options, are_few
from medformula.inference.record import Estimate
from medformula.notes import Note
from medformula.notes import outcomes as say

_FEW_EVENTS, _EVENTS_FOR_EACH = 20, 5
_ENORMOUS = 10.0  # a log ratio, at the far end of its interval
_CLEARLY = 0.005
_COARSE = 0.2
_OVERDISPERSED = 1.3
_COMMON = 0.3  # events for each subject
_CROWDED = 0.03  # selected mediators for each event


def likelihood_notes(found: Estimate, equations: Equations, options: Options) -> Iterator[Note]:
    assert found.by_row
    assert found.by_row.predictor is not None
    base, p, penalised = equations.baseline, len(found.kept), found.method.penalised
    if not options.asked and penalised and are_few(p, equations):
        choices = tuple(options.debiasing_choices)
        yield say.few_but_tuned(choices) if choices else say.no_maximum()
    if not options.asked and not penalised and (options.tau == 0 or not options.balance):
        yield say.nothing_to_penalise()
    columns = len(base.rows) - equations.outcome.family.has_intercept + (0 if penalised else p)
    if equations.informative_events < (needed := events_needed(columns)):
        yield say.few_events(equations.informative_events, columns, needed)
    if base.is_separated:
        yield say.separating_covariate()
    yield from _extreme(found, equations)
    if penalised and _may_be_diluted(found, equations):
        yield say.diluted_ratio()
    local = equations.likelihood(found.by_row.predictor)
    if (drift := hazards_test(local, equations)) and drift.p_value < _CLEARLY:
        yield say.not_proportional(*drift)
    if isinstance(local, Partial) and not penalised and (share := local.tied_share()) > _COARSE:
        yield say.coarse_times(share)
    if equations.outcome.family.has_dispersion and not options.robust:
        dispersion = float(local.score @ local.score) / len(local.score) / local.mean_square
        if dispersion > max(_OVERDISPERSED, 1 + 4 * np.sqrt(2 / equations.informative_events)):
            yield say.overdispersed(dispersion)


def events_needed(columns: int) -> int:
    return max(_FEW_EVENTS, _EVENTS_FOR_EACH * columns)


def _extreme(found: Estimate, equations: Equations) -> Iterator[Note]:
    effects, exposure = found.effects, equations.exposure
    reach = np.abs(effects.values) + 2 * effects.std_errors
    if not reach.max() < _ENORMOUS:
        # The change that the data really hold, given the other columns.
        changes = 2 / np.sqrt(len(exposure) * equations.for_outcome.metric.diagonal())
        is_indicator = np.isin(exposure, (0, 1)).all(axis=0)
        real = reach * np.where(is_indicator, 1.0, changes)[effects.terms]
        if (in_any_unit := not real.max() < _ENORMOUS) or len(changes) == 1:
            yield say.extreme_ratio(equations.terms[effects.terms[real.argmax()]], in_any_unit)


def _may_be_diluted(found: Estimate, equations: Equations) -> bool:
    """A ratio loses a share of its log, which matters once that is two standard errors from 0.

    With rare events it loses nothing, unless an earlier estimator made it.
    """
    direct, first_rows = found.effects.of("direct"), equations.sampling.first_rows
    subjects = len(found.residual) if first_rows is None else first_rows.sum()
    return bool(
        not (equations.is_collapsible or equations.sampling.estimand is Estimand.DIFFERENCE)
        and (found.superseded or equations.informative_events > _COMMON * subjects)
        and found.n_selected > _CROWDED * equations.informative_events
        and (np.abs(direct.values) > 2 * direct.std_errors).any()
    )


class Drift(NamedTuple):
    """How the exposure's hazard ratio changes with time."""

    term: str
    """The one whose ratio changes most."""
    p_value: float
    fades: bool


def hazards_test(local: Local, equations: Equations) -> Drift | None:
    """Grambsch and Therneau's test of the exposure, against the rank of time, in a Cox model."""
    if not isinstance(local, Partial):
        return None
    residuals: Floats = local.schoenfeld(
        equations.sampling.unweighted(equations.for_outcome.contrasts)
    )
    _, tie, sizes = np.unique(local.event_times(), return_inverse=True, return_counts=True)
    ranks = (sizes.cumsum() - sizes / 2)[tie]
    parts = (residuals - residuals.mean(axis=1, keepdims=True)) * (ranks - ranks.mean())
    slopes, variance = parts.sum(axis=1), parts @ parts.T
    if not variance.any():
        return None
    at = int(np.argmax(slopes**2 / variance.diagonal()))
    p_value = joint_test("chi2", slopes, variance, np.inf).pvalue
    return Drift(equations.terms[at], p_value, bool(slopes[at] < 0))
