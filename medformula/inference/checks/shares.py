"""Finds mediators that sum to a constant."""

from collections.abc import Iterator, Sequence

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.notes import Note
from medformula.notes import fit as say

_GLANCE = 24  # rows, which are enough to see that a sum varies
_ROUNDING = 0.08  # the spread of the sum, over what independent mediators would give
_MOST_SEARCHED, _SOME = 40, 200  # mediators, and rows to search them on


def constant_sums(mediators: Floats, blocks: Ints, names: Sequence[str]) -> Iterator[Note]:
    """Each block is tried; among a few mediators, so is any part of them."""
    n, p = mediators.shape
    if p < 2:
        return
    groups = []
    if 2 < p <= min(_MOST_SEARCHED, n / 2):
        if cannot_cancel(mediators.T[None])[0]:
            return
        some = mediators[:: max(1, n // _SOME)]
        flat = np.ptp(some, axis=0) == 0
        vector = np.linalg.eigh(np.cov(some.T) + np.diag(flat * some.var(axis=0).sum()))[1][:, 0]
        groups.append(np.flatnonzero(np.abs(vector) > 0.5 * np.abs(vector).max()))
    glance = mediators[:: max(1, n // _GLANCE)]
    for group in [(blocks == block).nonzero()[0] for block in range(blocks.max() + 1)] + groups:
        if len(group) > 1 and all(_cancels(rows, group) for rows in (glance, mediators)):
            yield say.constant_sum(len(group), tuple(names[at] for at in group[:3].tolist()))
            return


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


def _cancels(rows: Floats, group: Ints) -> bool:
    values = rows if len(group) == rows.shape[1] else rows[:, group]
    steps = np.subtract(values[1:], values[:-1], dtype=np.float64)
    sums, cells = steps @ np.ones(len(group)), steps.ravel("K")
    return bool(sums @ sums < _ROUNDING**2 * (cells @ cells))
