"""Many small tasks on one large object: here, on several cores, or on a Dask cluster."""

import os
import pickle
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any

from medformula.errors import MedformulaError
from medformula.parallel.batch import Batch, Work, one_thread, run_batch
from medformula.parallel.forks import can_fork, on_forks
from medformula.parallel.threads import in_threads

_LARGEST_BATCH = 64
_LARGEST_FOR_FORKS = 8  # they are sent nothing, and small batches end together


def run_tasks(
    work: Work,
    shared: Any,
    tasks: Sequence[Any],
    n_jobs: int | None = 1,
    client: Any = None,
    threads: bool = False,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's position and answer, as they finish. Close it to stop the rest.

    Where this process cannot be forked, `threads` spare new ones a copy of the data.
    """
    workers = count_workers(n_jobs, client)
    if not tasks:
        return
    if client is None and min(workers, len(tasks)) == 1:
        with one_thread():
            for position, task in enumerate(tasks):
                yield position, work(shared, task)
        return
    forks = client is None and can_fork()
    if client is None and threads and not forks:
        with closing(in_threads(partial(work, shared), tasks, workers)) as answers:
            yield from enumerate(answers)
        return
    size = max(1, min(_LARGEST_FOR_FORKS if forks else _LARGEST_BATCH, len(tasks) // (8 * workers)))
    numbered = list(enumerate(tasks))
    batches = [numbered[start : start + size] for start in range(0, len(tasks), size)]
    if client is None:
        yield from (on_forks if forks else _on_processes)(work, shared, batches, workers)
    else:
        from medformula.parallel.dask import on_cluster

        yield from on_cluster(work, shared, batches, client)


def count_workers(n_jobs: int | None, client: Any = None) -> int:
    """Check how the work is to be spread, and give the number of workers."""
    n_jobs = 1 if n_jobs is None else n_jobs
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise MedformulaError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")
    if client is not None:
        if not hasattr(client, "register_plugin"):
            raise MedformulaError(
                "client must be a dask.distributed Client (the package's dask extra installs "
                f"it), not {client!r}."
            )
        if getattr(client, "status", None) in ("closing", "closed"):
            raise MedformulaError("client is closed. Start a new one, or leave client= out.")
        if n_jobs not in (1, -1):
            raise MedformulaError("The cluster sets the number of workers. Leave out n_jobs=.")
        return max(1, sum(client.nthreads().values()))
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(1, cpu_count() + 1 + int(n_jobs))


def _on_processes(
    work: Work, shared: Any, batches: list[Batch], workers: int
) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed, parallel_config

    # joblib writes each large array once, maps it into every worker, and removes it afterwards.
    with parallel_config("loky", inner_max_num_threads=1, max_nbytes="500K", mmap_mode="c"):
        pool = Parallel(
            workers,
            return_as="generator_unordered",
            batch_size="auto",  # `shared` is sent once for each of joblib's own batches
            initializer=_end_with_parent,
            initargs=(os.getpid(),),
        )
        # As bytes, the tasks spare joblib a look at each of their small arrays.
        for answers in pool(delayed(_run)(work, shared, pickle.dumps(each)) for each in batches):
            yield from answers


def _run(work: Work, shared: Any, batch: bytes) -> Batch:
    return run_batch(work, shared, pickle.loads(batch))


def _end_with_parent(parent: int) -> None:
    """Orphaned workers would live on for minutes, and joblib keeps the data on disk until then."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
