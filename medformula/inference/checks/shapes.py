"""Finds mediators that the exposure does more to than shift, which a product of ratios misses."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations, Estimand
from medformula.inference.confounding import RARE
from medformula.inference.effects import joint_test
from medformula.inference.record import Estimate
from medformula.inference.variance.parts import Noise
from medformula.mediators import MediatorSource
from medformula.notes import Note
from medformula.notes import designs as say

_LEVEL = re.compile(r"\[[^]]*\]|\(.*\)")
_CLEARLY = 0.0001
_MOVED = 3.3  # standard errors of β
SPREAD_MATTERS = 0.5  # standard errors of the indirect effect


def beyond_a_shift(
    found: Estimate, mediators: MediatorSource, equations: Equations, names: Sequence[str]
) -> Iterator[Note]:
    """A linear model assumes no shift, and nor does a case-control sample's difference."""
    outcome, by_row = equations.outcome, found.by_row
    if outcome.family.is_linear or equations.sampling.estimand is Estimand.DIFFERENCE or not by_row:
        return
    used = found.kept[by_row.support]
    is_two_valued = np.array([has_two_values(each) for each in mediators.take(used)], bool)
    if is_two_valued.sum() < len(found.kept) / 2:  # a rare count may be 0 or 1 by chance
        is_two_valued &= np.abs(found.beta / found.beta_errors).max(axis=0)[by_row.support] > _MOVED
    two_valued = [names[at] for at in used[is_two_valued].tolist()]
    has_risks = not (found.method.penalised or why_no_risks(equations))
    share = float(np.average(outcome.values, weights=equations.sampling.weights))
    if two_valued or _spread_matters(found, equations):
        has_differences = outcome.time is None and outcome.offset is None
        yield say.not_a_shift(tuple(two_valued[:3]), len(two_valued), has_differences, has_risks)
    elif has_risks and share > RARE and not equations.is_collapsible:
        yield say.common_outcome(share)


def why_no_risks(equations: Equations) -> str | None:
    """Why an unpenalised fit has no natural effects on the scale of risks, if it has none."""
    outcome, exposure = equations.outcome, equations.exposure
    levels = exposure - exposure.min(axis=0)
    if outcome.family.is_linear:
        return "is for logistic and Poisson models. A linear one's effects are differences already."
    if equations.sampling.assumes_rare_outcome:
        return "needs risks. A case-control sample gives them only unmatched, with prevalence=."
    if not outcome.family.has_means or equations.sampling.periods is not None:
        return (
            "is for logistic and Poisson models with one row for each subject. For a time to an "
            "event, model the event by a fixed time, or its rate with offset(log(years))."
        )
    if outcome.offset is not None and not outcome.family.needs_counts:
        return "does not cover an offset in a logistic model. Make it a covariate."
    is_moderated = any(":" in _LEVEL.sub("", term) for term in equations.terms[1:])
    if is_moderated or not np.isin(levels, (0, 1)).all() or levels.sum(axis=1).max() > 1:
        return (
            "needs one exposure with levels: a factor against its reference, or 0 and 1. Write "
            "C(dose) or cut it into groups; for a moderator, fit each level with subset=."
        )
    return None


def has_two_values(values: Floats) -> bool:
    return bool(
        ((values == values.min(initial=np.inf)) | (values == values.max(initial=-np.inf))).all()
    )


def _spread_matters(found: Estimate, equations: Equations) -> bool:
    """To second order, the log ratio lacks half of what the exposure does to the variance of Eθ."""
    assert found.by_row
    assert found.by_row.mediated is not None
    first, sampling = equations.for_mediators, equations.sampling
    halves = sampling.unweighted(found.by_row.mediated**2) / 2
    missed, residual = first.contrasts @ halves, first.residual(halves)
    if not (np.abs(missed) > SPREAD_MATTERS * found.effects.of("indirect").std_errors).any():
        return False
    noise = Noise.of(first.contrasts, residual, float(residual @ residual) / first.dof, first)
    return joint_test("chi2", missed, noise.covariance(sampling, True), first.dof).pvalue < _CLEARLY
