"""The proportion mediated in words. Its scale is always named."""

from math import isnan

from medformula.common.numbers import format_share, level
from medformula.inference.testing.proportion import DIFFERENCE, EXCESS, LOG

Proportion = tuple[float, float, float]
"""An estimate, and the ends of its interval."""

_FORMULAS = {
    LOG: "the log of the indirect ratio over that of the total",
    EXCESS: "direct × (indirect − 1) / (total − 1), in ratios",
    DIFFERENCE: "the share by which the mediators lower the exposure's coefficient",
}


def why_no_share(proportion: Proportion) -> str | None:
    estimate, low, _ = proportion
    if isnan(low):
        return "the total effect may be zero"
    return None if 0 <= estimate <= 1 else "the effects have opposite signs"


def scale_name(scale: str, ratio: str | None) -> str:
    """Nothing for the plain ratio of two differences, which has no other reading."""
    return f"{scale} scale" if ratio or scale != LOG else ""


def scale_in_words(scale: str, ratio: str | None) -> str:
    if name := scale_name(scale, ratio):
        return f"The proportion mediated is on the {name}: {_FORMULAS[scale]}."
    return "The proportion mediated is the indirect effect over the total."


def share_in_words(proportion: Proportion, alpha: float, scale: str, ratio: str | None) -> str:
    if reason := why_no_share(proportion):
        return f"not given, since {reason}"
    estimate, low, high = map(format_share, proportion)
    name = scale_name(scale, ratio)
    return f"{estimate} ({level(alpha)} CI {low} to {high}){f', on the {name}' * bool(name)}"
