"""A fit's numbers as labelled frames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.common.arguments import check_alpha, check_choice
from medformula.common.memory import explaining_memory
from medformula.compiler import Roles
from medformula.errors import MedformulaError
from medformula.inference import Block, Effects
from medformula.inference.effects import ratio, two_sided
from medformula.inference.estimands.mediators import (
    Tested,
    exposure_tests,
    outcome_tests,
    q_values,
)
from medformula.inference.estimands.ordinary import attenuation, ordinary_total
from medformula.inference.estimate import chain_effects, fit, from_fit
from medformula.inference.influence import influence
from medformula.inference.options import check_interaction
from medformula.inference.testing.proportion import (
    DIFFERENCE,
    EXCESS,
    LOG,
    SCALES,
    Share,
    proportions,
)
from medformula.inference.variance.pooling import pooled
from medformula.parallel.batch import one_thread
from medformula.parallel.progress import progress_bar

BLOCKS, BOOTSTRAP, MARGINAL = "blocks", "bootstrap", "marginal"
_NOT_WITH_INTERACTION = (
    "{} is not covered together with an interaction with the mediators. Join the exposure and the "
    "mediators with +, or see decomposition()."
)


def effects_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """One row for each effect and exposure term."""
    table, pooling = _effects(analysis.estimate.effects, analysis.terms, alpha), analysis.pooling
    return table.assign(df=analysis.estimate.effects.dof, fmi=pooling.missing) if pooling else table


def decomposition_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    if analysis.estimate.decomposition is None:
        raise MedformulaError(
            "decomposition() needs an interaction with the mediators, as in y ~ a * M + age. "
            "Without one, the pure and the total effects are the same."
        )
    return _effects(analysis.estimate.decomposition, analysis.terms, alpha)


def _effects(effects: Effects, terms: tuple[str, ...], alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    estimates, errors = effects.values, effects.std_errors
    statistics, margins = ratio(estimates, errors), effects.margins(alpha)
    return pd.DataFrame(
        {
            "effect": list(effects.names),
            "term": [terms[at] for at in effects.terms],
            "estimate": estimates,
            "std_error": errors,
            "statistic": statistics,
            "p_value": two_sided(statistics, effects.dof),
            "conf_low": estimates - margins,
            "conf_high": estimates + margins,
        }
    )


def _over_fits(
    analysis: Analysis, found: Sequence[Effects], terms: tuple[str, ...], alpha: float
) -> pd.DataFrame:
    """From the effects in each of `analysis.fits`."""
    if not analysis.pooling:
        return _effects(found[0], terms, alpha)
    effects, missing = pooled(found, analysis.residual_dof)
    return _effects(effects, terms, alpha).assign(df=effects.dof, fmi=missing)


def ordinary_table(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """The total log ratio of the regression without mediators."""
    found = [ordinary_total(each.design.equations, each.options.robust) for each in analysis.fits]
    return _over_fits(analysis, found, analysis.terms, alpha)


@explaining_memory()
def blocks_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """The indirect effect through each block: given the others, or in the order of a chain."""
    check_alpha(alpha)
    fits, tables = _with_same_mediators(analysis), []
    whole = [each.estimate.effects.of("indirect") for each in fits]
    effects = zip(*map(_of_blocks, fits), strict=True)
    for (name, _), size in zip(analysis.design.roles.blocks, analysis.block_sizes, strict=True):
        own = next(effects) if 0 < size < len(analysis.estimate.kept) else whole
        table = _over_fits(analysis, own, analysis.terms, alpha).drop(columns="effect")
        if not size:
            table.iloc[:, 1:] = np.nan
        table.insert(0, "block", name)
        tables.append(table.assign(n_mediators=size))
    return described(pd.concat(tables, ignore_index=True), analysis, BLOCKS, alpha)


def _with_same_mediators(analysis: Analysis) -> tuple[Analysis, ...]:
    if analysis.has_fits and not analysis.has_single_mediators:
        raise MedformulaError(
            "Some mediators are constant in some imputed copies only, so blocks and single "
            "mediators cannot be pooled. Subtract those from the block, and fit again."
        )
    return analysis.fits


def _of_blocks(analysis: Analysis) -> Iterator[Effects]:
    """Of each block that has any mediator left."""
    design, options = analysis.design, analysis.options
    check_interaction(options, design.equations, is_confined=True)
    if refusal := analysis.chain_refusal:
        raise MedformulaError(refusal)
    if design.roles.is_chain:
        yield from chain_effects(
            design.mediators, design.mediator_blocks, design.equations, options
        )
        return
    joint = fit(design.mediators, design.equations, options)
    for number in np.flatnonzero(analysis.block_sizes).tolist():
        yield from_fit(joint, Block(design.mediator_blocks, number)).effects.of("indirect")


def described(
    table: pd.DataFrame, analysis: Analysis, kind: str, alpha: float, **more: Any
) -> pd.DataFrame:
    """With what a summary needs in order to show it, and to know that it is of this fit."""
    table.attrs = {"kind": kind, "alpha": float(alpha), "exponentiated": False, **more}
    table.attrs |= analysis.marks
    return table


@explaining_memory()
def mediators_table(
    analysis: Analysis, test: bool = False, progress: bool | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """One row for each mediator; with several exposure terms, one run of rows for each term."""
    check_alpha(alpha)
    design, found, terms = analysis.design, analysis.estimate, analysis.terms
    fits = [
        (each.design.mediators, each.design.equations, each.estimate, each.options.robust)
        for each in _with_same_mediators(analysis)
    ]
    beta = Tested.pooled([exposure_tests(*each) for each in fits], analysis.residual_dof)
    p_values, tested = beta.p_values, {"beta": beta}
    if test and design.equations.interacts:
        raise MedformulaError(_NOT_WITH_INTERACTION.format("A test of single mediators"))
    theta = np.mean([each.estimate.thetas for each in analysis.fits], axis=0).ravel()
    names = pd.Index(np.tile(analysis.mediator_names, len(terms)), name="mediator")
    table = pd.DataFrame(
        {
            "beta": beta.values.ravel(),
            "beta_p_value": p_values.ravel(),
            "theta": theta,
            "selected": theta != 0,
            "contribution": beta.values.ravel() * theta + 0.0,  # the sum turns −0 into 0
        },
        index=names,
    )
    if test:
        # Between the small products of many lassos, idle threads would only be in the way.
        threads = one_thread() if found.method.penalised else nullcontext()
        with progress_bar("Testing mediators", show=progress) as advance, threads:
            thetas = [outcome_tests(*each, p_values, advance) for each in fits]
        tested["theta"] = Tested.pooled(thetas, analysis.residual_dof)
        theta_p_values = tested["theta"].p_values
        table["p_value"] = np.maximum(p_values, theta_p_values).ravel()
        table["q_value"] = np.ravel([q_values(row, theta_p_values) for row in p_values])
        table["theta_debiased"] = np.tile(tested["theta"].values, len(terms))
        tested["product"] = beta.times(tested["theta"])
    for name, own in tested.items():
        columns = {name: own.values} if name == "product" else {}
        columns |= {f"{name}_std_error": own.errors, **own.interval(alpha, f"{name}_")}
        for column, values in columns.items():
            table[column] = np.broadcast_to(values, found.beta.shape).ravel()
    if len(terms) > 1:
        table.insert(0, "term", np.repeat(terms, len(found.theta)))
    return table


def with_references(terms: Iterable[str], references: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    """``diet[T.hf] vs chow``, for where one name would otherwise stand for different contrasts."""
    suffixes = {f"{factor}[": f" vs {level}" for factor, level in references}
    return tuple(
        term + "".join(suffix for start, suffix in suffixes.items() if term.startswith(start))
        for term in terms
    )


def check_scale(scale: str, roles: Roles) -> None:
    check_choice("The scale of a proportion", scale, SCALES)
    if scale == EXCESS and roles.ratio is None:
        raise MedformulaError(
            "The excess scale is for ratios, and the effects of a linear model are differences. "
            "Use the default scale, on which the proportion is the indirect effect over the total."
        )


def share_of(analysis: Analysis, scale: str) -> Share:
    """The two effects whose ratio, or whose excess ratios' ratio, is the proportion mediated."""
    check_scale(scale, analysis.design.roles)
    if scale != DIFFERENCE:
        return Share.of(analysis.estimate.effects)
    # An earlier release may have stored too little.
    fits = (each if each.estimate.variance else each.refit() for each in analysis.fits)
    found = [attenuation(e.estimate, e.design.equations, e.options.robust) for e in fits]
    return Share.of(pooled(found, analysis.residual_dof)[0] if analysis.pooling else found[0])


def proportions_table(analysis: Analysis, scale: str = LOG, alpha: float = 0.05) -> pd.DataFrame:
    check_alpha(alpha)
    found = np.transpose(proportions(share_of(analysis, scale), scale, alpha))
    index = pd.Index(analysis.terms, name="term")
    table = pd.DataFrame(found, index, ["estimate", "conf_low", "conf_high"])
    table.attrs = {"scale": scale, "alpha": float(alpha)}
    return table


def influence_table(analysis: Analysis) -> pd.DataFrame:
    design, found = analysis.design, analysis.estimate
    if found.by_row is None:
        found = analysis.refit().estimate
    values = ratio(influence(found, design.mediators, design.equations).T, found.effects.std_errors)
    columns = pd.MultiIndex.from_frame(effects_table(analysis)[["effect", "term"]])
    return pd.DataFrame(values, design.row_labels(), columns)


def contrasts_table(analysis: Analysis, values: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    """The effects at a moderator's value, or between two values of the exposure."""
    if analysis.design.equations.interacts:
        raise MedformulaError(_NOT_WITH_INTERACTION.format("at()"))
    found = []
    for each in analysis.fits:  # each copy may have knots or a centre of its own
        if (book := each.design.codebook) is None:
            raise MedformulaError(
                "This was saved by an earlier release, without what at() needs. Fit it again."
            )
        names, changes = zip(*book.contrasts(values, each.design.equations.exposure), strict=True)
        found.append(each.estimate.effects.combined(np.array(changes)))
    return _over_fits(analysis, found, names, alpha)


def as_ratios(table: pd.DataFrame, roles: Roles, exponentiate: bool = True) -> pd.DataFrame:
    """With the estimates and their intervals exponentiated, if asked. Errors stay as logs."""
    check_choice("exponentiate", exponentiate, (True, False))
    if not exponentiate:
        return table
    if roles.ratio is None:
        raise MedformulaError(
            "The effects of a linear model are differences, so they have no ratios. Leave out "
            "exponentiate=, or choose a family=."
        )
    with np.errstate(over="ignore"):  # the fit has a warning of that
        table = table.assign(**{c: np.exp(table[c]) for c in ("estimate", "conf_low", "conf_high")})
    if table.attrs:
        table.attrs = table.attrs | {"exponentiated": True}
    return table
