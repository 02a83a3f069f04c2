"""Finds the few rows, if any, on which a result hangs."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.errors import MedformulaError
from medformula.inference.effects import Effects, JointTest, chi_bound, joint_test, ratio, two_sided
from medformula.inference.influence import dfbeta, influence
from medformula.inference.record import Estimate
from medformula.mediators import MediatorSource
from medformula.notes import Note
from medformula.notes import fit as say

# All in standard errors. Skewed data have rows of some influence by their nature, and these values
# leave nearly all such data sets alone.
_STRONG = 0.5  # one row's influence
_TURNING = 1.5  # a shift that matters if it also turns a clear verdict
_LARGE = 3.0  # the same, in the errors of the fit without the rows alone, which they cannot inflate
_GROSS = 5.0  # a shift that matters anyway
_AT_ODDS = 3.0  # a shift in its own errors, which are large if the rows hold much information
_APART = 2.0  # the weakest suspect's influence, over that of the strongest other row
_MOST_ROWS = 3
_FEWEST_ROWS = 30
_CLEAR, _LEVEL = 0.005, 0.05


def decisive_rows(
    found: Estimate,
    mediators: MediatorSource,
    equations: Equations,
    without: Callable[[Ints], Estimate],
    label: Callable[[Ints], tuple[str, ...]],
) -> Iterator[Note]:
    """Rows that stand out are left out of a second fit, so that the figures shown are exact."""
    n, effects = len(found.residual), found.effects
    errors, rough = effects.std_errors[:, None], equations.for_outcome.leverage
    if found.by_row is None or n < _FEWEST_ROWS or not errors.all():
        return
    is_dear = found.by_row.influence is None
    if is_dear and np.abs(dfbeta(found, equations, rough) / errors).max() < 0.5 * _STRONG:
        return
    sizes = influence(found, mediators, equations) / errors
    if np.abs(sizes).max() < _STRONG:
        return
    suspects = (_suspects(row) for row in sizes[np.argsort(-np.abs(sizes).max(axis=1))])
    for rows in list(dict.fromkeys(filter(None, suspects)))[:2]:
        try:
            other = without(np.array(rows)).effects
        except (MedformulaError, np.linalg.LinAlgError):
            continue
        shifts = {name: _shift(effects.of(name), other.of(name)) for name in effects.names}
        if shifts[name := max(shifts, key=shifts.__getitem__)]:
            pair = effects.of(name), other.of(name)
            at = int(np.abs(ratio(pair[0].values - pair[1].values, pair[1].std_errors)).argmax())
            figures = estimates_and_p_values(pair, at)
            yield say.decisive_rows(label(np.array(rows)), name, equations.terms[at], *figures)
            return


def estimates_and_p_values(
    fits: Sequence[Effects], at: int
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Of one effect, in a fit and in its refit."""
    return (
        tuple(float(each.values[at]) for each in fits),
        tuple(float(two_sided(ratio(e.values, e.std_errors), e.dof)[at]) for e in fits),
    )


def have_no_strong_row(fits: Sequence[Estimate]) -> list[bool]:
    """For fits of one model that know their influence, whether `decisive_rows` need not look."""
    known = np.array([each.by_row and each.by_row.influence for each in fits])
    variances = np.array([each.effects.covariance for each in fits]).diagonal(axis1=1, axis2=2)
    return (np.abs(known).max(axis=2) < _STRONG * np.sqrt(variances)).all(axis=1).tolist()


def _shift(before: Effects, after: Effects) -> float:
    """How far one effect moves, over all the exposure's columns; 0 if that does not matter."""

    def test(values: Floats, effects: Effects) -> JointTest:
        return joint_test("chi2", values, effects.covariance, effects.dof[0])

    least, size = (
        test(before.values - after.values, each).statistic ** 0.5 for each in (before, after)
    )
    low, high = sorted(test(each.values, each).pvalue for each in (before, after))
    turning, large, gross = (chi_bound(z, len(before.values)) for z in (_TURNING, _LARGE, _GROSS))
    own_variance = after.std_errors**2 - before.std_errors**2
    is_at_odds = ((before.values - after.values) ** 2 > _AT_ODDS**2 * own_variance).any()
    turned = low < _CLEAR and high > _LEVEL and bool(is_at_odds)
    return size * (size >= gross or (turned and (min(least, size) >= turning or size >= large)))


def _suspects(row: Floats) -> tuple[int, ...]:
    """The rows that pull one way, strongly, and far more than any other."""
    along = row * np.sign(row[np.abs(row).argmax()])
    order = np.argsort(-along)[: _MOST_ROWS + 1]
    top = along[order]
    apart = np.flatnonzero((top[:-1] >= _STRONG) & (top[:-1] >= _APART * top[1:]))
    return tuple(sorted(order[: apart[-1] + 1].tolist())) if len(apart) else ()
