"""Finds blocks of mediators that were picked for their link with the outcome.

Picking leaves no mediator unrelated to the outcome, but so can a factor that they all share. Only
picking makes the weaker links pile up at a threshold, closer than their sampling errors allow.
"""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.compiler.review.leaders import are_leaders
from medformula.compiler.review.scales import spread_over
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import designs as say

_FEWEST, _GLANCE, _MOST_EXAMINED = 5, 40, 400  # mediators
_RELATED, _SIGNIFICANT = 1.28, 1.96  # standard errors
_MOST_UNRELATED = 0.05
_WEAKER, _THEIR_VARIANCE = 0.7, 0.49  # the lower part of a normal law, and its share of variance
_BEYOND_LUCK = 4.5  # about the best of 100,000 unrelated mediators
_SHARED = 0.1  # a correlation
_TOO_ALIKE = 0.003  # a p-value


def picked_blocks(
    mediators: Mediators, columns: Ints, names: list[str], equations: Equations
) -> Iterator[Note]:
    for number, name in enumerate(names):
        own = columns[mediators.blocks[columns] == number]
        if are_leaders(mediators.names[own], equations):
            yield say.picked_by_outcome(name, len(own))
            continue
        own = own[2 * mediators.n_gaps[own] < len(equations.rows)]
        if len(own) < _FEWEST:
            continue
        try:
            glance = _links(mediators, spread_over(own, _GLANCE), equations)
            if not any(np.mean(np.abs(z) > _RELATED) >= 0.85 for z, _ in glance):
                continue
            links = _links(mediators, spread_over(own, _MOST_EXAMINED), equations)
            yield from _judged(links, name, len(own))
        except DataError:  # the fit will say why
            continue


def _judged(links: Iterator[tuple[Floats, Floats]], name: str, size: int) -> Iterator[Note]:
    """One way to screen at a time, since each holds hundreds of mediators on every row."""
    are_all_related = False
    for z, values in links:
        if _pile_up(z, values):
            yield say.picked_by_outcome(name, size)
            return
        are_all_related |= bool(np.mean(np.abs(z) < _SIGNIFICANT) <= _MOST_UNRELATED)
    if size >= 2 * _FEWEST and are_all_related and not _share_factors(z, values):
        yield say.all_related(name)


def _links(
    mediators: Mediators, columns: Ints, equations: Equations
) -> Iterator[tuple[Floats, Floats]]:
    """For each usual way to screen: the mediators' z statistics, and their adjusted values."""
    values = mediators.view(columns, None, "median").whole()
    outcome, sampling, n = equations.outcome, equations.sampling, len(equations.rows)
    responses = [outcome.values] if outcome.time is None else [outcome.values, outcome.time]
    if not outcome.family.is_linear:
        score = equations.likelihood(np.zeros(n)).score
        responses.append(score if sampling.weights is None else score / sampling.weights)
    both = sampling.weighted(np.vstack((values, *responses)))
    del values
    # The basis has the intercept, then the covariates, then the exposure.
    basis, q = equations.for_outcome.basis, equations.exposure.shape[1]
    exposed = np.linalg.qr(np.c_[basis[:, 0], sampling.weighted(equations.exposure.T).T])[0]
    for axes in (basis[:, :1], exposed, basis[:, :-q], basis)[: 4 if basis.shape[1] > q + 1 else 2]:
        rest = both @ axes @ -axes.T
        rest += both
        rest /= np.maximum(np.sqrt(np.vecdot(rest, rest)), 1e-300)[:, None]
        for correlations in rest[len(columns) :] @ rest[: len(columns)].T:
            z = np.arctanh(np.clip(correlations, -0.999, 0.999)) * np.sqrt(n - axes.shape[1] - 2)
            yield z, rest[: len(columns)]


def _share_factors(z: Floats, values: Floats) -> bool:
    """Whether they go together more than the outcome makes them, with links that are no luck."""
    if np.median(np.abs(z)) < _BEYOND_LUCK:
        return False
    total, p = np.sign(z) @ values, len(z)
    between = (total @ total - p) / (p * (p - 1))  # their mean correlation
    through_outcome = np.mean(np.tanh(np.abs(z) / np.sqrt(values.shape[1]))) ** 2
    return bool(between - through_outcome > _SHARED)


def _pile_up(z: Floats, values: Floats) -> bool:
    from scipy.special import chdtr

    order = np.argsort(np.abs(z))
    related = order[np.abs(z[order]) > _RELATED]
    if len(related) < (1 - _MOST_UNRELATED) * len(z):
        return False
    weaker = related[: int(np.ceil(_WEAKER * len(related)))]
    aligned = values[weaker] * np.sign(z[weaker])[:, None]
    aligned -= aligned.mean(axis=0)
    covariance = aligned @ aligned.T  # of their sampling errors, about their mean
    if (total := covariance.trace()) < 1e-6:  # copies of one mediator
        return False
    ratio = len(weaker) * np.abs(z[weaker]).var() / (_THEIR_VARIANCE * total)
    dof = total**2 / (covariance**2).sum()  # Satterthwaite's
    return bool(ratio < 0.5 and chdtr(dof, dof * ratio) < _TOO_ALIKE)
