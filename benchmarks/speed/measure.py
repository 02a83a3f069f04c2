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


def seconds(task: Callable[[], Any], repeats: int = 1) -> float:
    """The best of several runs, which is the least disturbed by other work."""
    gc.collect()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def extra_bytes(task: Callable[[], Any]) -> int:
    """The peak of what Python and NumPy allocate during a task."""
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
