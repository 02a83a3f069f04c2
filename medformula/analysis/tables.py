"""A fit's numbers as labelled frames."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.common.arguments import check_alpha
from medformula.inference import Effects, estimate
from medformula.inference.mediators import exposure_p_values, mediation_tests
from medformula.inference.wald import ratio, two_sided
from medformula.parallel.batch import one_thread
from medformula.parallel.progress import progress_bar


def effects_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """One row for each effect and exposure term."""
    return _effects(analysis.estimate.effects, analysis.terms, alpha)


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


def blocks_table(analysis: Analysis, alpha: float = 0.05) -> pd.DataFrame:
    """The indirect effect through each block, given the others."""
    design, found, tables = analysis.design, analysis.estimate, []
    for number, (name, _) in enumerate(design.roles.blocks):
        size, own = analysis.block_sizes[number], found
        if 0 < size < len(found.kept):
            own = estimate(
                design.mediators,
                design.equations,
                analysis.options,
                blocks=design.mediator_blocks,
                through=number,
            )
        table = _effects(own.effects.of("indirect"), analysis.terms, alpha).drop(columns="effect")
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
    fit = design.mediators, design.equations, found, analysis.options.robust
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


def with_references(terms: Iterable[str], references: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    """``diet[T.hf] vs chow``, for where one name would otherwise stand for different contrasts."""
    suffixes = {f"{factor}[": f" vs {level}" for factor, level in references}
    return tuple(
        term + "".join(suffix for start, suffix in suffixes.items() if term.startswith(start))
        for term in terms
    )
