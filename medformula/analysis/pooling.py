"""One analysis from those of several imputed data sets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from medformula.analysis.copies import other_sampling
from medformula.analysis.fitted import Analysis, Pooling
from medformula.errors import MedformulaError
from medformula.inference.methods import DEBIASED
from medformula.inference.variance.pooling import pooled, pooled_test, pooled_variance
from medformula.notes import Note
from medformula.notes import further as say


def pool_analyses(analyses: Sequence[Analysis]) -> Analysis:
    wanted = _model(analyses[0])
    for number, other in enumerate(analyses[1:], 2):
        if differing := [name for name, value in _model(other).items() if value != wanted[name]]:
            raise MedformulaError(
                f"pool() takes fits of one model to imputed copies of one data set, but fit "
                f"{number} differs from the first in its {differing[0]}. To set different models "
                "side by side, use compare()."
            )
        if part := other_sampling(analyses[0].design, other.design):
            raise MedformulaError(
                f"pool() takes fits to imputed copies of one data set, but fit {number} differs "
                f"from the first in its {part}. Each copy must have all its gaps filled. For a "
                "subgroup that imputed values define, give every model all the rows and the same "
                "subset=. If only the order differs, sort the copies alike, or index each by "
                "subject. pool() is no meta-analysis: to combine separate studies, fit their rows "
                "together, with C(study) in both equations."
            )
    return _combined([_sharing(each, analyses[0]) for each in analyses])


def refitted(analysis: Analysis, **changes: Any) -> Analysis:
    """`Analysis.refit`, of every copy if it is pooled."""
    fits = [each.refit(**changes) for each in analysis.fits]
    return _combined(fits) if analysis.pooling else fits[0]


def _sharing(analysis: Analysis, first: Analysis) -> Analysis:
    """The copies are kept, and mediators that were not imputed need be held only once."""
    ours, theirs = analysis.design.mediators, first.design.mediators
    are_held = ours.is_in_memory and theirs.is_in_memory
    if not are_held or not np.array_equal(ours.whole(), theirs.whole()):
        return analysis
    return replace(analysis, design=replace(analysis.design, mediators=first.design.mediators))


def _combined(analyses: Sequence[Analysis]) -> Analysis:
    changes = list(_changes(analyses))
    if len({each.estimate.method for each in analyses}) > 1:  # "auto" chose by each copy's events
        analyses = [each.refit(method=DEBIASED.name) for each in analyses]
    first, equations = analyses[0], analyses[0].design.equations
    found = [each.estimate for each in analyses]
    dof = min(each.design.equations.for_outcome.dof for each in analyses)
    effects, missing = pooled([each.effects for each in found], dof)
    q, kind = len(first.terms), first.options.test
    groups = {"chi2": [0] * q, "auto": equations.variables}.get(kind) or range(q)
    parts = [each.decomposition for each in found if each.decomposition]
    variances = [each.variance for each in found if each.variance]
    has_parts = len(variances) == len(found)
    estimate = replace(
        first.estimate,
        effects=effects,
        variance=pooled_variance([e.effects for e in found], variances) if has_parts else None,
        test=pooled_test([each.effects.of("indirect") for each in found], groups, dof),
        decomposition=pooled(parts, dof)[0] if parts else None,
    )
    notes = (*_notes(analyses, float(missing.max())), *changes)
    pooling = Pooling(len(analyses), missing, notes, tuple(analyses))
    return replace(first, estimate=estimate, pooling=pooling)


def _model(analysis: Analysis) -> dict[str, object]:
    design, options, sampling = (
        analysis.design,
        analysis.options,
        analysis.design.equations.sampling,
    )
    roles = design.roles
    return {
        "outcome": (roles.outcome, roles.event, roles.specials),
        "family": (design.equations.outcome.family, roles.ratio, sampling.kind),
        "prevalence": roles.prevalence or sampling.prevalence,
        "periods of follow-up": sampling.periods is None,
        "survey strata": sampling.survey is None,
        "exposure": (analysis.terms, roles.references, design.equations.interacts),
        "covariates": (set(roles.mediator_covariates), set(roles.outcome_covariates)),
        "mediators": (
            roles.blocks,
            roles.is_chain,
            design.mediator_names.tolist(),
            analysis.through,
        ),
        "weights or clusters": (sampling.weights is None, sampling.clusters is None),
        "options": (replace(options, pilot=None), repr(options.pilot)),
        "estimator, since one was stored by an earlier release": analysis.estimate.superseded,
    }


def _changes(analyses: Sequence[Analysis]) -> Iterator[Note]:
    if 0 < (few := sum(not each.estimate.method.penalised for each in analyses)) < len(analyses):
        yield say.pooled_by_one_method(few, len(analyses))
    if len(sizes := {each.nobs for each in analyses}) > 1:
        yield say.subgroup_varies(min(sizes), max(sizes))


def _notes(analyses: Sequence[Analysis], missing: float) -> Iterator[Note]:
    m, values = len(analyses), [each.estimate.effects.values for each in analyses]
    if all(np.array_equal(each, values[0]) for each in values):
        yield say.identical_imputations()
    elif m < min(20, 50 * missing):
        yield say.few_imputations(m, missing)
    by_kind: dict[str, list[Note]] = {}
    for analysis in analyses:
        for kind, note in {note.kind: note for note in analysis.notes if note.is_caution}.items():
            by_kind.setdefault(kind, []).append(note)
    for notes in by_kind.values():
        yield (
            notes[0] if len(notes) == m else say.in_some_imputations(len(notes), m, tuple(notes[0]))
        )
    yield from (note for note in analyses[0].notes if not note.is_caution)
