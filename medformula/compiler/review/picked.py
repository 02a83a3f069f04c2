"""Finds blocks of mediators that were picked for their link with the outcome.

Picking leaves no mediator unrelated to the outcome, but so can a factor that they all share. What
tells them apart is the shape of the links: picking cuts them off sharply, or leaves them more
alike than their own sampling errors would.
"""

from collections.abc import Iterator

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.compiler.review.scales import spread_over
from medformula.compiler.sample.gaps import impute
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.equations import Equations
from medformula.errors import DataError
from medformula.notes import Note
from medformula.notes import designs as say

_FEWEST, _GLANCE, _MOST_EXAMINED = 5, 20, 400  # mediators
_RELATED = 1.64  # standard errors
_MOST_UNRELATED = 0.05
_SHARP = 4.0  # the log-likelihood of a cut-off law, over a normal one's
_TOO_ALIKE = 0.002  # a p-value


def picked_blocks(
    mediators: Mediators, columns: Ints, names: list[str], equations: Equations
) -> Iterator[Note]:
    for number, name in enumerate(names):
        own = columns[mediators.blocks[columns] == number]
        own = own[2 * mediators.n_gaps[own] < len(equations.rows)]
        if len(own) < _FEWEST:
            continue
        try:
            glance = _links(mediators, spread_over(own, _GLANCE), equations)
            is_picked = any(np.mean(np.abs(z) > _RELATED) > 0.8 for z, _ in glance) and any(
                _look_picked(*each)
                for each in _links(mediators, spread_over(own, _MOST_EXAMINED), equations)
            )
        except DataError:  # the fit will say why
            continue
        if is_picked:
            yield say.picked_by_outcome(name, len(own))


def _links(
    mediators: Mediators, columns: Ints, equations: Equations
) -> Iterator[tuple[Floats, Floats]]:
    """For each usual way to screen: the mediators' z statistics, and their adjusted values."""
    values = mediators.take(columns, None).astype(np.float64)
    impute(values, mediators.n_gaps[columns], "median")
    mediators.transform(values, columns, None)
    outcome, basis, sampling = equations.outcome, equations.for_outcome.basis, equations.sampling
    n, responses = len(basis), [outcome.values]
    if not outcome.family.is_linear:
        responses.append(
            sampling.unweighted(sampling.unweighted(equations.likelihood(np.zeros(n)).score))
        )
    if outcome.time is not None:
        responses.append(outcome.time)
    both = sampling.weighted(np.vstack((values, *responses)))
    # The basis has the intercept, then the covariates, then the exposure.
    for width in {1, basis.shape[1] - equations.exposure.shape[1], basis.shape[1]}:
        rest = both - both @ basis[:, :width] @ basis[:, :width].T
        rest /= np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), 1e-300)
        for correlations in rest[len(columns) :] @ rest[: len(columns)].T:
            z = np.arctanh(np.clip(correlations, -0.999, 0.999)) * np.sqrt(max(n - width - 2, 1))
            yield z, rest[: len(columns)]


def _look_picked(z: Floats, values: Floats) -> bool:
    from scipy.special import chdtr

    is_related = np.abs(z) > _RELATED
    if is_related.mean() < 1 - _MOST_UNRELATED:
        return False
    sizes, aligned = np.abs(z[is_related]), (values * np.sign(z)[:, None])[is_related]
    if sizes.std() < 1e-6:  # copies of one mediator
        return False
    # An exponential law from the least of them, against a normal law.
    gain = np.log(sizes.std() / (sizes.mean() - sizes.min())) + np.log(2 * np.pi / np.e) / 2
    # Their sampling errors about their mean have this covariance. The χ² is Satterthwaite's.
    aligned -= aligned.mean(axis=0)
    covariance = aligned @ aligned.T
    total = covariance.trace()
    dof = total**2 / (covariance**2).sum()
    alike = chdtr(dof, dof * len(sizes) * sizes.var() / total)
    return bool(
        len(sizes) * gain > _SHARP or (alike < _TOO_ALIKE and sizes.var() * len(sizes) < total / 2)
    )
