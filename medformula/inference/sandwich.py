"""The variance of a linear form in the noise: pooled, row by row, or cluster by cluster."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Sampling

Basis = Callable[[Ints], Floats]
"""Gives the chosen rows of an orthonormal basis of all that was fitted."""

_ROWS_AT_ONCE = 2048
_SMALL = 5  # units of so few rows are not worth laying out one by one
_LOW = 0.5  # a sum of leverages up to which a series converges quickly
_INTERPOLATED = 1e-6  # with a leverage this near 1, a residual says nothing of its noise


@dataclass(frozen=True)
class Errors:
    """The kind of standard error."""

    robust: bool
    sampling: Sampling

    def of(self, forms: Floats, residual: Floats, variance: float) -> Floats:
        """The covariance of `forms` @ noise, from residuals that stand for noise of `variance`.

        The robust form has the small-sample factors of HC1.
        """
        if not self.robust:
            return variance * (forms @ forms.T)
        n, total = len(residual), residual @ residual
        scaled = residual * np.sqrt(n * variance / total) if total else residual
        scores = self.pooled(forms * scaled)
        return scores @ scores.T

    def leveraged(
        self, forms: Floats, residual: Floats, variance: float, basis: Basis, power: float
    ) -> Floats:
        """The same, with residuals divided by a `power` of 1 − leverage: ½ is HC2, and 1 is HC3.

        When many columns were fitted, ordinary residuals mix the variances of different rows, and
        HC1 is too small.
        """
        covariance = np.zeros((len(forms), len(forms)))
        for rows, block in self.blocks(len(residual), basis):
            if (lifted := _by_series(block, residual[rows], power)) is not None:
                scores = np.einsum("fgm,gm->fg", forms[:, rows], lifted)
                covariance += scores @ scores.T
                continue
            squares, axes = _spectrum(block)
            seen = (free := 1 - squares) > _INTERPOLATED
            along = np.einsum("fgm,gmk->fgk", forms[:, rows], axes)
            parts = np.einsum("gm,gmk->gk", residual[rows], axes)
            boost = np.where(seen, np.maximum(free, _INTERPOLATED) ** -power, 0.0) - 1
            scores = (forms[:, rows] * residual[rows]).sum(axis=2) + (along * parts * boost).sum(2)
            covariance += scores @ scores.T + variance * along[:, ~seen] @ along[:, ~seen].T
        return covariance

    def between(self, n: int, basis: Basis) -> Floats:
        """For each row, the leverage of its cluster's mean."""
        shares = np.empty(n)
        for rows, block in self.blocks(n, basis):
            shares[rows] = (block.sum(axis=1) ** 2).sum(axis=1, keepdims=True) / rows.shape[1]
        return shares

    def condensed(self, n: int, basis: Basis) -> Floats:
        """A few columns with the same leverages, and the same products within each unit."""
        parts = [(rows, *_spectrum(block)) for rows, block in self.blocks(n, basis)]
        narrow = np.zeros((n, max(squares.shape[1] for _, squares, _ in parts)))
        for rows, squares, axes in parts:
            narrow[rows, : squares.shape[1]] = axes * np.sqrt(np.maximum(squares, 0))[:, None]
        return narrow

    def blocks(self, n: int, basis: Basis) -> Iterator[tuple[Ints, Floats]]:
        """Runs of units of one size: their rows, and the basis as units × rows × columns."""
        for units in self.sampling.units(n):
            step = max(_ROWS_AT_ONCE // units.shape[1], 1)
            for rows in (units[start : start + step] for start in range(0, len(units), step)):
                block = basis(rows.T.ravel())
                block = block.reshape(*rows.T.shape, block.shape[1]).swapaxes(0, 1)
                yield rows, block if rows.shape[1] <= _SMALL else np.ascontiguousarray(block)

    def pooled(self, scores: Floats) -> Floats:
        """Sum the rows' scores within clusters."""
        if (count := self.sampling.n_clusters) is None:
            return scores
        n = scores.shape[1]
        sums = np.hstack([scores.take(rows.T, 1).sum(1) for rows in self.sampling.units(n)])
        return sums * np.sqrt(count / (count - 1) * (n - 1) / n)

    def dof(self, usual: float) -> float:
        """The degrees of freedom of a statistic that has `usual` ones without clusters."""
        count = self.sampling.n_clusters
        return usual if count is None else min(usual, count - 1)


def _by_series(block: Floats, residuals: Floats, power: float) -> Floats | None:
    """(I − H)^−power r by the binomial series, for small units whose leverages are all low.

    A decomposition of each unit takes five times as long.
    """
    if not 1 < block.shape[1] <= _SMALL:
        return None
    if not 0 < (most := np.einsum("gmk,gmk->g", block, block).max()) < _LOW:
        return None
    products = np.einsum("gmk,gnk->gmn", block, block).transpose(1, 2, 0).copy()
    term, total = residuals.T, residuals.T.copy()
    for order in range(int(np.log(1e-17) / np.log(most)) + 1):
        term = np.einsum("mng,ng->mg", products, term) * ((power + order) / (order + 1))
        total += term
    return total.T


def _spectrum(block: Floats) -> tuple[Floats, Floats]:
    """Each unit's leverages, and the axes along which it has them."""
    if block.shape[1] == 1:
        return np.einsum("gmk,gmk->gm", block, block), np.ones((len(block), 1, 1))
    if block.shape[1] <= block.shape[2]:
        is_small = block.shape[1] <= _SMALL
        products = np.einsum("gmk,gnk->gmn", block, block) if is_small else block @ block.mT
        return tuple(np.linalg.eigh(products))  # type: ignore[return-value]
    squares, turns = np.linalg.eigh(block.transpose(0, 2, 1) @ block)
    return squares, block @ turns / np.sqrt(np.where(squares > 1e-14, squares, np.inf))[:, None]
