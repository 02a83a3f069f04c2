"""Whether random sets would have been found as often as the given ones."""

from collections.abc import Callable, Iterator

import numpy as np

from medformula.common.arrays import Ints
from medformula.inference.testing.multiplicity import adjusted
from medformula.many.fitter import Fitter, Record
from medformula.notes import Note
from medformula.notes import runs as say

_LEVEL = 0.05
_DRAWN = 200
_FEWEST_FOUND = 3
_ALARMING = 0.25  # the share of the findings that random sets would match


def against_random_sets(
    fitter: Fitter,
    records: list[Record],
    adjust: str,
    fit_sets: Callable[[list[Ints]], list[Record]],
) -> Iterator[Note]:
    """Nothing is fitted unless several sets are significant. The draws are always the same."""
    fitted = [record for record in records if not record.failure]
    p_values = np.array([record.p_value for record in fitted])
    found = p_values[adjusted(p_values, adjust) < _LEVEL]
    if fitter.conditional or len(found) < _FEWEST_FOUND:
        return
    rng, p = np.random.default_rng(0), len(fitter.compiled.mediator_names)
    sizes = np.sort([record.n_mediators or 1 for record in fitted])
    sizes = sizes[((np.arange(_DRAWN) + 0.5) * len(sizes) / _DRAWN).astype(int)]
    drawn = [np.sort(rng.choice(p, size, replace=False)) for size in sizes]
    chance = [record.p_value for record in fit_sets(drawn) if not record.failure]
    if chance:
        expected = len(fitted) * float(
            np.mean(np.array(chance) <= max(found.max(), _LEVEL / len(fitted)))
        )
        note = (
            say.like_random_sets if expected >= _ALARMING * len(found) else say.unlike_random_sets
        )
        yield note(len(found), len(fitted), expected, len(chance))
