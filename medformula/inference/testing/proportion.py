"""The proportion mediated, on three scales, with intervals from the joint law of two effects."""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.inference.effects import Effects, critical_value

LOG, EXCESS, DIFFERENCE = SCALES = ("log", "excess", "difference")
_ANGLES = np.linspace(-1, 1, 17)
_ZOOMS = 6


class Share(NamedTuple):
    """A part and its whole, with their errors. There is an entry for each of the terms."""

    part: Floats
    whole: Floats
    part_variance: Floats
    covariance: Floats
    whole_variance: Floats
    dof: Floats

    @classmethod
    def by_term(cls, part: Floats, whole: Floats, covariance: Floats, dof: Floats) -> "Share":
        """From the covariance of all the parts and then all the wholes. Leading axes are fits."""
        q = part.shape[-1]
        variances = covariance.diagonal(axis1=-2, axis2=-1)
        between = covariance[..., :q, q:].diagonal(axis1=-2, axis2=-1)
        return cls(part, whole, variances[..., :q], between, variances[..., q:], dof[..., None])

    @classmethod
    def of(cls, effects: Effects) -> "Share":
        """The indirect effect in the total."""
        pair = effects.of("indirect", "total")
        part, whole = pair.values.reshape(2, -1)
        share = cls.by_term(part, whole, pair.covariance, np.array(0.0))
        return share._replace(dof=pair.dof.reshape(2, -1).min(axis=0))


class Proportions(NamedTuple):
    """The ends of an interval are NaN if the whole may be zero."""

    estimate: Floats
    low: Floats
    high: Floats


@np.errstate(all="ignore")
def proportions(share: Share, scale: str, alpha: float) -> Proportions:
    """An interval is the range of the proportion over a confidence ellipse of the two effects.

    For a plain ratio that is Fieller's interval, which has a closed form.
    """
    critical = critical_value(alpha, share.dof)
    square = share.whole**2 - critical**2 * share.whole_variance
    square = np.where(square > 0, square, np.nan)
    if scale == EXCESS:
        low, high = (_furthest(share, critical, side) + 0 * square for side in (-1, 1))
        return Proportions(_excess(share.part, share.whole), low, high)
    middle = (share.part * share.whole - critical**2 * share.covariance) / square
    least = (share.part**2 - critical**2 * share.part_variance) / square
    half = np.sqrt(np.maximum(middle**2 - least, 0.0))
    ratio = share.part / np.where(share.whole == 0, np.nan, share.whole)
    return Proportions(ratio, middle - half, middle + half)


def _excess(indirect: Floats, total: Floats) -> Floats:
    """e^δ (e^γ − 1) / (e^(γ + δ) − 1), with both sides divided by the total ratio."""
    return np.expm1(-indirect) / np.expm1(-total)


def _furthest(share: Share, critical: Floats, side: int) -> Floats:
    """The excess's least or greatest value on the ellipse, by ever finer searches of its edge."""
    spread = np.sqrt(share.whole_variance)
    along = share.covariance / spread
    across = np.sqrt(np.maximum(share.part_variance - along**2, 0.0))
    best, reach = np.zeros(share.part.shape), np.pi
    for _ in range(_ZOOMS):
        angles = np.add.outer(reach * _ANGLES, best)
        cosines, sines = critical * np.cos(angles), critical * np.sin(angles)
        part = share.part + along * cosines + across * sines
        values = side * _excess(part, share.whole + spread * cosines)
        best = np.take_along_axis(angles, values.argmax(axis=0)[None], 0)[0]
        reach *= _ANGLES[1] - _ANGLES[0]
    return side * values.max(axis=0)
