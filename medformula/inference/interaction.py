"""The effects when each level of the exposure has a θ of its own.

Every estimate's error is a form in the outcome's noise, plus one form for each level in the
mediators' noise as it reaches the outcome through that level's θ.
"""

from dataclasses import dataclass, replace

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations, Outcome
from medformula.equations.regression import spanning
from medformula.errors import DataError, MedformulaError
from medformula.inference.coding import root_of
from medformula.inference.correction import Correction
from medformula.inference.covariance import remainders_of
from medformula.inference.effects import Effects
from medformula.inference.methods.debiased import balanced
from medformula.inference.methods.ols import least_squares
from medformula.inference.methods.outcome_fit import OutcomeFit
from medformula.inference.options import Options
from medformula.inference.problem import Problem
from medformula.inference.record import Estimate, Workings
from medformula.inference.standardise import Standardised

# Each effect, from the pure indirect, the total indirect and the total one.
_PARTS = {
    "pure_indirect": (1, 0, 0),
    "mediated_interaction": (-1, 1, 0),
    "total_indirect": (0, 1, 0),
    "pure_direct": (0, -1, 1),
    "total_direct": (-1, 0, 1),
    "total": (0, 0, 1),
}
_USUAL = {"indirect": "total_indirect", "direct": "pure_direct", "total": "total"}
_FEWEST_DOF = 5


@dataclass(frozen=True, eq=False)
class _Parts:
    """Arrays over the 3q pure indirect, total indirect and total effects."""

    values: Floats
    to_noise: Floats
    """3q × n."""
    to_mediators: Floats
    """3q × levels × n."""
    thetas: Floats
    """Levels × p, standardised on all the rows."""
    mediated: Floats
    """Levels × n: Eθ."""
    residual: Floats
    variances: Floats
    """Of each row's noise."""
    leverage: Floats
    allowances: Floats
    fit: OutcomeFit
    correction: Correction


def check_interaction(options: Options, equations: Equations, is_confined: bool) -> None:
    asked = options.asked
    refused = {
        "weights=": equations.sampling.weights is not None,
        "latent=": options.latent > 0,
        f"method={options.method!r}": asked and asked.penalised and not asked.guards_bias,
        "One block's effect given the others": is_confined,
    }
    for what in (what for what, given in refused.items() if given and equations.interacts):
        raise MedformulaError(
            f"{what} is not covered together with an interaction with the mediators. Leave it "
            "out, or join the exposure and the mediators with +."
        )


def interaction_estimate(problem: Problem, mediators: Floats) -> Estimate:
    equations, options, errors = problem.equations, problem.options, problem.errors
    check_interaction(options, equations, problem.is_confined)
    (n, q), p, asked = equations.exposure.shape, problem.columns.shape[1], options.asked
    level = (equations.exposure @ np.arange(1, q + 1)).astype(np.intp)
    few = not asked and not options.debiasing_choices and 2 * (p + 1) <= np.bincount(level).min()
    parts = _together(problem, level) if few or (asked and not asked.penalised) else None
    if parts is None and asked and not asked.penalised:
        raise DataError(
            "Within a level of the exposure, the mediators are collinear or outnumber the rows. "
            "Use method='debiased'."
        )
    parts = parts or _apart(problem, mediators[:, problem.columns.kept], level)
    of_noise = parts.to_noise * parts.residual / (1 - np.minimum(parts.leverage, 0.9)) ** 0.5
    of_mediators = (parts.to_mediators * parts.mediated).sum(axis=1)
    if options.robust:
        scores = errors.pooled(np.stack((of_noise, of_mediators)).reshape(-1, n)).reshape(
            2, 3 * q, -1
        )
        matrix = np.einsum("sig,sjg->ij", scores, scores)
    else:
        moments = parts.mediated @ parts.mediated.T / equations.for_mediators.dof
        matrix = (parts.to_noise * parts.variances) @ parts.to_noise.T
        matrix += np.einsum(
            "ian,ab,jbn->ij", parts.to_mediators, moments, parts.to_mediators, optimize=True
        )
    matrix += parts.allowances
    every, usual = (
        np.kron([_PARTS[name] for name in names], np.eye(q)) for names in (_PARTS, _USUAL.values())
    )
    values = dict(zip(_PARTS, (every @ parts.values).reshape(-1, q), strict=True))
    decomposition = Effects.stacked(
        {k: (v, errors.dof(np.inf)) for k, v in values.items()}, every @ matrix @ every.T
    )
    forms, pulls = (usual @ parts.to_noise)[: 2 * q], usual @ (of_noise + of_mediators)
    workings = Workings(
        parts.fit.coefficients, parts.residual, parts.mediated[1], forms, pulls=pulls
    )
    rows = {name: (values[own], np.inf) for name, own in _USUAL.items()}
    found = problem.estimate(
        parts.fit, parts.correction, rows, usual @ matrix @ usual.T, parts.residual, workings
    )
    return replace(found, decomposition=decomposition, level_thetas=parts.thetas[1:] / found.scale)


def _indirect_forms(contrasts: Floats) -> Floats:
    """Pure indirect effects pass through the reference level's θ, total ones through their own."""
    q, n = contrasts.shape
    forms = np.zeros((3, q, q + 1, n))
    forms[0, :, 0] = forms[1, np.arange(q), np.arange(q) + 1] = contrasts
    return forms


def _together(problem: Problem, level: Ints) -> _Parts | None:
    """One regression, as it was written."""
    equations, columns, loadings = problem.equations, problem.columns, problem.loadings
    first, (q, p), n = equations.for_mediators, loadings.shape, len(level)
    # The mediators' mean at the reference level and the covariates' means, as a form in the rows.
    at_reference = 1 / n - equations.exposure.mean(axis=0) @ first.contrasts
    centred = columns.take_unadjusted(np.arange(p))
    centred -= (centred @ at_reference)[:, None]
    crossed = Standardised(np.vstack([centred * (level == at) for at in range(q + 1)]).T, equations)
    if not (q + 1) * p == crossed.shape[1] < equations.for_outcome.dof or not (
        fit := least_squares(crossed, equations)
    ):
        return None
    weights = np.zeros((3, q, q + 1, p))
    weights[0, :, 0] = weights[1, np.arange(q), np.arange(q) + 1] = loadings
    weights = weights.reshape(3, q, -1) / crossed.scale
    weights[2] = weights[1] - crossed.outcome_loadings
    found = [Correction.of(fit, each, first.metric, (), lambda _: None) for each in weights]
    second, thetas = equations.for_outcome, (fit.coefficients / crossed.scale).reshape(q + 1, p)
    values, to_noise = (
        np.array([each.values for each in found]),
        np.array([each.forms for each in found]),
    )
    values[2] += second.contrasts @ equations.outcome.values
    to_noise[2] += second.contrasts
    forms = _indirect_forms(first.contrasts)
    forms[2] = forms[1]
    forms[2, np.arange(q), np.arange(q) + 1] += at_reference
    forms[2, :, 0] -= at_reference
    leverage = second.leverage + (spanning(crossed.take(np.arange(crossed.shape[1]))) ** 2).sum(
        axis=0
    )
    shown = replace(fit, coefficients=thetas[1], shown=thetas[1], n_selected=min(fit.n_selected, p))
    return _Parts(
        values.ravel(),
        to_noise.reshape(-1, n),
        forms.reshape(3 * q, q + 1, n),
        thetas,
        first.residual(thetas @ centred),
        fit.residual,
        np.full(n, fit.noise_variance),
        leverage,
        np.zeros((3 * q, 3 * q)),
        shown,
        found[1],
    )


def _apart(problem: Problem, mediators: Floats, level: Ints) -> _Parts:
    """β̂ from all the rows, and each θ from its own level's."""
    equations, first, whole = problem.equations, problem.equations.for_mediators, problem.columns
    if not equations.share_covariates:
        raise MedformulaError(
            "With this many mediators, an interaction needs the same covariates in both equations."
        )
    (q, p), n = problem.loadings.shape, len(level)
    values, to_noise, allowances = np.zeros(3 * q), np.zeros((3 * q, n)), np.zeros((3 * q, 3 * q))
    thetas, mediated, fits = np.zeros((q + 1, p)), np.zeros((q + 1, n)), []
    residual, variances, leverage = np.zeros((3, n))
    for at in range(q + 1):
        rows = np.flatnonzero(level == at)
        terms = np.arange(q) if at == 0 else np.array([at - 1])
        own, places = _level(equations, rows), terms + q * (at > 0)
        columns, metric = Standardised(mediators[rows], own), first.metric[np.ix_(terms, terms)]
        dof = own.for_outcome.dof
        chosen = np.flatnonzero(np.isin(columns.kept, problem.strongest(dof)))
        fit = balanced(columns, own, problem.options, chosen)
        units = whole.scale[columns.kept] / columns.scale
        found = problem.corrected(fit, problem.loadings[terms][:, columns.kept] * units, metric)
        values[places], to_noise[np.ix_(places, rows)] = found.values, found.forms
        thetas[at, columns.kept], spread = fit.shown * units, np.zeros(p)
        # A penalised θ̂ is too small, so Eθ is measured as all the noise less that of the outcome.
        explained = max(float(own.response @ own.response) / dof - fit.noise_variance, 0.0)
        spread[columns.kept] = fit.coefficients * units
        if size := np.linalg.norm(reached := whole.combine(spread)):
            mediated[at] = reached * np.sqrt(explained * first.dof) / size
        remainders, ridge = (
            remainders_of(found, fit),
            root_of(fit.noise_variance * metric / 4, metric),
        )
        allowances[np.ix_(places, places)] = (
            problem.options.tau * ridge @ ridge.T
            + min(fit.bias_scale, explained) * remainders @ remainders.T / p
        )
        residual[rows], variances[rows] = fit.residual, fit.noise_variance
        used = spanning(columns.take(np.flatnonzero(fit.coefficients)))
        leverage[rows] = own.for_outcome.leverage + (used**2).sum(axis=0)
        fits.append(
            (
                replace(
                    fit, coefficients=spread, shown=thetas[at], balanced=columns.kept[fit.balanced]
                ),
                found,
            )
        )
    values[2 * q :], to_noise[2 * q :] = first.contrasts @ equations.outcome.values, first.contrasts
    forms = _indirect_forms(first.contrasts)
    forms[2] = first.contrasts[:, None] * (level == np.arange(q + 1)[:, None])
    fit, found = fits[1]
    shown = replace(fit, residual=residual, balanced=fit.balanced[:0])
    return _Parts(
        values,
        to_noise,
        forms.reshape(3 * q, q + 1, n),
        thetas,
        mediated,
        residual,
        variances,
        leverage,
        allowances,
        shown,
        found,
    )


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
    sampling = sampling if (sampling.n_clusters or 2) > 1 else replace(sampling, clusters=None)
    return Equations(Outcome(equations.outcome.values[rows]), own[:, :0], own, own, sampling)
