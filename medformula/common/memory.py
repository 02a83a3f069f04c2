"""How much memory there is, and what to say when it runs out."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from medformula.errors import TooLargeError

_ADVICE = (
    "There is not enough memory. A model needs up to one and a half times its matrix of mediators, "
    "beside your own copy. Leave them on disk (lazy=True), store them as float32, use fewer, lower "
    "n_jobs=, or free some memory."
)
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The bytes of the machine, of its container or of `ulimit -v`; infinite on Windows."""
    limits = [math.inf]
    with suppress(ImportError, AttributeError, ValueError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def explaining_memory() -> Iterator[None]:
    """It stays a MemoryError, so that no scan records it as the failure of a set."""
    try:
        yield
    except MemoryError as error:
        if isinstance(error, TooLargeError) or str(error).startswith(_ADVICE):
            raise
        raise MemoryError(f"{_ADVICE} {error}".strip()) from None
