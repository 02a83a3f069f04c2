"""Workers that are copies of this process: they start at once, and have all its data."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from medformula.parallel.batch import Batch, Work, one_thread, run_batch

_THREADED = {"jax", "polars", "tensorflow", "torch"}
_inherited: list[Any] = []


def can_fork() -> bool:
    """A copy has only the thread that made it, and would wait for ever on another's lock."""
    from multiprocessing import current_process

    is_alone = threading.active_count() == 1 and _THREADED.isdisjoint(sys.modules)
    return sys.platform == "linux" and is_alone and not current_process().daemon


def on_forks(
    work: Work, shared: Any, batches: list[Batch], workers: int
) -> Iterator[tuple[int, Any]]:
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
    from multiprocessing import get_context

    lifeline, workers = os.pipe(), min(workers, len(batches))
    given = (work, shared, batches, *lifeline)
    with one_thread(), ProcessPoolExecutor(workers, get_context("fork"), _start, given) as pool:
        try:
            for future in as_completed(pool.submit(_run, at) for at in range(len(batches))):
                yield from future.result()
            pool.shutdown()
        except BrokenExecutor as error:
            raise MemoryError(
                "The system ended a worker, as it does when memory is short."
            ) from error
        finally:
            for end in lifeline:
                os.close(end)


def _start(work: Work, shared: Any, batches: list[Batch], reading: int, writing: int) -> None:
    """A worker ends when its parent closes the pipe, or dies. Ctrl-C is left to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(writing)
    _inherited[:] = work, shared, batches

    def watch() -> None:
        os.read(reading, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(at: int) -> Batch:
    work, shared, batches = _inherited
    return run_batch(work, shared, batches[at])
