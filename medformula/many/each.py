"""Every mediator alone, in every cell: in blocks where it can be, and otherwise one by one."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import share_of
from medformula.common.arrays import Floats, Ints
from medformula.common.wording import first_line
from medformula.errors import DataError, MedformulaError, SourceError
from medformula.inference.each.figures import WIDTH, Figures
from medformula.inference.effects import OUTCOME
from medformula.inference.estimands.mediators import Tested, exposure_tests, outcome_tests
from medformula.inference.testing.proportion import DIFFERENCE, LOG
from medformula.many.cells import Cells, Outlined
from medformula.many.checkpoint import Identity
from medformula.many.fitter import Fitter, fit_set
from medformula.many.runner import Runner
from medformula.notes import Note, data
from medformula.notes import runs as say

_OPTIONS = ("cov_type", "cluster", "survey_strata", "latent", "max_missing", "impute")
_BLOCK_CELLS = 400_000  # so that a block's arrays stay in the processor's cache
_TASK_CELLS = 5 * _BLOCK_CELLS
_WIDEST = 512
_ONE_BY_ONE = 8  # mediators in a task
_LEADERS = 3


class Rows(NamedTuple):
    """Of some mediators in one cell."""

    numbers: Floats
    """Mediators × terms × the packed `Figures`; NaN where there is no fit."""
    notes: dict[int, tuple[Note, ...]]
    """Warnings and failures, by the mediator's position in the model."""
    shared: tuple[Note, ...] = ()
    """What is said of the model, whichever mediator it has."""

    def stored(self) -> dict[str, Any]:
        notes = [(at, list(map(tuple, own))) for at, own in self.notes.items()]
        shared = list(map(tuple, self.shared))
        return {"numbers": self.numbers.tolist(), "notes": notes, "shared": shared}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Rows":
        notes = {at: tuple(map(Note.restore, own)) for at, own in stored["notes"]}
        return cls(np.array(stored["numbers"]), notes, tuple(map(Note.restore, stored["shared"])))


def unpenalised(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `options` of each(), as those of a fit."""
    others = {name: value for name, value in options.items() if name != "method"}
    refused = [name for name in others if name not in _OPTIONS]
    if options.get("method", "auto") not in ("auto", "ols", "mle"):
        refused.append("method")
    if refused:
        raise MedformulaError(
            f"each() cannot use {refused[0]}={options[refused[0]]!r}, since one mediator needs no "
            f"lasso and has a test of its own. It takes {', '.join(_OPTIONS)}."
        )
    return others | {"method": "mle"}  # which is least squares in a linear model


def run_each(cells: Cells, outlined: Outlined, runner: Runner) -> dict[int, Rows]:
    """Then the leading mediators get every check that a fit has."""
    is_quick = cells[list(outlined.words)[-1]].alone is not None
    width = _TASK_CELLS // cells.model.source.data.n_rows if is_quick else _ONE_BY_ONE
    items = []
    for cell, words in outlined.words.items():
        positions = np.arange(len(words.names))
        items += [(cell, positions[span]) for span in _spans(len(positions), width)]
    keys = [f"{cell}: {some[0]} to {some[-1]}" for cell, some in items]
    sizes = [len(some) for _, some in items]
    run = partial(runner.run, shared=cells, threads=is_quick)
    identity = Identity("each", "a run of each()", 1, Rows.restore, outlined.model, outlined.data)
    with runner.resumed(lambda: identity):
        parts: dict[int, list[Rows]] = {cell: [] for cell in outlined.words}
        found = run("Fitting mediators", _fit_tasks, items=items, keys=keys, sizes=sizes)
        for (cell, _), rows in zip(items, found, strict=True):
            parts[cell].append(rows)
        numbers = {cell: np.concatenate([e.numbers for e in own]) for cell, own in parts.items()}
        cells.forget()
        leaders = [(cell, at[None]) for cell, own in numbers.items() for at in _leaders(own)]
        keys = [f"{cell}: {at} in full" for cell, (at,) in leaders]
        checked: dict[int, list[Rows]] = {cell: [] for cell in numbers}
        found = run("Checking the leaders", _check_tasks, items=leaders, keys=keys)
        for (cell, _), rows in zip(leaders, found, strict=True):
            checked[cell].append(rows)
    return {cell: _joined(numbers[cell], parts[cell], checked[cell]) for cell in numbers}


def _spans(count: int, width: int) -> list[slice]:
    width = min(max(width, 1), _WIDEST)
    return [slice(start, start + width) for start in range(0, count, width)]


def _leaders(numbers: Floats) -> Ints:
    figures = Figures.unpacked(numbers)
    p_values = np.fmin.reduce(np.maximum(figures.beta.p_values, figures.theta.p_values), axis=1)
    return np.argsort(p_values, kind="stable")[: min(_LEADERS, np.isfinite(p_values).sum())]


def _joined(numbers: Floats, parts: list[Rows], checked: list[Rows]) -> Rows:
    shared = _shared([each.shared for each in checked])
    said = {note.kind for note in shared}
    notes = {
        at: left
        for part in (*parts, *checked)
        for at, own in part.notes.items()
        if (left := tuple(note for note in own if note.kind not in said))
    }
    return Rows(numbers, dict(sorted(notes.items())), shared)


def _fit_tasks(cells: Cells, tasks: list[tuple[int, Ints]]) -> list[Rows]:
    return [_fit(cells[cell], positions) for cell, positions in tasks]


def _check_tasks(cells: Cells, tasks: list[tuple[int, Ints]]) -> list[Rows]:
    return [_one_by_one(cells[cell], positions, is_leader=True) for cell, positions in tasks]


def _fit(fitter: Fitter, positions: Ints) -> Rows:
    numbers = _blank(fitter, positions)
    is_done = np.zeros(len(positions), bool)
    if (blocks := fitter.alone) and (found := _read(fitter, positions)):
        kept, values = found
        for span in _spans(len(kept), _BLOCK_CELLS // values.shape[1]):
            figures, is_ordinary = blocks.fit(values[span])
            places = positions.searchsorted(kept[span])
            numbers[places] = figures.packed()
            is_done[places] = is_ordinary
    rest = _one_by_one(fitter, positions[~is_done])
    numbers[~is_done] = rest.numbers
    return Rows(numbers, rest.notes)


def _read(fitter: Fitter, positions: Ints) -> tuple[Ints, Floats] | None:
    """None if a block function fails on some mediator, whose own fit will say so."""
    try:
        return fitter.compiled.with_gaps(positions, fitter.request.units)
    except SourceError:
        raise
    except DataError:
        return None


def _blank(fitter: Fitter, positions: Ints) -> Floats:
    return np.full((len(positions), len(fitter.contents()[1].terms), WIDTH), np.nan)


def _one_by_one(fitter: Fitter, positions: Ints, is_leader: bool = False) -> Rows:
    """A leader, which comes alone, also gives the notes that need no mediator's values."""
    numbers, terms = _blank(fitter, positions), fitter.contents()[1].terms
    notes: dict[int, tuple[Note, ...]] = {}
    general: tuple[Note, ...] = ()
    for place, at in enumerate(positions.tolist()):
        try:
            analysis = fitter.analyse(np.array([at]))
            record, packed = fit_set(fitter, np.array([at]), analysis), _figures(analysis).packed()
        except SourceError:
            raise
        except (MedformulaError, np.linalg.LinAlgError) as error:
            notes[at] = (say.not_fitted(first_line(error)),)
            continue
        for term, own in zip(record.terms, packed, strict=True):
            if term in terms:
                numbers[place, terms.index(term)] = own
        notes[at] = tuple(note for note in record.notes if _is_warning(note))
        if lacking := tuple(term for term in terms if term not in record.terms):
            notes[at] += (say.terms_lacking(lacking),)
        if is_leader:
            general = replace(analysis, is_screened=True).notes
    return Rows(numbers, {at: own for at, own in notes.items() if own}, general)


def _is_warning(note: Note) -> bool:
    """That a mediator's gaps cost it rows is no news here."""
    return note.is_caution and note.kind != data.costly_gaps.__name__


def _shared(notes: list[tuple[Note, ...]]) -> tuple[Note, ...]:
    """Warnings of a kind that all the fits have, and remarks that are the same in all."""

    def is_in(note: Note, others: tuple[Note, ...]) -> bool:
        if note.is_caution:
            return _is_warning(note) and any(each.kind == note.kind for each in others)
        return note in others

    return tuple(
        note for first in notes[:1] for note in first if all(is_in(note, e) for e in notes)
    )


def _figures(analysis: Analysis) -> Figures:
    design, found = analysis.design, analysis.estimate
    fit = design.mediators, design.equations, found, analysis.options.robust
    beta = exposure_tests(*fit)
    beta = Tested(beta.values[:, 0], beta.errors[:, 0], beta.dof)
    indirect = found.effects.of("indirect")
    if design.equations.interacts:  # each level has a θ, and the outcome's noise gives its error
        assert found.variance
        errors = np.sqrt(found.variance.parts[OUTCOME].diagonal()[: len(beta.values)])
        theta = Tested(found.thetas[:, 0], errors / np.abs(beta.values), beta.dof)
    else:
        theta = outcome_tests(*fit, beta.p_values, lambda _: None)
    shares = share_of(analysis, LOG), share_of(analysis, DIFFERENCE)
    return Figures(np.array(analysis.nobs), beta, theta, indirect.dof, *shares)
