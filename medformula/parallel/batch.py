"""A batch of tasks, run with linear algebra on one thread.

That keeps the cores from being oversubscribed, and the numbers from depending on their number.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Work = Callable[[Any, Any], Any]
"""Takes the shared object and one task."""

Batch = list[tuple[int, Any]]

_lock = threading.Lock()
_holders: list[Any] = []


def run_batch(work: Work, shared: Any, batch: Batch) -> Batch:
    with one_thread():
        return answers(work, shared, batch)


def answers(work: Work, shared: Any, batch: Batch) -> Batch:
    """For a caller that is limited to one thread already."""
    return [(position, work(shared, task)) for position, task in batch]


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS's limit is the whole process's, so it is lifted only when the last thread is done.

    OpenMP's is each thread's own.
    """
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    with _lock:
        own = pools.select(user_api="openmp").limit(limits=1)
        _holders.append(_holders[0] if _holders else pools.select(user_api="blas").limit(limits=1))
    try:
        yield
    finally:
        # From threadpoolctl 3.8, other threads can set no limit until this one has left a `with`.
        with _lock, own:
            shared = _holders.pop()
            if not _holders:
                shared.restore_original_limits()
