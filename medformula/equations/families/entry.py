"""The Cox model's R under delayed entry, where risk sets no longer nest.

The information is X'(D − Σ_t e_t e_t'/E_t)X. Here e_t holds each row's expected events at time t,
E_t is their sum, and D is the diagonal of each row's total. The sum centres X at the mean of each
risk set. If that mean is smoothed over time, the sum has low rank, and R is a small change of √D.
"""

from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.grouped import Grouped
from medformula.equations.families.partial import Partial
from medformula.equations.families.risk_sets import LateRiskSets

_CONSTANT = 1e-10  # the share of its sum of squares that centring leaves of a constant
_LEAST_SHARE = 0.05  # of a row's weight in R, which must keep its rank


class Entered(Partial):
    """The score and the information are exact, and R comes close. It is made only if it is used."""

    _sets: LateRiskSets

    def __init__(self, sets: LateRiskSets, logs: Floats) -> None:
        super().__init__(sets.facing(logs), logs)
        self._inner = self.roots  # √D, which a steadied copy keeps

    def _reduce(self, hazards: Floats, curvature: Floats) -> None:
        """The first `curvature` is D. A steadied one reweighs the rows, and keeps their centres."""
        self._hazards, self._curvature = hazards, np.maximum(curvature, 0)
        self.roots = np.sqrt(self._curvature)
        for made in ("residual", "mean_square", "_outer"):
            vars(self).pop(made, None)

    @cached_property
    def _left(self) -> Floats:
        """The share of each row's curvature that is left, since it is in its own risk sets."""
        own = self._risks**2 * self._sets.accumulated(self._jumps**2 * _inverse(self._shared), 2)
        return np.clip(1 - own * _inverse(self._expected), 0, 1)

    @cached_property
    def _left_by_smoothing(self) -> Floats:
        left = np.ones(len(self.score))
        for rows, (axes, _) in zip(self._sets.blocks, self._centring, strict=True):
            left[rows] -= (axes**2).sum(axis=1)
        return np.where(left > _CONSTANT, left, 0.0)

    @cached_property
    def _outer(self) -> Floats:
        """Smoothed means take too little from a row whose risk sets are small."""
        shares = np.clip(self._left * _inverse(self._left_by_smoothing), _LEAST_SHARE, 1)
        return self.roots * _inverse(self._inner) * np.sqrt(shares)

    @cached_property
    def mean_square(self) -> float:  # type: ignore[override]
        return float(np.mean(self._curvature * self._left))

    @property
    def working_weights(self) -> Floats:
        return (self._outer * self._inner) ** 2 * self._left_by_smoothing

    @cached_property
    def residual(self) -> Floats:  # type: ignore[override]
        return self._centred(self.score * _inverse(self._inner), -1) * _inverse(self._outer)

    @cached_property
    def _centring(self) -> list[tuple[Floats, Floats]]:
        """For each size of stratum: axes, and the root of the share of each that is left."""
        sets, parts, totals = self._sets, [], np.zeros(len(self.score))
        totals[sets.events] = self._shared
        expected = by_rows(sets.accumulated, sets.curves[:, sets.events] * self._jumps, len(totals))
        expected *= self._risks
        expected += sets.curves * (self._inner**2 - self._expected)  # a tie's own part
        expected *= _inverse(self._inner)
        for rows in sets.blocks:
            width = min(len(expected), rows.shape[1])
            own, axes = (each[:width, rows].swapaxes(0, 1) for each in (sets.curves, expected))
            sizes, turns = np.linalg.eigh((own * totals[rows][:, None]) @ own.mT)
            sizes[sizes <= 1e-12 * sizes[:, -1:]] = np.inf
            axes = (turns / np.sqrt(sizes)[:, None]).mT @ axes
            taken, turns = np.linalg.eigh(axes @ axes.mT)
            left = np.sqrt(np.where(1 - taken > _CONSTANT, 1 - taken, 0.0))
            parts.append((turns.mT @ axes, left))
        return parts

    def _centred(self, values: Floats, power: int) -> Floats:
        """Times the symmetric root of the centring, or with a `power` of −1, its inverse."""
        out, flat = np.empty(values.shape), values.reshape(-1, values.shape[-1])
        for rows, (axes, left) in zip(self._sets.blocks, self._centring, strict=True):
            gain = -1 / (1 + left)
            if power < 0:
                gain = np.divide(-gain, left, out=gain, where=left > 0)
            own = flat[:, rows].swapaxes(0, 1)
            own += (own @ axes.mT * gain[:, None]) @ axes
            out.reshape(flat.shape)[:, rows] = own.swapaxes(0, 1)
        return out

    def apply(self, rows: Floats) -> Floats:
        inner, outer = self._inner, self._outer
        return by_rows(lambda some: outer * self._centred(some * inner, 1), rows, len(inner))

    def adjoint(self, vector: Floats) -> Floats:
        return self._inner * self._centred(vector * self._outer, 1)

    def _undo(self, mapped: Floats) -> Floats:
        return self._centred(mapped * _inverse(self._outer), -1) * _inverse(self._inner)

    def by_subject(self, leverage: Floats) -> Floats:
        return leverage

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        """From the information itself, which is exact, and cheaper than R."""
        sizes, axes = np.linalg.eigh(self.information(rows))
        is_real = sizes > 1e-13 * self._curvature.sum()
        roots, axes = np.sqrt(sizes[is_real]), axes[:, is_real]
        return axes * roots, rows @ self.score @ axes / roots


class EnteredGrouped(Entered, Grouped):
    """The same, with the exact likelihood for tied times."""

    information = Partial.information


def _inverse(values: Floats) -> Floats:
    """Zero for a row that is never at risk."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-15)
