"""Leverage in robust errors. A fit follows each row's own noise, so its residuals are too small."""

from collections.abc import Callable, Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Sampling

Basis = Callable[[Ints], Floats]
"""Gives the chosen rows of an orthonormal basis of all that was fitted."""

_ROWS_AT_ONCE = 2048
_SMALL = 5  # for units of so few rows, einsum is quicker than a product for each
_INTERPOLATED = 1e-6  # with a leverage this near 1, a residual says nothing of its noise


def inflated_by_unit(
    weights: Floats, residual: Floats, basis: Basis, sampling: Sampling, power: float
) -> tuple[Floats, Floats]:
    """The same for least squares, exactly, with each independent unit's block of the hat matrix.

    It gives each row's part of `weights` @ noise, and the weights on any noise that was fitted
    exactly, which only a model's variance can stand for.
    """
    n, unseen = len(residual), []
    corrected = residual.copy()
    for rows, leverages, axes in spectra(n, basis, sampling):
        is_seen = (free := 1 - leverages) > _INTERPOLATED
        gain = np.where(is_seen, np.maximum(free, _INTERPOLATED) ** -power, 0.0) - 1
        parts = np.einsum("gm,gmk->gk", residual[rows], axes)
        corrected[rows] += np.einsum("gmk,gk->gm", axes, parts * gain)
        unseen.append(np.einsum("fgm,gmk->fgk", weights[:, rows], axes)[:, ~is_seen])
    # This takes the place of the sandwich's own factor.
    return weights * corrected / np.sqrt(sampling.small_sample_factor(n)), np.hstack(unseen)


def of_cluster_means(n: int, basis: Basis, sampling: Sampling) -> Floats:
    """For each row, the leverage of its cluster's mean."""
    shares = np.empty(n)
    for rows, block in unit_blocks(n, basis, sampling):
        shares[rows] = (block.sum(axis=1) ** 2).sum(axis=1, keepdims=True) / rows.shape[1]
    return shares


def unit_blocks(n: int, basis: Basis, sampling: Sampling) -> Iterator[tuple[Ints, Floats]]:
    """Runs of units of one size: their rows, and the basis as units × rows × columns."""
    for units in sampling.units(n):
        step = max(_ROWS_AT_ONCE // units.shape[1], 1)
        for rows in (units[start : start + step] for start in range(0, len(units), step)):
            block = basis(rows.T.ravel())
            block = block.reshape(*rows.T.shape, block.shape[1]).swapaxes(0, 1)
            yield rows, block if rows.shape[1] <= _SMALL else np.ascontiguousarray(block)


def spectra(n: int, basis: Basis, sampling: Sampling) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For the same runs: each unit's leverages, and the axes along which it has them."""
    for rows, block in unit_blocks(n, basis, sampling):
        count, size, width = block.shape
        if size == 1:
            yield rows, np.einsum("gmk,gmk->gm", block, block), np.ones((count, 1, 1))
        elif size <= width:
            hat = np.einsum("gmk,gnk->gmn", block, block) if size <= _SMALL else block @ block.mT
            yield rows, *np.linalg.eigh(hat)
        else:
            leverages, turns = np.linalg.eigh(block.mT @ block)
            lengths = np.sqrt(np.where(leverages > 1e-14, leverages, np.inf))
            yield rows, leverages, block @ turns / lengths[:, None]
