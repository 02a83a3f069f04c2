"""The effects when each level of the exposure has a θ of its own.

They are the pure indirect, the total indirect and the total effect; all the others are sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations, Outcome
from medformula.equations.regression import spanning
from medformula.errors import DataError, MedformulaError
from medformula.inference.debias import debias, debiased
from medformula.inference.effects import MEDIATORS, OUTCOME
from medformula.inference.options import Options
from medformula.inference.pilots.least_squares import least_squares
from medformula.inference.prepare import FromSource, prepare
from medformula.inference.variance.parts import Linear, Linearised, Noise, outcome_noise
from medformula.inference.working import Loading, Working, root_of, unmediated
from medformula.mediators import Chosen, InMemory

DECOMPOSITION = {
    "pure_indirect": (1, 0, 0),
    "mediated_interaction": (-1, 1, 0),
    "total_indirect": (0, 1, 0),
    "pure_direct": (0, -1, 1),
    "total_direct": (-1, 0, 1),
    "total": (0, 0, 1),
}
USUAL = {"indirect": (0, 1, 0), "direct": (0, -1, 1), "total": (0, 0, 1)}
_FEWEST_DOF = 5


@dataclass(frozen=True, eq=False)
class Levels:
    """The fits behind the effects: one for each level, or one for all."""

    fits: list[Working]
    thetas: Floats
    """Levels × p, standardised on all the rows."""
    residual: Floats
    noise_variances: Floats
    """Of each level."""
    least_penalised: Ints


def levels_of(exposure: Floats) -> Ints:
    """Each row's level, with 0 for the reference."""
    return (exposure @ np.arange(1, exposure.shape[1] + 1)).astype(np.intp)


def interaction(mediators: FromSource, options: Options) -> tuple[Linearised, Levels]:
    level, asked, p = levels_of(mediators.equations.exposure), options.asked, mediators.shape[1]
    is_required = asked and not asked.penalised
    are_few = 2 * (p + 1) <= np.bincount(level).min()
    is_suited = not asked and not options.debiasing_choices and are_few
    if (is_required or is_suited) and (found := _together(mediators, options, level)):
        return found
    if is_required:
        raise DataError(
            "Within a level of the exposure, the mediators are collinear or outnumber the rows. "
            "Use method='debiased'."
        )
    return _apart(mediators, options, level)


def _by_level(rows: Floats) -> Floats:
    """As 3 × q × levels × width: pure effects go by the reference's θ, total ones by their own."""
    q, width = rows.shape
    placed = np.zeros((3, q, q + 1, width))
    placed[0, :, 0] = placed[1, np.arange(q), np.arange(q) + 1] = rows
    return placed


def _mediator_noise(weights: Floats, mediated: Floats, dof: int) -> Noise:
    """From each level's Eθ, and how that reaches each effect."""
    weights = weights.reshape(-1, *mediated.shape)
    moments = mediated @ mediated.T / dof
    model_based = np.einsum("ian,ab,jbn->ij", weights, moments, weights, optimize=True)
    return Noise((weights * mediated).sum(axis=1), model_based)


def _together(
    mediators: FromSource, options: Options, level: Ints
) -> tuple[Linearised, Levels] | None:
    """One regression, as it was written. None if its columns are collinear."""
    equations, (q, p), n = mediators.equations, mediators.loadings.shape, len(level)
    first, second = equations.for_mediators, equations.for_outcome
    # Each row's weight in the mediators' mean at the reference level and the covariates' means.
    at_reference = 1 / n - equations.exposure.mean(axis=0) @ first.contrasts
    centred = mediators.take_unadjusted(np.arange(p))
    centred -= (centred @ at_reference)[:, None]
    by_level = np.vstack([centred * (level == at) for at in range(q + 1)])
    crossed = prepare(InMemory(by_level), equations)
    if crossed.shape[1] < (q + 1) * p or not (fit := least_squares(crossed, options)):
        return None

    loadings = _by_level(mediators.loadings).reshape(3, q, -1) / crossed.scale
    loadings[2] = loadings[1] - crossed.outcome_loadings
    found = [debias(fit, fit.problem.indirect._replace(values=each)) for each in loadings]
    effects = Linear(*map(np.concatenate, zip(*(each for each, _ in found), strict=True)))
    effects.values[2 * q :] += fit.exposure
    effects.weights[2 * q :] += second.contrasts

    thetas = (fit.coefficients / crossed.scale).reshape(q + 1, p)
    mediated, weights = first.residual(thetas @ centred), _by_level(first.contrasts)
    weights[2] = weights[1]
    weights[2, np.arange(q), np.arange(q) + 1] += at_reference
    weights[2, :, 0] -= at_reference
    noises = {
        OUTCOME: outcome_noise(fit, effects.weights),
        MEDIATORS: [_mediator_noise(weights, mediated, first.dof)],
    }
    squares = np.bincount(level, fit.residual**2) / np.bincount(level)
    variances = squares * fit.noise_variance / np.mean(fit.residual**2)
    return (
        Linearised(effects, noises, directions=[found[1][1]]),
        Levels([fit], thetas, fit.residual, variances, np.empty(0, np.intp)),
    )


def _apart(mediators: FromSource, options: Options, level: Ints) -> tuple[Linearised, Levels]:
    """β̂ from all the rows, and each θ from its own level's."""
    equations, first = mediators.equations, mediators.equations.for_mediators
    if not equations.share_covariates:
        raise MedformulaError(
            "With this many mediators, an interaction needs the same covariates in both equations."
        )
    (q, p), n = mediators.loadings.shape, len(level)
    values, weights = np.zeros(3 * q), np.zeros((3 * q, n))
    values[2 * q :], weights[2 * q :] = unmediated(equations), first.contrasts
    thetas, mediated = np.zeros((q + 1, p)), np.zeros((q + 1, n))
    residual, influence, model_based = np.zeros(n), np.zeros((3 * q, n)), np.zeros((3 * q, 3 * q))
    fits, directions, biases, ridges, least_penalised, unseen = [], [], [], [], [], []

    for at in range(q + 1):
        rows = np.flatnonzero(level == at)
        terms = np.arange(q) if at == 0 else np.array([at - 1])
        placing = np.eye(3 * q)[:, terms + q * (at > 0)]
        own = prepare(Chosen(mediators.source, mediators.kept, rows), _level(equations, rows))
        scale = own.scale / mediators.scale[own.kept]
        metric = first.metric[np.ix_(terms, terms)]
        loading = Loading(
            mediators.loadings[np.ix_(terms, own.kept)] / scale,
            root_of(metric, metric),
            first.contrasts[np.ix_(terms, rows)],
        )
        fit = debiased(own, options, loading)
        effect, direction = debias(fit, loading)
        values += placing @ effect.values
        weights[:, rows] += placing @ effect.weights
        biases.append(placing @ effect.bias)
        ridges.append(placing @ effect.ridge)
        noise, *others = outcome_noise(fit, weights[:, rows])
        influence[:, rows] = noise.influence
        model_based += noise.model_based
        unseen += others
        residual[rows] = fit.residual
        thetas[at, own.kept] = fit.coefficients / scale
        mediated[at] = _unshrunk(mediators.combine(thetas[at]), fit, first.dof)
        least_penalised.append(own.kept[fit.least_penalised])
        fits.append(fit)
        directions.append(direction)

    to_effects = _by_level(first.contrasts)
    to_effects[2] = first.contrasts[:, None] * (level == np.arange(q + 1)[:, None])
    noises = {
        OUTCOME: [*unseen, Noise(influence, model_based)],
        MEDIATORS: [_mediator_noise(to_effects, mediated, first.dof)],
    }
    effects = Linear(values, weights, np.hstack(biases), np.hstack(ridges))
    variances = np.array([fit.noise_variance for fit in fits])
    return (
        Linearised(effects, noises, directions=directions),
        Levels(fits, thetas, residual, variances, np.unique(np.concatenate(least_penalised))),
    )


def _unshrunk(mediated: Floats, fit: Working, dof: int) -> Floats:
    """Xθ̂ is too small, so it gets the variance of all the level's noise, less the outcome's own."""
    response, own_dof = fit.equations.response, fit.equations.for_outcome.dof
    variance = max(float(response @ response) / own_dof - fit.noise_variance, 0.0)
    return mediated * np.sqrt(variance * dof) / (np.linalg.norm(mediated) or 1.0)


def _level(equations: Equations, rows: Ints) -> Equations:
    """The outcome equation on one level's rows, where it has no exposure."""
    covariates = equations.outcome_covariates
    own = covariates[rows] - covariates[rows].mean(axis=0)
    own = spanning((own / covariates.std(axis=0)).T).T
    if len(rows) - 1 - own.shape[1] < _FEWEST_DOF:
        raise DataError(
            f"One level of the exposure has only {len(rows)} rows, too few for a θ of its own. "
            "Merge it with another, or join the exposure and the mediators with +."
        )
    sampling = equations.sampling.on_rows(rows)
    if sampling.n_clusters == 1 and sampling.survey is None:
        sampling = replace(sampling, clusters=None)
    return Equations(Outcome(equations.outcome.values[rows]), own[:, :0], own, own, sampling)
