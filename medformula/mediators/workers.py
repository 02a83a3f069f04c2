"""Blocks that Dask makes. Importing this needs the `dask` extra."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import dask
import numpy as np
from dask.callbacks import Callback

from medformula.common.arrays import Ints, Progress
from medformula.errors import MedformulaError, SourceError

_ADDED_AT_ONCE = 4
_FETCHED_AT_ONCE = 16


def on_workers(
    function: Callable[..., Any], tasks: list[tuple[Ints, tuple]], progress: Progress | None
) -> Iterator[tuple[Ints, Any]]:
    """Each block's `Sums`. The workers add up the totals, and the first block brings those."""
    found = [dask.delayed(function)(*arguments) for _, arguments in tasks]
    totals = [each[1] for each in found]
    while len(totals) > 1:
        groups = (totals[at : at + _ADDED_AT_ONCE] for at in range(0, len(totals), _ADDED_AT_ONCE))
        totals = [dask.delayed(_added)(*group) for group in groups]
    others = [dask.delayed(_without_totals)(each) for each in found]
    *answers, total = _computed([*others, totals[0]], progress or (lambda share: None))
    answers[0] = answers[0]._replace(totals=total)
    return zip((places for places, _ in tasks), answers, strict=True)


def fetched(blocks: Iterator[tuple[Ints, Any]]) -> Iterator[tuple[Ints, Any]]:
    """The blocks themselves, a few at a time."""
    while some := list(islice(blocks, _FETCHED_AT_ONCE)):
        places, delayed = zip(*some, strict=True)
        with _explaining():
            values = dask.compute(*delayed)
        yield from zip(places, values, strict=True)


def _added(*totals: tuple) -> tuple:
    return tuple(sum(own, np.zeros(1)) for own in zip(*totals, strict=True))


def _without_totals(sums: Any) -> Any:
    return sums._replace(totals=())


def _computed(wanted: list[Any], progress: Progress) -> list[Any]:
    """On the cluster of the latest `Client`, or else on Dask's own threads."""
    client = None
    with suppress(ImportError, ValueError):
        from distributed import as_completed, default_client

        client = default_client()
    with _explaining():
        if client is None:
            with Callback(posttask=lambda *given: progress(_share_done(given[3]))):
                return list(dask.compute(*wanted))
        futures = client.compute(wanted)
        try:
            for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
                if future.status == "error":
                    future.result()
                progress(done / len(futures))
            return client.gather(futures)
        finally:
            client.cancel(futures)


def _share_done(state: dict[str, Any]) -> float:
    stages = ("finished", "ready", "waiting", "running")
    return len(state["finished"]) / sum(len(state[each]) for each in stages)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except (MedformulaError, MemoryError):
        raise
    except Exception as error:
        raise SourceError(
            f"Dask could not give the mediators ({type(error).__name__}: {error}). Check that "
            "every worker can read their files, and has enough memory."
        ) from error
