"""What to say when the memory runs out."""

from collections.abc import Iterator
from contextlib import contextmanager

_ADVICE = (
    "There is not enough memory. A model needs up to one and a half times its matrix of mediators, "
    "beside your own copy. Store them as float32, use fewer, lower n_jobs=, or free some memory."
)


@contextmanager
def explaining_memory() -> Iterator[None]:
    """It stays a MemoryError, so that no scan records it as the failure of a set."""
    try:
        yield
    except MemoryError as error:
        if str(error).startswith(_ADVICE):
            raise
        raise MemoryError(f"{_ADVICE} {error}".strip()) from None
