"""Work that releases Python's lock, on a few threads."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from medformula.parallel.batch import one_thread

_MOST_THREADS = 4  # more would only wait for the disk, and each holds a block


def in_threads(
    work: Callable[[Any], Any], tasks: Iterable[Any], count: int | None = None
) -> Generator[Any, None, None]:
    """The answers in order. Few tasks are taken ahead, so that few are in memory at once."""
    from joblib import cpu_count

    count = count or min(cpu_count(), _MOST_THREADS)
    started: deque[Future] = deque()
    with one_thread(), ThreadPoolExecutor(count) as pool:
        try:
            for task in tasks:
                started.append(pool.submit(work, task))
                if len(started) > count:
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
