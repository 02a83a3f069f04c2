"""Models and fits as the plain states that pickles hold, and back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis, Pooling
from medformula.compiler import Compiled, Design, Roles, Source, compile_model
from medformula.compiler.data.alignment import is_default
from medformula.compiler.data.cells import standard
from medformula.compiler.data.store import ColumnStore, SharedSlab
from medformula.compiler.data.variable import Variable
from medformula.compiler.encode.codebook import Codebook
from medformula.compiler.expressions.captured import pack_scope, unpack_scope
from medformula.compiler.expressions.terms import Factor, Term
from medformula.equations import Equations, Outcome, Sampling
from medformula.equations.families import FAMILIES
from medformula.errors import MedformulaError
from medformula.inference import Effects, Estimate, Options
from medformula.inference.effects import JointTest
from medformula.inference.methods import METHODS
from medformula.inference.record import ByRow
from medformula.language.syntax import Span
from medformula.language.tokens import with_spaced_comments
from medformula.notes import Note, earlier
from medformula.storage import State, plain, stamp, upgraded

SETTLED_COLUMNS = 9
"""The first format whose models were all read as they are today."""


def pack_notes(notes: Iterable[Note]) -> list[tuple[Any, ...]]:
    return [tuple(note) for note in notes]


def unpack_notes(stored: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(map(Note.restore, stored))


def pack_analysis(analysis: Analysis) -> State:
    design, found, pooling = analysis.design, analysis.estimate, analysis.pooling
    equations, outcome = design.equations, design.equations.outcome
    return stamp(
        design=plain(
            design,
            equations=plain(
                equations,
                outcome=plain(outcome, family=outcome.family.name),
                sampling=plain(equations.sampling),
            ),
            roles=plain(design.roles),
            mediator_names=design.mediator_names.tolist(),
            notes=pack_notes(design.notes),
            index=_pack_index(design.index),
            covariates=list(map(_pack_variable, design.covariates)),
            codebook=design.codebook and _pack_codebook(design.codebook),
        ),
        options=plain(analysis.options),
        through=analysis.through,
        pooling=pooling
        and plain(
            pooling,
            notes=pack_notes(pooling.notes),
            copies=list(map(pack_analysis, pooling.copies)),
        ),
        estimate=plain(
            found,
            method=found.method.name,
            effects=plain(found.effects),
            test=plain(found.test),
            decomposition=found.decomposition and plain(found.decomposition),
            by_row=found.by_row and plain(found.by_row),
        ),
    )


def unpack_analysis(state: State) -> Analysis:
    state = upgraded("analysis", state)
    design, found = dict(state["design"]), dict(state["estimate"])
    equations = dict(design["equations"])
    outcome = equations["outcome"]
    equations["outcome"] = Outcome(**outcome | {"family": FAMILIES[outcome["family"]]})
    equations["sampling"] = Sampling(**equations["sampling"])
    design["equations"], design["notes"] = Equations(**equations), unpack_notes(design["notes"])
    design["roles"] = Roles(**design["roles"])
    design["mediator_names"] = pd.Index(design["mediator_names"], dtype=object)
    found["method"], found["effects"] = METHODS[found["method"]], Effects(**found["effects"])
    if index := design.get("index"):
        design["index"] = pd.Index(index["labels"]).set_names(index["names"])
    design["covariates"] = tuple(_unpack_variable(*each) for each in design.get("covariates", ()))
    if design.get("codebook"):
        design["codebook"] = _unpack_codebook(design["codebook"])
    if found.get("decomposition"):
        found["decomposition"] = Effects(**found["decomposition"])
    if pooling := state.get("pooling"):
        copies = tuple(map(unpack_analysis, pooling.get("copies", ())))
        pooling = Pooling(**pooling | {"notes": unpack_notes(pooling["notes"]), "copies": copies})
    found["by_row"] = ByRow(**found["by_row"]) if found.get("by_row") else None
    found["test"] = JointTest(**found["test"])
    return Analysis(
        Design(**design),
        Options(**state["options"]),
        Estimate(**found),
        state.get("through"),
        pooling,
    )


def _pack_index(index: pd.Index | None) -> State | None:
    if index is None or is_default(index):
        return None
    return {"labels": index.tolist(), "names": list(index.names)}


def _pack_variable(variable: Variable, rows: Any = slice(None)) -> tuple[Any, ...]:
    column = variable.column.iloc[rows]
    kind = column.dtype
    levels = (kind.categories.tolist(), kind.ordered) if hasattr(kind, "categories") else None
    return variable.name, column.tolist(), levels


def _unpack_variable(name: str, cells: list[Any], levels: Any) -> Variable:
    return Variable(name, standard(pd.Series(cells, dtype=levels and pd.CategoricalDtype(*levels))))


def _pack_codebook(book: Codebook) -> State:
    return plain(
        book,
        terms=[[(f.code, f.label, f.text, f.ids) for f in term.factors] for term in book.terms],
        variables={
            id: _pack_variable(variable, book.rows) for id, variable in book.variables.items()
        },
        rows=np.arange(len(book.rows)),
        scope=book.scope if book.is_packed else pack_scope(book.scope),
        is_packed=True,
    )


def _unpack_codebook(state: State) -> Codebook:
    def term(factors: list[Any]) -> Term:
        made = tuple(
            Factor(code, label, text, ids, Span.of(text)) for code, label, text, ids in factors
        )
        return Term(made, made[0].span)

    variables = {id: _unpack_variable(*each) for id, each in state["variables"].items()}
    made: State = {"terms": tuple(map(term, state["terms"])), "variables": variables}
    return Codebook(**state | made)


def pack_model(compiled: Compiled) -> State:
    """What the user gave. It is compiled again when it is opened."""
    source, groups = compiled.source, compiled.source.groups or {}
    return stamp(
        source=plain(
            source,
            data=_pack_table(source.data),
            groups={
                name: _pack_table(group) if isinstance(group, ColumnStore) else group
                for name, group in groups.items()
            },
            context=pack_scope(source.context or {}),
            notes=pack_notes(source.notes),
        )
    )


def unpack_model(state: State) -> Compiled:
    source = dict(upgraded("model", state)["source"])
    source["notes"] = unpack_notes(source["notes"])
    source["data"], source["context"] = (
        ColumnStore(**source["data"]),
        unpack_scope(source["context"]),
    )
    source["groups"] = {
        name: ColumnStore(**group) if isinstance(group, dict) else group
        for name, group in source["groups"].items()
    }
    try:
        return compile_model(Source(**source))
    except MedformulaError as refusal:
        if state["format"] >= SETTLED_COLUMNS:
            raise
        source["lines"] = tuple(map(with_spaced_comments, source["lines"]))
        source["notes"] += (earlier.now_refused(str(refusal).partition("\n")[0]),)
        return compile_model(Source(**source, reads_as_before=True))


def _pack_table(table: ColumnStore) -> State:
    slabs = [slab[:] if isinstance(slab, SharedSlab) else slab for slab in table.slabs]
    return plain(table, slabs=slabs, owned=False)
