"""A source of mediators: it gives blocks of them, from memory, from disk or from Dask.

The matrix is n × p, but a block has a row for each mediator, so that each is one run in memory.
"""

import mmap
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask, Progress, as_slice, chunks
from medformula.common.memory import memory_limit
from medformula.errors import SourceError, TooLargeError
from medformula.parallel.progress import progress_bar
from medformula.parallel.threads import in_threads
from medformula.solvers.columns import combine_rows, correlate_rows

Blocks = Iterator[tuple[Ints, Any]]
"""The places of some mediators among those asked for, and their values. Nobody writes to these.

The values may be yet to be worked out: a `Later`, or one of Dask's delayed arrays.
"""

_SMALL = 1 << 21  # cells that are not worth keeping out of memory
_CELLS_IN_MEMORY, _CELLS_FROM_DISK = 1 << 22, 1 << 19  # in one block


class Sums(NamedTuple):
    """What a function makes of one block, or a sweep of them all."""

    each: tuple[np.ndarray, ...] = ()
    """Arrays with an entry for each mediator, along their first axis."""
    totals: tuple[Any, ...] = ()
    """Arrays that are added up over the blocks."""
    kept: Floats | None = None
    """The values of the mediators that the sweep was asked to keep."""


class Later(NamedTuple):
    """A block that is made when it is needed, on whichever thread needs it."""

    function: Callable[..., Floats]
    block: Any
    more: tuple[Any, ...] = ()


def _made(block: Any) -> Floats:
    return block.function(_made(block.block), *block.more) if isinstance(block, Later) else block


class MediatorSource(ABC):
    """A subclass says where the blocks come from."""

    shape: tuple[int, int]
    dtype: np.dtype
    """float32 or float64."""
    is_in_memory: bool = False
    is_delayed: bool = False
    """Whether Dask makes its blocks."""

    @abstractmethod
    def blocks(self, positions: Ints, width: int) -> Blocks:
        """These mediators, about `width` at a time, in whatever order is quickest."""

    @property
    def is_small(self) -> bool:
        return self.shape[0] * self.shape[1] <= _SMALL

    @cached_property
    def preparations(self) -> list[Any]:
        """What the latest fits worked out from these values without the outcome."""
        return []

    def take(self, positions: Ints) -> Floats:
        """Some mediators, as the rows of a new array."""
        n, m = self.shape[0], len(positions)
        if not self.is_in_memory and (size := n * m * self.dtype.itemsize) > memory_limit() / 2:
            raise TooLargeError(
                f"This needs {m:,} mediators in memory at once, which would take {size / 1e9:,.1f} "
                "GB. The default fit does not. Use that, or choose fewer mediators."
            )
        values = np.empty((m, n), self.dtype)
        for places, block in self._arrived(positions):
            values[as_slice(places)] = block
        return values

    def whole(self) -> Floats:
        """All the mediators, p × n. Nobody writes to it."""
        return self.take(np.arange(self.shape[1]))

    def held(self) -> "MediatorSource":
        """A view of memory worked out once, as fits read it many times. Others stay as they are."""
        return self.loaded() if self.is_in_memory else self

    def loaded(self) -> "InMemory":
        """For work that reads them many times. A large matrix on disk goes to a temporary file."""
        return self._loaded

    @cached_property
    def _loaded(self) -> "InMemory":
        if self.is_in_memory or self.is_small:
            return InMemory(self.whole())
        n, p = self.shape
        try:
            with tempfile.TemporaryFile() as file, progress_bar("Reading the mediators") as advance:
                for places, block in self._arrived(np.arange(p)):
                    for place, row in zip(places.tolist(), block, strict=True):
                        file.seek(place * n * self.dtype.itemsize)
                        file.write(row.astype(self.dtype).data)
                    advance(places[-1] / p)
                file.flush()
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise SourceError(
                f"With fewer mediators than rows, the fit works on a temporary copy of them, which "
                f"cannot be written ({error.strerror}). Set TMPDIR to a folder with more room."
            ) from error
        return InMemory(np.frombuffer(mapped, self.dtype).reshape(p, n))

    def sweep(
        self,
        function: Callable[..., Sums],
        *by_mediator: np.ndarray,
        width: int = 0,
        keep: Mask | None = None,
        progress: Progress | None = None,
    ) -> Sums:
        """One pass. The `function` gets each block, and its entries of the arrays `by_mediator`.

        With Dask it runs on the workers, so it must be small when it is pickled. A block has at
        least `width` mediators if the store allows, and those marked in `keep` come back whole.
        """
        if progress is None and not self.is_in_memory:
            with progress_bar("Reading the mediators") as advance:
                return self.sweep(function, *by_mediator, width=width, keep=keep, progress=advance)
        p = self.shape[1]

        def task(places: Ints, block: Any) -> tuple[Ints, tuple]:
            own = [each[as_slice(places)] for each in by_mediator]
            return places, (function, block, None if keep is None else keep[places], *own)

        tasks = starmap(task, self.blocks(np.arange(p), max(width, self._width)))
        if self.is_delayed:
            from medformula.mediators.workers import on_workers

            return _gathered(on_workers(_of_block, list(tasks), progress), p, keep, None)
        # Blocks that were asked to be wide are work for all of BLAS's own threads.
        is_threaded = not (self.is_in_memory or self.is_small) and width <= self._width
        with closing(
            in_threads(_answer, tasks) if is_threaded else (_answer(e) for e in tasks)
        ) as answers:
            return _gathered(answers, p, keep, progress)

    @property
    def _width(self) -> int:
        n, p = self.shape
        if self.is_in_memory:
            return max(_CELLS_IN_MEMORY // max(n, 1), 16)
        return max(min(_CELLS_FROM_DISK // max(n, 1), p // 8), 16)

    def _arrived(self, positions: Ints) -> Blocks:
        blocks = self.blocks(positions, self._width)
        if self.is_delayed:
            from medformula.mediators.workers import fetched

            blocks = fetched(blocks)
        return ((places, _made(block)) for places, block in blocks)

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which gets no preparations or copies."""
        return {k: value for k, value in vars(self).items() if k not in ("preparations", "_loaded")}


@dataclass(eq=False)
class InMemory(MediatorSource):
    values: Floats
    """p × n, in either memory order."""

    def __post_init__(self) -> None:
        self.shape = (self.values.shape[1], self.values.shape[0])
        self.dtype = self.values.dtype
        self.is_in_memory = True

    def blocks(self, positions: Ints, width: int) -> Blocks:
        places = np.arange(len(positions))
        for span in chunks(len(positions), 1, width):
            yield places[span], np.asarray(self.values)[as_slice(positions[span])]

    def take(self, positions: Ints) -> Floats:
        # In a worker they are a memmap, which would slow every later step.
        return np.asarray(self.values)[positions]

    def whole(self) -> Floats:
        return np.asarray(self.values)

    def loaded(self) -> "InMemory":
        return self

    def correlate(self, vectors: Floats) -> Floats:
        """M'v, for a vector or for each row of a matrix."""
        return correlate_rows(self.values, vectors).T

    def combine(self, weights: Floats) -> Floats:
        """Mg, likewise."""
        return combine_rows(self.values, weights)


def as_source(mediators: Floats | MediatorSource) -> MediatorSource:
    """An array is n × p."""
    return mediators if isinstance(mediators, MediatorSource) else InMemory(mediators.T)


def applied(function: Callable[..., Floats], block: Any, *more: Any) -> Any:
    """A function of a block, for whoever makes the block to call."""
    if isinstance(block, np.ndarray | Later):
        return Later(function, block, more)
    from dask import delayed

    return delayed(function)(block, *more)


def _answer(task: tuple[Ints, tuple]) -> tuple[Ints, Sums]:
    places, arguments = task
    return places, _of_block(*arguments)


def _of_block(
    function: Callable[..., Sums], block: Floats, keep: Mask | None, *by_mediator: np.ndarray
) -> Sums:
    block = _made(block)
    found = function(block, *by_mediator)
    return found if keep is None else found._replace(kept=block[keep])


def _gathered(
    answers: Iterator[tuple[Ints, Sums]], p: int, keep: Mask | None, progress: Progress | None
) -> Sums:
    each: list[np.ndarray] = []
    totals: list[np.ndarray] = []
    kept, done = None, 0
    wanted = np.empty(0, np.intp) if keep is None else np.flatnonzero(keep)
    for places, found in answers:
        each = each or [np.empty((p, *own.shape[1:]), own.dtype) for own in found.each]
        for whole, own in zip(each, found.each, strict=True):
            whole[as_slice(places)] = own
        totals = totals or [np.zeros(np.shape(own)) for own in found.totals]
        for total, own in zip(totals, found.totals, strict=False):  # Dask adds them up itself
            total += own
        if keep is not None and found.kept is not None:
            if kept is None:
                kept = np.empty((len(wanted), found.kept.shape[1]), found.kept.dtype)
            kept[wanted.searchsorted(places[keep[places]])] = found.kept
        done += len(places)
        if progress:
            progress(done / p)
    return Sums(tuple(each), tuple(totals), kept)
