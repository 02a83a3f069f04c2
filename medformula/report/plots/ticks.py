"""Ticks for an axis of ratios, or of p-values."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

_LINEAR = 5


def ratio_axis(axis: Axis) -> None:
    """Plain numbers on a log scale, however short its range."""
    low, high = axis.get_view_interval()
    if high < 6 * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=7))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(NullLocator())


def evidence_axis(ax: Axes, highest: float, room: float) -> None:
    """For −log10(p), with some `room` above. A few huge values must not flatten the rest."""
    if highest < 30:
        ax.set_ylim(0, max(highest, 1) * (1 + room))
        return
    ax.set_yscale("asinh", linear_width=_LINEAR)
    ax.yaxis.set_minor_locator(NullLocator())
    ticks = [tick for tick in (0, 2, 5, 10, 20, 30, 50, 100, 200, 300) if tick < 1.1 * highest]
    ax.set_yticks(ticks, list(map(str, ticks)))
    ax.set_ylim(0, _LINEAR * np.sinh(np.arcsinh(highest / _LINEAR) * (1 + room)))
