"""Finds mediators that the exposure does more to than shift, which a product of ratios misses."""

from collections.abc import Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.inference.record import Estimate
from medformula.inference.testing.wald import joint_test
from medformula.inference.variance.sandwich import Noise
from medformula.notes import Note
from medformula.notes import designs as say

_CLEARLY = 0.0001
_MOVED = 3.3  # standard errors of β
_MATTERS = 0.5  # standard errors of the indirect effect


def beyond_a_shift(
    found: Estimate, mediators: Floats, equations: Equations, names: Sequence[str]
) -> Iterator[Note]:
    """A linear model assumes no shift, and nor does a case-control sample's difference."""
    outcome, by_row = equations.outcome, found.by_row
    if outcome.family.is_linear or equations.sampling.case_control or not by_row:
        return
    used = found.kept[by_row.support]
    is_two_valued = np.array([_has_two_values(mediators[:, at]) for at in used], bool)
    if is_two_valued.sum() < len(found.kept) / 2:  # a rare count may be 0 or 1 by chance
        is_two_valued &= np.abs(found.beta / found.beta_errors).max(axis=0)[by_row.support] > _MOVED
    two_valued = [names[at] for at in used[is_two_valued].tolist()]
    if two_valued or _spread_matters(found, equations):
        has_differences = outcome.time is None and outcome.offset is None
        yield say.not_a_shift(tuple(two_valued[:3]), len(two_valued), has_differences)


def _has_two_values(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _spread_matters(found: Estimate, equations: Equations) -> bool:
    """To second order, the log ratio lacks half of what the exposure does to the variance of Eθ."""
    assert found.by_row
    assert found.by_row.mediated is not None
    first, sampling = equations.for_mediators, equations.sampling
    halves = sampling.unweighted(found.by_row.mediated**2) / 2
    missed, residual = first.contrasts @ halves, first.residual(halves)
    if not (np.abs(missed) > _MATTERS * found.effects.of("indirect").std_errors).any():
        return False
    noise = Noise.of(first.contrasts, residual, float(residual @ residual) / first.dof, first)
    return joint_test("chi2", missed, noise.covariance(sampling, True), first.dof).pvalue < _CLEARLY
