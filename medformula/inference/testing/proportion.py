"""The indirect effect over the total."""

from typing import NamedTuple

from medformula.inference.effects import Effects, critical_value, ratio_interval


class Proportion(NamedTuple):
    estimate: float
    interval: tuple[float, float] | None
    """Fieller's; None if the total effect may be zero."""
    opposed: bool
    """Whether the direct and indirect effects have opposite signs."""

    @property
    def is_beyond_shares(self) -> bool:
        """Whether it is fit to report, but its interval leaves the range from 0 to 1."""
        low, high = self.interval or (0, 1)
        return not self.opposed and (low < 0 or high > 1)


def proportion_mediated(effects: Effects, term: int, alpha: float) -> Proportion:
    pair = effects.of("indirect", "total", term=term)
    indirect, total = pair.values.tolist()
    critical = float(critical_value(alpha, pair.dof.min()))
    return Proportion(
        indirect / total if total else float("nan"),
        ratio_interval(pair.values, pair.covariance, critical),
        indirect * (total - indirect) < 0,
    )
