"""Clocks and scales."""

import gc
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple


class Figure(NamedTuple):
    """One line of a table of results."""

    what: str
    measured: str
    ratio: str = ""
    target: str = ""


def seconds(task: Callable[[], Any], repeats: int = 1, afresh: bool = True) -> float:
    """The best of several runs, which is the least disturbed by other work.

    Unless told otherwise, no run starts from what an earlier fit prepared.
    """
    gc.collect()
    times, kept = [], _kept_preparations() if afresh else []
    for _ in range(repeats):
        for preparations in kept:
            preparations.clear()
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def _kept_preparations() -> list[list[Any]]:
    """Those of every source, by name, since the version that is compared with may have none."""
    names = ((each, [kind.__name__ for kind in type(each).__mro__]) for each in gc.get_objects())
    return [each.preparations for each, kinds in names if "MediatorSource" in kinds]


def extra_bytes(task: Callable[[], Any]) -> int:
    """The peak of what Python and NumPy allocate during a task."""
    for preparations in _kept_preparations():
        preparations.clear()
    gc.collect()
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def clock(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def against(ratio: float, least: float | None = None, most: float | None = None) -> tuple[str, str]:
    """A ratio, and its target with a mark if it was missed."""
    met = ratio >= least if least else ratio <= most
    target = f"≥ {least:g}" if least else f"≤ {most:g}"
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}", target + ", **missed**" * (not met)
