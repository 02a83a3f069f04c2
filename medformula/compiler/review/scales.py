"""Finds options that do not suit the scale of the data: offsets, pseudocounts and filled values."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from medformula.common.arrays import Ints
from medformula.compiler.data.variable import Variable
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.mediators.functions import zeros_lie_apart
from medformula.notes import Note
from medformula.notes import doubts as say

_LOGGED = re.compile(r"log|(?<![a-z])ln", re.IGNORECASE)
_TIME = re.compile(r"time|year|month|week|day", re.IGNORECASE)
_WIDEST_LOG = 20.0  # a ratio of 500 million
_CLEARLY_BETTER = 4.0  # in log-likelihood, for each unit of dispersion
_MOST_EXAMINED = 200
_MOST_SWAMPED = 0.25  # of the values above zero
_FAR_BELOW = 3.0  # standard deviations
_FEWEST_VALUES = 10


def doubtful_offsets(
    terms: Terms, variables: dict[int, Variable], equations: Equations, family_is_named: bool
) -> Iterator[Note]:
    if not terms.offsets:
        return
    written, outcome = " + ".join(term.factors[0].text for term in terms.offsets), equations.outcome
    if outcome.offset is not None:
        is_in_doubt = len(terms.offsets) == 1 and not _LOGGED.search(written)
        if is_in_doubt and _needs_log(equations):
            yield say.offset_without_log(written)
    elif not family_is_named and (factor := terms.outcome.factors[0]).is_column:
        counts = variables[factor.ids[0]].ordinals
        are_counts = counts.min() >= 0 and not (counts % 1).any()
        is_whole = not ((counts - outcome.values) % 1).any()
        is_baseline = is_whole and not _LOGGED.search(written) and not _TIME.search(written)
        if are_counts and not is_baseline:  # a score less its baseline is a fair outcome
            yield say.offset_in_linear_model(factor.label)


def _needs_log(equations: Equations) -> bool:
    """Whether the offset is too wide for a log, or the model fits much better with its log."""
    offset = equations.outcome.offset
    assert offset is not None
    if offset.min() < 0 or not np.ptp(offset):
        return False
    if np.ptp(offset) > _WIDEST_LOG:
        return True
    logs = np.log(np.maximum(offset, offset[offset > 0].min()))
    with suppress(DataError):  # the fit will say why
        other = replace(equations, outcome=replace(equations.outcome, offset=logs))
        given, logged = equations.baseline.fit.local, other.baseline.fit.local
        dispersion = float(np.mean(logged.score**2)) / logged.mean_square
        return given.loss - logged.loss > _CLEARLY_BETTER * max(dispersion, 1.0)
    return False


def large_pseudocounts(mediators: Mediators) -> Iterator[Note]:
    for name, (pseudocount, _) in mediators.log_ratios.items():
        chains = [at for at, chain in enumerate(mediators.chains) if name in chain]
        columns = np.flatnonzero(np.isin(mediators.chain_of, chains))
        values = mediators.values.take(spread_over(columns, _MOST_EXAMINED))
        seen = values[values > 0]
        if len(seen) and (share := float(np.mean(seen < 0.999 * pseudocount))) > _MOST_SWAMPED:
            yield say.large_pseudocount(pseudocount, share, float(seen.min()))


def shifted_zeros(mediators: Mediators) -> Iterator[Note]:
    chains = [at for at, chain in enumerate(mediators.chains) if chain[:1] == ("log1p",)]
    with_zeros = np.flatnonzero(np.isin(mediators.chain_of, chains) & (mediators.extremes[0] == 0))
    some = spread_over(with_zeros, _MOST_EXAMINED)
    values = mediators.values.take(some)
    far = [at for at, column in enumerate(values) if zeros_lie_apart(column)]
    if 2 * len(far) > len(some):
        smallest = float(values[far[0]][values[far[0]] > 0].min())
        yield say.zeros_far_below(mediators.names[some[far[0]]], len(far) > 1, smallest)


def halved_logarithms(mediators: Mediators, gappy: Ints) -> Iterator[Note]:
    """Half the least of some amounts lies near the rest. Half of a logarithm does not."""
    gappy = gappy[mediators.values.shape[0] - mediators.n_gaps[gappy] >= _FEWEST_VALUES]
    some = spread_over(gappy, _MOST_EXAMINED)
    filled = mediators.extremes[0, some] / 2
    spread = np.nanstd(mediators.values.take(some), axis=1, dtype=np.float64)
    far = np.flatnonzero((filled > _FAR_BELOW * spread) & (spread > 0))
    if len(far) > 0.1 * len(some):
        first = far[0]
        distance = float(filled[first] / spread[first])
        yield say.half_min_far_below(
            mediators.names[some[first]], len(far) > 1, float(filled[first]), distance
        )


def spread_over(columns: Ints, most: int) -> Ints:
    """At most so many, evenly spaced."""
    return columns[:: 1 + (len(columns) - 1) // most] if len(columns) else columns
