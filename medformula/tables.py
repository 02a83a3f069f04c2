"""A fit's numbers as labelled frames."""

import numpy as np
import pandas as pd

from medformula.analysis import Analysis, equations_of
from medformula.inference import EFFECTS, Estimate, estimate
from medformula.inference.laws import critical_value, ratio, two_sided
from medformula.inference.mediators import exposure_p_values, mediation_tests
from medformula.inference.options import check_alpha
from medformula.parallel import one_thread
from medformula.progress import progress_bar


def effects_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """One row for each effect and exposure term."""
    return _effects(analysis.estimate, analysis.terms, alpha)


def _effects(found: Estimate, terms: tuple[str, ...], alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    estimates, errors = found.effects.ravel(), found.std_errors.ravel()
    dof = np.repeat(found.dof, len(terms))
    statistics, margins = ratio(estimates, errors), critical_value(alpha, dof) * errors
    return pd.DataFrame(
        {
            "effect": [effect for effect in EFFECTS for _ in terms],
            "term": list(terms) * len(EFFECTS),
            "estimate": estimates,
            "std_error": errors,
            "statistic": statistics,
            "p_value": two_sided(statistics, dof),
            "conf_low": estimates - margins,
            "conf_high": estimates + margins,
        }
    )


def blocks_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """The indirect effect through each block, given the others."""
    design, found, tables = analysis.design, analysis.estimate, []
    for number, (name, _) in enumerate(design.roles.blocks):
        size, own = analysis.block_sizes[number], found
        if 0 < size < len(found.kept):
            equations = equations_of(design.regressors)
            own = estimate(
                design.mediators,
                equations,
                analysis.options,
                blocks=design.mediator_blocks,
                through=number,
            )
        table = _effects(own, analysis.terms, alpha).iloc[: len(analysis.terms), 1:].copy()
        if not size:
            table.iloc[:, 1:] = np.nan
        table.insert(0, "block", name)
        tables.append(table.assign(n_mediators=size))
    return pd.concat(tables, ignore_index=True)


def mediators_table(
    analysis: Analysis, test: bool = False, progress: bool | None = None
) -> pd.DataFrame:
    """One row for each mediator; with several exposure terms, one run of rows for each term."""
    design, found, terms = analysis.design, analysis.estimate, analysis.terms
    fit = design.mediators, equations_of(design.regressors), found, analysis.options.robust
    p_values = exposure_p_values(*fit)
    theta = np.tile(found.theta, len(terms))
    names = pd.Index(np.tile(analysis.mediator_names, len(terms)), name="mediator")
    table = pd.DataFrame(
        {
            "beta": found.beta.ravel(),
            "beta_p_value": p_values.ravel(),
            "theta": theta,
            "selected": theta != 0,
            "contribution": found.beta.ravel() * theta + 0.0,  # the sum turns −0 into 0
        },
        index=names,
    )
    if test:
        with progress_bar("Testing mediators", show=progress) as advance, one_thread():
            joint, q_values = mediation_tests(*fit, p_values, advance)
        table["p_value"], table["q_value"] = joint.ravel(), q_values.ravel()
    if len(terms) > 1:
        table.insert(0, "term", np.repeat(terms, len(found.theta)))
    return table
