"""Finds mediators that sum to a constant."""

from collections.abc import Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask
from medformula.mediators import MediatorSource, Sums
from medformula.notes import Note
from medformula.notes import fit as say

_GLANCE = 24  # rows, which are enough to see that a sum varies
_ROUNDING = 0.08  # the spread of the sum, over what independent mediators would give
_MOST_SEARCHED, _SOME = 40, 200  # mediators, and rows to search them on


def constant_sums(mediators: MediatorSource, blocks: Ints, names: Sequence[str]) -> Iterator[Note]:
    """Each block is tried; among a few mediators, so is any part of them."""
    n, p = mediators.shape
    if p < 2:
        return
    groups = []
    if 2 < p <= min(_MOST_SEARCHED, n / 2):
        if cannot_cancel((whole := mediators.whole())[None])[0]:
            return
        some = whole.T[:: max(1, n // _SOME)]
        flat = np.ptp(some, axis=0) == 0
        vector = np.linalg.eigh(np.cov(some.T) + np.diag(flat * some.var(axis=0).sum()))[1][:, 0]
        groups.append(np.abs(vector) > 0.5 * np.abs(vector).max())
    groups = [blocks == block for block in range(blocks.max() + 1)] + groups
    members = np.column_stack(groups).astype(np.float64)
    cancels = members.sum(axis=0) > 1
    if mediators.is_in_memory:  # elsewhere a glance would cost as much as the whole
        cancels &= _cancel(_steps(mediators.whole()[:, :: max(1, n // _GLANCE)], members))
    if cancels.any() and (cancels := cancels & _cancel(mediators.sweep(_steps, members))).any():
        group = np.flatnonzero(groups[int(cancels.argmax())])
        yield say.constant_sum(len(group), tuple(names[at] for at in group[:3].tolist()))


def cannot_cancel(stack: Floats) -> list[bool]:
    """For each matrix (p × n) of a few mediators, whether it is plain that no sum is constant."""
    from scipy.linalg.lapack import dpotrf

    count, p, n = stack.shape
    if not 2 < p <= min(_MOST_SEARCHED, n / 2):
        return [False] * count
    some = stack[..., :: max(1, n // _SOME)]
    cells, steps = some.ravel(), np.empty(some.shape)
    np.subtract(cells[1:], cells[:-1], out=steps.ravel()[1:])  # one long run is quickest
    steps[..., 0] = 0.0
    products = steps @ steps.mT
    products.reshape(count, -1)[:, :: p + 1] *= 1 - 4 * _ROUNDING**2
    return [not dpotrf(each.T, overwrite_a=True)[1] for each in products]


def _cancel(steps: Sums) -> Mask:
    """For each group, whether the sum of its mediators is the same on every row."""
    sums, squares = steps.totals
    return np.vecdot(sums, sums) < _ROUNDING**2 * squares


def _steps(block: Floats, members: Floats) -> Sums:
    steps = np.subtract(block[:, 1:], block[:, :-1], dtype=np.float64)
    return Sums(totals=(members.T @ steps, np.vecdot(steps, steps) @ members))
