"""The one way from arrays to effects: fit, linearise, take the variance, and test."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from medformula.common.arrays import Floats, Ints, Progress
from medformula.equations import Equations, Estimand
from medformula.errors import DataError, MedformulaError
from medformula.inference import batched
from medformula.inference.debias import debiased
from medformula.inference.effects import (
    EFFECTS,
    Effects,
    JointTest,
    Variance,
    chi_bound,
    joint_test,
)
from medformula.inference.estimands.chain import by_differences, by_products
from medformula.inference.estimands.difference import NO_BLOCKS, difference
from medformula.inference.estimands.interaction import DECOMPOSITION, USUAL, interaction
from medformula.inference.estimands.product import Block, product
from medformula.inference.latent import with_factors
from medformula.inference.methods import PUBLISHED, SPARSE
from medformula.inference.options import Options, are_few, check_family, check_interaction
from medformula.inference.pilots.least_squares import least_squares
from medformula.inference.pilots.likelihood import maximum_likelihood
from medformula.inference.pilots.published import on_support, published
from medformula.inference.prepare import FromSource, Prepared, prepare
from medformula.inference.record import ByRow, Estimate
from medformula.inference.variance.parts import Linearised, variance_of, with_total
from medformula.inference.working import Working, joint_sizes
from medformula.mediators import Chosen, MediatorSource, as_source

_FEWEST_DOF = 2
_OF_THE_PAPER = {PUBLISHED: published, SPARSE: on_support}


Mediators = MediatorSource | Floats
"""An array is n × p."""


def estimate(
    mediators: Mediators,
    equations: Equations,
    options: Options,
    block: Block | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """Fit the model. With a `block`, the indirect effect is that block's, given the others."""
    source = as_source(mediators)
    check_interaction(options, equations, block is not None)
    if equations.interacts:
        return _with_interaction(_prepared(source, equations, options, progress), options)
    if equations.is_linear and not block and batched.applies(source.shape[1], equations, options):
        rows = np.array([source.whole()], np.float64, order="C")
        if found := batched.plain_estimates(rows, equations, options)[0]:
            return found
    return from_fit(fit(source, equations, options, progress), block)


def point_estimates(
    mediators: Mediators, equations: Equations, options: Options, block: Block | None = None
) -> Floats:
    """The effects of a fit without a penalty, less the work that only their errors need."""
    if equations.interacts:
        return estimate(mediators, equations, options).effects.values
    working = fit(mediators, equations, options)
    if block or equations.sampling.estimand is Estimand.DIFFERENCE:
        return linearise(working, block).effects.values
    return with_total(working.mediators.loadings @ working.coefficients, working.direct)


def chain_effects(
    mediators: Mediators, blocks: Ints, equations: Equations, options: Options
) -> Iterator[Effects]:
    """The indirect effect of each block of a chain that has any mediator left."""
    source = as_source(mediators)
    joint = fit(source, equations, options)
    if equations.is_linear:
        # The causes of a later block are causes of the outcome once that block is left out.
        adjusted = equations.fully_adjusted()
        numbers = np.unique(blocks[joint.mediators.kept])
        leading = (Chosen(source, np.flatnonzero(blocks <= last)) for last in numbers[:-1])
        earlier = [fit(each, adjusted, options) for each in leading]
        links = by_differences([*earlier, joint])
    else:
        links = by_products(joint, blocks)
    for parts in links:
        rows = {"indirect": (parts.effects.values, equations.sampling.dof)}
        yield Effects.stacked(rows, variance_of(parts, equations, options).total)


def fit(
    mediators: Mediators, equations: Equations, options: Options, progress: Progress | None = None
) -> Working:
    """One fit serves the joint effect and every block's."""
    return fit_outcome(_prepared(as_source(mediators), equations, options, progress), options)


def _prepared(
    source: MediatorSource, equations: Equations, options: Options, progress: Progress | None
) -> FromSource:
    if (dof := min(equations.for_mediators.dof, equations.for_outcome.dof)) < _FEWEST_DOF:
        raise DataError(
            f"Too few rows: {source.shape[0]:,} leave {dof} degrees of freedom after the exposure "
            "and covariates. Use fewer covariates, or more rows."
        )
    if options.latent != equations.n_factors:
        equations = with_factors(source, equations, options.latent)
    return prepare(source, equations, progress)


def fit_outcome(mediators: Prepared, options: Options) -> Working:
    """Fit by the method asked for, or the one that suits."""
    equations = mediators.equations
    asked = options.asked
    p = mediators.shape[1]
    check_family(options, equations)
    if asked and asked in _OF_THE_PAPER:
        return _OF_THE_PAPER[asked](mediators, options)
    is_required = asked and not asked.penalised
    if is_required or (not asked and are_few(p, equations) and not options.debiasing_choices):
        unpenalised = least_squares if equations.is_linear else maximum_likelihood
        if found := unpenalised(mediators, options):
            return found
    if is_required:
        raise DataError(_why_not_unpenalised(p, equations))
    return debiased(mediators, options)


def _why_not_unpenalised(p: int, equations: Equations) -> str:
    if not equations.is_linear:
        return (
            "Maximum likelihood has no finite answer: the mediators are collinear, too many, or "
            "separate the outcome. Use method='debiased'."
        )
    if p >= (dof := equations.for_outcome.dof):
        return (
            f"method='ols' needs more rows than coefficients, but {p:,} mediators meet {dof:,} "
            "residual degrees of freedom. Use method='debiased'."
        )
    return (
        "The mediators are collinear, so least squares cannot tell them apart. "
        "Use method='debiased', or leave out the redundant ones."
    )


def linearise(working: Working, block: Block | None = None) -> Linearised:
    if working.equations.sampling.estimand is Estimand.PRODUCT:
        return product(working, block)
    if block and working.method.penalised:
        raise MedformulaError(NO_BLOCKS)
    return product(working, block) if block else difference(working)


def from_fit(working: Working, block: Block | None = None) -> Estimate:
    mediators = working.mediators
    sampling = working.equations.sampling
    reduction = working.problem.reduction
    parts = linearise(working, block)
    effects, variance = effects_of(parts, working.equations, working.options)
    weights = parts.effects.weights[: 2 * len(mediators.loadings)]
    if reduction:  # the sensitivity analysis takes their length for a standard error
        weights = reduction.rescaled(weights)
    by_row = ByRow(
        working.residual,
        weights,
        np.flatnonzero(working.coefficients),
        parts.mediated,
        working.predictor,
        parts.influence() if reduction else None,
    )
    # A score has a row's whole weight in it, and a residual of least squares its root.
    with_root = sampling.unweighted(reduction.local.score) if reduction else working.residual
    residual = sampling.unweighted(with_root)
    theta = working.coefficients
    return _record(mediators, [working], parts, effects, variance, theta, residual, by_row)


def _with_interaction(mediators: FromSource, options: Options) -> Estimate:
    parts, levels = interaction(mediators, options)
    q = len(mediators.loadings)
    three, variance = effects_of(parts, mediators.equations, options)
    to_usual = np.kron(list(USUAL.values()), np.eye(q))
    by_row = ByRow(
        levels.residual,
        to_usual[: 2 * q] @ parts.effects.weights,
        np.flatnonzero(levels.thetas.any(axis=0)),
        influence=to_usual @ parts.influence(),
    )
    effects = _sums(three, USUAL)
    variance = variance.mapped(to_usual)
    found = _record(
        mediators, levels.fits, parts, effects, variance, levels.thetas[1], levels.residual, by_row
    )
    return replace(
        found,
        n_selected=min(found.n_selected, mediators.shape[1]),
        least_penalised=levels.least_penalised,
        decomposition=_sums(three, DECOMPOSITION),
        level_thetas=levels.thetas[1:] / mediators.scale,
        level_variances=levels.noise_variances,
    )


def effects_of(
    parts: Linearised, equations: Equations, options: Options
) -> tuple[Effects, Variance]:
    variance = variance_of(parts, equations, options)
    dof = [min(each, equations.sampling.dof) for each in parts.dof]
    rows = zip(parts.effects.values.reshape(len(dof), -1), dof, strict=True)
    return Effects.stacked(dict(zip(EFFECTS, rows, strict=True)), variance.total), variance


def mediation_test(effects: Effects, equations: Equations, options: Options) -> JointTest:
    """Of no indirect effect, whose rows come first."""
    q = equations.exposure.shape[1]
    values = effects.values[:q]
    variance = effects.covariance[:q, :q]
    return joint_test(options.test, values, variance, effects.dof[0], equations.variables)


def _sums(effects: Effects, multiples: Mapping[str, Sequence[int]]) -> Effects:
    """Other effects, each made of `multiples` of the given ones."""
    matrix = np.kron(list(multiples.values()), np.eye(effects.terms.max() + 1))
    values = (matrix @ effects.values).reshape(len(multiples), -1)
    rows = {name: (own, effects.dof[0]) for name, own in zip(multiples, values, strict=True)}
    return Effects.stacked(rows, matrix @ effects.covariance @ matrix.T)


def _record(
    mediators: Prepared,
    fits: Sequence[Working],
    parts: Linearised,
    effects: Effects,
    variance: Variance,
    coefficients: Floats,
    residual: Floats,
    by_row: ByRow,
) -> Estimate:
    """Of several `fits`, each diagnostic is the worst."""
    equations = mediators.equations
    scale = mediators.scale
    q = len(mediators.loadings)
    metric = equations.for_mediators.metric
    sizes = joint_sizes(mediators.loadings, metric) / mediators.spread
    return Estimate(
        method=fits[0].method,
        effects=effects,
        test=mediation_test(effects, equations, fits[0].options),
        kept=mediators.kept,
        scale=scale,
        beta=mediators.loadings * scale,
        beta_errors=np.outer(np.sqrt(metric.diagonal()), mediators.spread * scale),
        theta=coefficients / scale,
        residual=residual,
        n_moved=int(np.count_nonzero(sizes >= chi_bound(2.0, q))),
        n_selected=max(each.n_selected for each in fits),
        least_penalised=np.array(fits[0].least_penalised, np.intp),
        tolerance=max(each.tolerance for each in parts.directions),
        largest_share=max(each.largest_share for each in parts.directions),
        noise_variance=float(np.mean([each.noise_variance for each in fits])),
        design_effect=max(each.design_effect for each in fits),
        corrected_share=min(each.corrected_share for each in parts.directions),
        is_unidentified=any(each.is_unidentified() for each in fits),
        by_row=by_row,
        variance=variance,
    )
