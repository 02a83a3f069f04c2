"""Finds what the equations are not adjusted for alike, and how much that matters.

Each suspect gets a quick test. If the data confirm it, the model is fitted again with the suspect
in both equations, so that the warning can say how far the indirect effect moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.regression import spanning
from medformula.errors import MedformulaError
from medformula.inference.checks.rows import estimates_and_p_values
from medformula.inference.effects import Effects, joint_test, ratio
from medformula.inference.record import Estimate
from medformula.mediators import MediatorSource

OUTCOME, MEDIATORS, CLUSTERS = "outcome", "mediators", "clusters"
_LEVEL = 0.01  # of each suspect's test
_MATTERS = 0.5  # standard errors of the indirect effect


class Change(NamedTuple):
    """The indirect effect of one term, as fitted and with the suspect in both equations."""

    suspect: str
    """The equation that has covariates of its own, or the clusters."""
    term: str
    estimates: tuple[float, ...]
    p_values: tuple[float, ...]


def has_suspects(equations: Equations) -> bool:
    return not equations.without_factors().same_covariates or _has_clusters_to_add(equations)


def changes(
    found: Estimate,
    mediators: MediatorSource,
    equations: Equations,
    refit: Callable[[Equations], Estimate],
) -> Iterator[Change]:
    if not has_suspects(equations):
        return
    support = np.flatnonzero(found.theta)
    mediated = found.theta[support] @ mediators.take(found.kept[support])
    for suspect, adjust in _SUSPECTS.items():
        try:
            if adjusted := adjust(equations.without_factors(), mediated, found.residual):
                yield from _change(suspect, equations, found.effects, refit(adjusted).effects)
        except (MedformulaError, np.linalg.LinAlgError):  # it cannot be adjusted for
            continue


def _in_outcome_alone(equations: Equations, mediated: Floats, residual: Floats) -> Equations | None:
    """The test is that of Clogg, Petkova and Haritou, of the change in β."""
    if equations.same_covariates:
        return None
    adjusted = replace(equations, mediator_covariates=equations.all_covariates)
    mediated, fits = equations.sampling.weighted(mediated), (equations, adjusted)
    before, after = (each.for_mediators for each in fits)
    if before.dof == after.dof:
        return None
    shift = (before.contrasts - after.contrasts) @ mediated
    scores = before.contrasts * before.residual(mediated)
    scores -= after.contrasts * after.residual(mediated)
    return adjusted if _is_clear(shift, scores, equations) else None


def _in_mediators_alone(
    equations: Equations, mediated: Floats, residual: Floats
) -> Equations | None:
    if equations.same_covariates:
        return None
    lacking = equations.all_covariates
    is_clear = _predicts(lacking, equations, mediated, residual)
    return equations.fully_adjusted() if is_clear else None


def _between_clusters(equations: Equations, mediated: Floats, residual: Floats) -> Equations | None:
    """The clusters' means stand for a term for each cluster (Mundlak), which could be thousands."""
    clusters = equations.sampling.clusters
    if clusters is None or not _has_clusters_to_add(equations):
        return None
    sizes = np.bincount(clusters)
    means = np.column_stack(
        [
            (np.bincount(clusters, each) / sizes)[clusters]
            for each in (mediated, *equations.exposure.T)
        ]
    )
    spread = equations.exposure.var(axis=0)
    varies_within = (spread - means[:, 1:].var(axis=0) > 0.05 * spread).all()
    if varies_within and _predicts(means[:, :1], equations, mediated, residual):
        return equations.with_covariates(means)
    return None


_SUSPECTS = {
    OUTCOME: _in_outcome_alone,
    MEDIATORS: _in_mediators_alone,
    CLUSTERS: _between_clusters,
}


def _has_clusters_to_add(equations: Equations) -> bool:
    """A survey's units serve its variance alone, and periods share their subject's values."""
    sampling = equations.sampling
    return sampling.clusters is not None and sampling.survey is None and sampling.periods is None


def _predicts(columns: Floats, equations: Equations, mediated: Floats, residual: Floats) -> bool:
    """The score test of some more columns in the outcome's equation."""
    rows = np.vstack((mediated, columns.T))
    spread = rows.std(axis=1, keepdims=True)
    rows = equations.sampling.weighted(rows / np.where(spread > 0, spread, np.inf))
    rows = equations.for_outcome.residual(rows)
    held = spanning(rows[:1])
    scores = spanning(rows[1:] - rows[1:] @ held.T @ held) * equations.sampling.weighted(residual)
    return _is_clear(scores.sum(axis=1), scores, equations)


def _is_clear(values: Floats, scores: Floats, equations: Equations) -> bool:
    if not scores.any():
        return False
    return joint_test("chi2", values, equations.sampling.sandwich(scores), np.inf).pvalue < _LEVEL


def _change(
    suspect: str, equations: Equations, before: Effects, after: Effects
) -> Iterator[Change]:
    pair = before.of("indirect"), after.of("indirect")
    shifts = np.abs(ratio(pair[0].values - pair[1].values, pair[0].std_errors))
    if shifts[at := int(shifts.argmax())] > _MATTERS:
        yield Change(suspect, equations.terms[at], *estimates_and_p_values(pair, at))
