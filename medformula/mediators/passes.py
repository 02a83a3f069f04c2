"""Products with a matrix that is not in memory, in as few passes over it as can be."""

from collections.abc import Callable
from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.mediators.source import MediatorSource, Sums
from medformula.solvers.columns import combine_rows, correlate_rows

_MOST_KNOWN = 16  # products
_MOST_HELD = 10_000  # mediators
_EXACT = 1e-11


class Passes:
    """One fit's reader. It keeps its products and the mediators that it was asked for.

    Whatever is announced beforehand, with `expect` or `hold`, is done in the next pass.
    """

    def __init__(self, source: MediatorSource, progress: Progress, usual: int) -> None:
        """`progress` goes by the `usual` number of passes."""
        self._source = source
        self._progress = progress
        self._usual = usual
        self._done = 0
        self._correlations = _Known()
        self._combinations = _Known()
        self.units: Floats | float = 1.0
        """Each mediator's spread. Weights are compared in these, or a small one could hide."""
        self._expected = np.empty((0, source.shape[0]))
        self._then: list[Callable[[], None]] = []
        self._wanted = np.empty(0, np.intp)
        self._held: dict[int, Floats] = {}

    def expect(self, vectors: Floats, then: Callable[[], None] | None = None) -> None:
        """Say that M'v will be asked for, and what to do as soon as it is known."""
        self._then += [then] if then else []
        self._expected = np.vstack((self._expected, vectors))

    def hold(self, positions: Ints) -> None:
        """Say that these mediators will be asked for."""
        self._wanted = np.union1d(self._wanted, self._lacking(positions))

    def sweep(self, function: Callable[..., Sums], *by_mediator: Floats, width: int = 0) -> Sums:
        """As `MediatorSource.sweep`, with whatever has been announced."""
        vectors, wanted = self._expected, self._wanted
        keep = np.bincount(wanted, minlength=self._source.shape[1]) > 0 if len(wanted) else None
        found = self._source.sweep(
            partial(_with_products, function, vectors),
            *by_mediator,
            width=width,
            keep=keep,
            progress=self._report,
        )
        self._done += 1
        self._expected, self._wanted = vectors[:0], wanted[:0]
        *each, products = found.each
        self._correlations.add(vectors, products.T)
        if found.kept is not None:
            self._held.update(zip(wanted.tolist(), found.kept, strict=True))
        while self._then:
            self._then.pop()()
        return Sums(tuple(each), found.totals)

    def correlate(self, vectors: Floats) -> Floats:
        """M'v, for a vector or for each row of a matrix."""
        rows = np.atleast_2d(vectors)
        if (products := self._correlations.find(rows)) is None:
            if len(rows) <= _MOST_KNOWN // 2:
                self.expect(rows)
                self.sweep(_nothing)
                products = self._correlations.latest(len(rows))
            else:
                products = self.sweep(partial(_with_products, _nothing, rows)).each[0].T
        return products if vectors.ndim == 2 else products[0]

    def combine(self, weights: Floats) -> Floats:
        """Mg, likewise. A sparse g needs only its own mediators."""
        rows = np.atleast_2d(weights)
        used = np.flatnonzero(rows.any(axis=0))
        if len(used) <= min(_MOST_HELD, rows.shape[1] // 10) or not len(self._lacking(used)):
            return weights[..., used] @ self.take(used)
        if (images := self._combinations.find(rows * self.units)) is None:
            images = self.sweep(_combination, rows.T).totals[0]
            self.know(rows, images)
        return images if weights.ndim == 2 else images[0]

    def know(self, weights: Floats, images: Floats) -> None:
        """Keep Mg, for each row g."""
        self._combinations.add(weights * self.units, images)

    def take(self, positions: Ints) -> Floats:
        """Some mediators, as the rows of a new array."""
        if len(positions) > _MOST_HELD:
            return self._source.take(positions)
        if len(self._lacking(positions)):
            if len(self._held) > _MOST_HELD:
                self._held.clear()
            lacking = np.unique(self._lacking(positions))
            self._wanted = np.setdiff1d(self._wanted, lacking)
            self._held.update(zip(lacking.tolist(), self._source.take(lacking), strict=True))
        rows = [self._held[at] for at in positions.tolist()]
        return np.array(rows, self._source.dtype).reshape(len(rows), self._source.shape[0])

    def _lacking(self, positions: Ints) -> Ints:
        return np.array([at for at in positions.tolist() if at not in self._held], np.intp)

    def _report(self, share: float) -> None:
        """Each pass beyond the usual number gets half of what is left."""
        passes, last = self._done + share, self._usual - 1
        self._progress(
            (passes if passes < last else last + 1 - 0.5 ** (passes - last)) / self._usual
        )


class _Known:
    """Vectors whose images under a linear map are known, and so are those of their span."""

    def __init__(self) -> None:
        self._vectors: list[Floats] = []
        self._images: list[Floats] = []

    def add(self, vectors: Floats, images: Floats) -> None:
        self._vectors = [*self._vectors, *vectors][-_MOST_KNOWN:]
        self._images = [*self._images, *images][-_MOST_KNOWN:]

    def latest(self, count: int) -> Floats:
        return np.array(self._images[-count:])

    def find(self, vectors: Floats) -> Floats | None:
        if not self._vectors:
            return None
        known = np.array(self._vectors)
        lengths = np.maximum(np.linalg.norm(known, axis=1), 1e-300)
        mixes = np.linalg.lstsq(known.T / lengths, vectors.T, rcond=1e-6)[0].T / lengths
        misses = np.linalg.norm(vectors - mixes @ known, axis=1)
        if (misses > _EXACT * np.linalg.norm(vectors, axis=1)).any():
            return None
        images = np.zeros((len(vectors), len(self._images[0])))
        for mix, image in zip(mixes.T, self._images, strict=True):
            images += mix[:, None] * image
        return images


def _with_products(
    function: Callable[..., Sums], vectors: Floats, block: Floats, *more: Floats
) -> Sums:
    found = function(block, *more)
    products = correlate_rows(block, vectors) if len(vectors) else np.empty((len(block), 0))
    return Sums((*found.each, products), found.totals)


def _nothing(block: Floats) -> Sums:
    return Sums()


def _combination(block: Floats, weights: Floats) -> Sums:
    return Sums(totals=(combine_rows(block, weights.T),))
