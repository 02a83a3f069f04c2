"""The Cox model's R under delayed entry, where risk sets no longer nest.

The information is X'(D − Σ_t e_t e_t'/E_t)X. Here e_t holds each row's expected events at time t,
E_t is their sum, and D is the diagonal of each row's total. The sum centres X at the mean of each
risk set. If that mean is smoothed over time, the sum has low rank, and R is a small change of √D.
"""

from copy import copy
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, by_rows
from medformula.equations.families.base import Local
from medformula.equations.families.grouped import Grouped
from medformula.equations.families.partial import Partial
from medformula.equations.families.risk_sets import LateRiskSets

_CONSTANT = 1e-10  # the share of its sum of squares that centring leaves of a constant


class Entered(Partial):
    """The score and the information are exact, and R comes close. It is made only if it is used."""

    _sets: LateRiskSets

    def __init__(self, sets: LateRiskSets, logs: Floats) -> None:
        super().__init__(sets.facing(logs), logs)

    def _reduce(self, hazards: Floats, curvature: Floats) -> None:
        sets = self._sets
        self._weigh(self._risks, (curvature - self._expected)[sets.events])

    def _weigh(self, rates: Floats, own: Floats) -> None:
        """e_t is the `rates` of those at risk times t's jump, and an event's `own` part."""
        self._rates, self._extra = rates, own
        self._curvature = self._expected * (rates / self._risks)
        self._curvature[self._sets.events] += own
        self.roots = np.sqrt(self._curvature)
        self._over = np.divide(1, self.roots, out=np.zeros(len(rates)), where=self.roots > 1e-15)
        for made in ("residual", "working_weights", "mean_square", "_centring"):
            vars(self).pop(made, None)

    def steadied(self) -> Local:
        steady, sets = copy(self), self._sets
        risks = self._risks[sets.events]
        observed = risks / sets.tied(risks) * sets.tied(self._observed())
        steady._weigh(self._rates / 2, (self._extra + observed) / 2)
        return steady

    @cached_property
    def working_weights(self) -> Floats:
        """Less what a row adds to the means of its own risk sets."""
        sets = self._sets
        totals = self._at_risk + sets.tied(self._risks[sets.events]) * (self._extra > 0)
        own = self._risks**2 * sets.accumulated(self._jumps / totals)
        return self._curvature * np.clip(1 - own / np.maximum(self._expected, 1e-300), 0, 1)

    @cached_property
    def mean_square(self) -> float:  # type: ignore[override]
        return float(self.working_weights.mean())

    @cached_property
    def residual(self) -> Floats:  # type: ignore[override]
        return self._centred(self.score * self._over, -1)

    @cached_property
    def _centring(self) -> list[tuple[Floats, Floats]]:
        """For each size of stratum: axes, and the root of the share of each that is left."""
        sets, events, parts = self._sets, self._sets.events, []
        curves = sets.curves[:, events]
        expected = by_rows(sets.accumulated, curves * self._jumps, len(self.roots)) * self._rates
        expected[:, events] += curves * self._extra
        expected *= self._over
        totals = np.zeros(len(self.roots))
        totals[events] = self._jumps * sets.at_risk(self._rates) + self._extra
        for rows in sets.blocks:
            width = min(len(curves), rows.shape[1])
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
        return by_rows(lambda some: self._centred(some * self.roots, 1), rows, len(self.roots))

    def adjoint(self, vector: Floats) -> Floats:
        return self.roots * self._centred(vector, 1)

    def _undo(self, mapped: Floats) -> Floats:
        return self._centred(mapped, -1) * self._over

    def by_subject(self, leverage: Floats) -> Floats:
        return leverage

    def hessian(self, rows: Floats) -> Floats:
        return self.information(rows)


class EnteredGrouped(Entered, Grouped):
    """The same, with the exact likelihood for tied times."""
