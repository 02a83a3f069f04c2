"""Workers that are copies of this process: they start at once, and have all its data."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from ctypes import c_int
from pathlib import Path
from typing import Any

from medformula.errors import MedformulaError
from medformula.parallel.batch import Batch, Work, answers, one_thread

_THREADED = {"jax", "polars", "tensorflow", "torch"}
_inherited: list[Any] = []


def can_fork() -> bool:
    """A copy has only the thread that made it, and would wait for ever on another's lock."""
    from multiprocessing import current_process

    if sys.platform != "linux" or current_process().daemon:
        return False
    if not _THREADED.isdisjoint(sys.modules):
        return False
    for _ in range(10):  # the threads of the last run may take a moment to end
        if threading.active_count() == 1 and not _has_native_threads():
            return True
        time.sleep(0.005)
    return False


def _has_native_threads() -> bool:
    """Whether a library has threads, but for those that importing pandas starts.

    Those are OpenBLAS's, numexpr's and jemalloc's, and all three provide for a fork.
    """
    from threadpoolctl import ThreadpoolController

    harmless = 0
    for blas in ThreadpoolController().select(internal_api="openblas").lib_controllers:
        with suppress(ValueError):  # a build without a pool of its own lacks these
            # The pool stops at a fork, and does not shrink with a limit.
            if c_int.in_dll(blas.dynlib, "blas_server_avail").value:
                harmless += c_int.in_dll(blas.dynlib, "blas_num_threads").value - 1
    if "numexpr" in sys.modules and (size := sys.modules["numexpr"].get_num_threads()) > 1:
        harmless += size
    try:
        names = [(task / "comm").read_bytes() for task in Path("/proc/self/task").iterdir()]
    except OSError:
        return True
    return len(names) - names.count(b"jemalloc_bg_thd\n") > 1 + harmless


def on_forks(
    work: Work, shared: Any, batches: list[Batch], workers: int
) -> Iterator[tuple[int, Any]]:
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
    from multiprocessing import active_children, get_context

    lifeline, workers = os.pipe(), min(workers, len(batches))
    given = (work, shared, batches, *lifeline)
    earlier, started = set(active_children()), set()
    with one_thread(), ProcessPoolExecutor(workers, get_context("fork"), _start, given) as pool:
        try:
            pool.submit(int)  # this starts all the workers
            started = set(active_children()) - earlier
            for future in as_completed(pool.submit(_run, at) for at in range(len(batches))):
                yield from future.result()
            pool.shutdown()
        except BrokenExecutor as error:
            pool.shutdown()
            raise MedformulaError(_death([worker.exitcode for worker in started])) from error
        finally:
            for end in lifeline:
                os.close(end)


def _death(exit_codes: list[int | None]) -> str:
    """Once one worker has died, the pool ends the others with SIGTERM."""
    code = next((code for code in exit_codes if code and code != -signal.SIGTERM), None)
    if code == -signal.SIGKILL:
        return (
            "A worker was killed (SIGKILL). The system does that when memory is short: if so, "
            "lower n_jobs=, or free some memory."
        )
    if code is None:
        how = "stopped without an answer"
    elif code < 0:
        how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
    else:
        how = f"exited with status {code}"
    return f"A worker {how}. With n_jobs=1, the work is done in this process."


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
    """The limit of one thread was inherited. Setting it again costs as much as a quick batch."""
    work, shared, batches = _inherited
    return answers(work, shared, batches[at])
