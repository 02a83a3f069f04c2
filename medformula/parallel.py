"""Many small tasks on one large object: here, on several cores, or on a Dask cluster.

Linear algebra runs on one thread wherever a task runs. That keeps the cores from being
oversubscribed, and the numbers from depending on how many there are.
"""

import mmap
import pickle
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from numbers import Integral
from pathlib import Path
from typing import Any

from medformula.errors import MedformulaError

Work = Callable[[Any, Any], Any]
"""Takes the shared object and one task."""
Batch = list[tuple[int, Any]]

_LARGEST_BATCH = 64
_ALIGNMENT = 64


def run_tasks(
    work: Work, shared: Any, tasks: Sequence[Any], n_jobs: int | None = 1, client: Any = None
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's position and answer, as they finish. Close it to stop the rest."""
    workers = count_workers(n_jobs, client)
    if not tasks:
        return
    if client is None and min(workers, len(tasks)) == 1:
        with one_thread():
            for position, task in enumerate(tasks):
                yield position, work(shared, task)
        return
    size = max(1, min(_LARGEST_BATCH, len(tasks) // (8 * workers)))
    numbered = list(enumerate(tasks))
    batches = [numbered[start : start + size] for start in range(0, len(tasks), size)]
    if client is None:
        yield from _on_processes(work, shared, batches, workers)
    else:
        from medformula.cluster import on_cluster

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
        if n_jobs != 1:
            raise MedformulaError("The cluster sets the number of workers. Leave out n_jobs=.")
        return max(1, sum(client.nthreads().values()))
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(1, cpu_count() + 1 + int(n_jobs))


def run_batch(work: Work, shared: Any, batch: Batch) -> Batch:
    with one_thread():
        return [(position, work(shared, task)) for position, task in batch]


_lock = threading.Lock()
_holders: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last thread is done."""
    from threadpoolctl import threadpool_limits

    with _lock:
        _holders.append(_holders[0] if _holders else threadpool_limits(1))
    try:
        yield
    finally:
        with _lock:
            limits = _holders.pop()
            if not _holders:
                limits.restore_original_limits()


def _on_processes(
    work: Work, shared: Any, batches: list[Batch], workers: int
) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed, parallel_config

    with (
        tempfile.TemporaryDirectory(prefix="medformula-", ignore_cleanup_errors=True) as folder,
        parallel_config("loky", inner_max_num_threads=1),
    ):
        _store(shared, Path(folder))
        for answers in Parallel(workers, return_as="generator_unordered", batch_size=1)(
            delayed(_run_stored)(work, Path(folder), batch) for batch in batches
        ):
            yield from answers


def _store(shared: Any, folder: Path) -> None:
    """Write an object so that every worker maps the same copy of its arrays."""
    import cloudpickle

    buffers: list[pickle.PickleBuffer] = []
    rest = cloudpickle.dumps(shared, protocol=5, buffer_callback=buffers.append)
    layout = []
    with open(folder / "arrays", "wb") as file:
        for buffer in buffers:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            layout.append((file.tell(), file.write(buffer.raw())))
        file.write(b"\0")  # an empty file cannot be mapped
    (folder / "rest").write_bytes(pickle.dumps((rest, layout)))


@lru_cache(maxsize=1)
def _load(folder: Path) -> Any:
    rest, layout = pickle.loads((folder / "rest").read_bytes())
    with open(folder / "arrays", "rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(rest, buffers=[memory[start : start + size] for start, size in layout])


def _run_stored(work: Work, folder: Path, batch: Batch) -> Batch:
    return run_batch(work, _load(folder), batch)
