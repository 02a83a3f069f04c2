"""Models and fits as the plain states that pickles hold, and back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis, Pooling
from medformula.analysis.request import Request
from medformula.common.wording import first_line
from medformula.compiler import Compiled, Design, Roles, Source, compile_model
from medformula.compiler.data.alignment import is_default
from medformula.compiler.data.cells import standard
from medformula.compiler.data.store import ColumnStore, DiskSlab, SharedSlab
from medformula.compiler.data.variable import Variable
from medformula.compiler.encode.codebook import Codebook
from medformula.compiler.expressions.captured import pack_scope, unpack_scope
from medformula.compiler.expressions.terms import Factor, Term
from medformula.compiler.update.dimensions import Dimensions
from medformula.equations import Equations, Outcome
from medformula.equations.families import FAMILIES
from medformula.equations.sampling import SAMPLINGS
from medformula.errors import MedformulaError
from medformula.inference import Effects, Estimate, Options
from medformula.inference.effects import JointTest, Variance
from medformula.inference.methods import METHODS
from medformula.inference.record import ByRow
from medformula.language.syntax import Span
from medformula.language.tokens import with_spaced_comments
from medformula.many.fitter import Outline
from medformula.notes import Note, earlier
from medformula.report.content.many import Cell
from medformula.results.sources import pack_source, unpack_source
from medformula.storage import State, plain, revisions, stamp, upgraded


def pack_notes(notes: Iterable[Note]) -> list[tuple[Any, ...]]:
    return [tuple(note) for note in notes]


def unpack_notes(stored: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(map(Note.restore, stored))


def _pack_equations(equations: Equations) -> State:
    outcome, sampling = equations.outcome, equations.sampling
    return plain(
        equations,
        outcome=plain(outcome, family=outcome.family.name),
        sampling=plain(sampling, kind=sampling.kind),
    )


def _unpack_equations(state: State) -> Equations:
    outcome, sampling = state["outcome"], dict(state["sampling"])
    made: State = {
        "outcome": Outcome(**outcome | {"family": FAMILIES[outcome["family"]]}),
        "sampling": SAMPLINGS[sampling.pop("kind")](**sampling),
    }
    return Equations(**state | made)


def pack_analysis(analysis: Analysis) -> State:
    """The notes on mediators that are on disk are stored too, since the file may go."""
    design, found, pooling = analysis.design, analysis.estimate, analysis.pooling
    return stamp(
        notes=None if design.mediators.is_in_memory else pack_notes(analysis.notes),
        design=plain(
            design,
            equations=_pack_equations(design.equations),
            mediators=pack_source(design.mediators),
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
            variance=found.variance and found.variance.parts,
            superseded=(),  # it follows from the revision
        ),
    )


def unpack_analysis(state: State) -> Analysis:
    state = upgraded("analysis", state)
    design, found = dict(state["design"]), dict(state["estimate"])
    design["equations"] = equations = _unpack_equations(design["equations"])
    design["mediators"] = unpack_source(design["mediators"])
    design["notes"] = unpack_notes(design["notes"])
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
    found["variance"] = Variance(found["variance"]) if found.get("variance") else None
    superseded = revisions.superseded(found["revision"], found["method"], equations)
    found["superseded"] = unpack_notes(superseded)
    options, through = Options(**state["options"]), state.get("through")
    analysis = Analysis(Design(**design), options, Estimate(**found), through, pooling)
    if state.get("notes") is not None:
        vars(analysis)["notes"] = unpack_notes(state["notes"])
    return analysis


def pack_request(request: Request) -> State:
    return plain(request, options=plain(request.options))


def unpack_request(state: State) -> Request:
    made: State = {"options": Options(**state["options"])}
    return Request(**state | made)


def pack_dimensions(dimensions: Dimensions) -> State:
    return plain(dimensions, context=pack_scope(dimensions.context or {}))


def unpack_dimensions(state: State) -> Dimensions:
    return Dimensions(state["entries"], state["by"], unpack_scope(state["context"]))


def pack_cell(cell: Cell) -> State:
    return plain(cell, roles=plain(cell.roles), notes=pack_notes(cell.notes))


def unpack_cell(state: State) -> Cell:
    made: State = {"roles": Roles(**state["roles"]), "notes": unpack_notes(state["notes"])}
    return Cell(**state | made)


def pack_outline(outline: Outline) -> State:
    return plain(
        outline,
        equations=_pack_equations(outline.equations),
        roles=plain(outline.roles),
        notes=pack_notes(outline.notes),
        cautions=pack_notes(outline.cautions),
    )


def unpack_outline(state: State) -> Outline:
    made: State = {
        "equations": _unpack_equations(state["equations"]),
        "roles": Roles(**state["roles"]),
        "notes": unpack_notes(state["notes"]),
        "cautions": unpack_notes(state["cautions"]),
    }
    return Outline(**state | made)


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
    tables = [each for each in groups.values() if isinstance(each, ColumnStore)]
    return stamp(
        reads_files=any(table.on_disk for table in tables),
        source=plain(
            source,
            data=_pack_table(source.data),
            groups={
                name: _pack_table(group) if isinstance(group, ColumnStore) else group
                for name, group in groups.items()
            },
            context=pack_scope(source.context or {}),
            notes=pack_notes(source.notes),
        ),
    )


def unpack_model(state: State) -> Compiled:
    source = dict(upgraded("model", state)["source"])
    source["notes"] = unpack_notes(source["notes"])
    source["data"], source["context"] = (
        _unpack_table(source["data"]),
        unpack_scope(source["context"]),
    )
    source["groups"] = {
        name: _unpack_table(group) if isinstance(group, dict) else group
        for name, group in source["groups"].items()
    }
    try:
        return compile_model(Source(**source))
    except MedformulaError as refusal:
        if not revisions.may_have_misread(state["format"]):
            raise
        source["lines"] = tuple(map(with_spaced_comments, source["lines"]))
        source["notes"] += (earlier.now_refused(first_line(refusal)),)
        return compile_model(Source(**source, reads_as_before=True))


def _pack_table(table: ColumnStore) -> State:
    if slab := table.on_disk:
        return plain(table, slabs=[plain(slab, source=pack_source(slab.source))], owned=False)
    slabs = [slab[:] if isinstance(slab, SharedSlab) else slab for slab in table.slabs]
    return plain(table, slabs=slabs, owned=False)


def _unpack_table(state: State) -> ColumnStore:
    slabs = [
        DiskSlab(unpack_source(slab["source"]), slab["rows"]) if isinstance(slab, dict) else slab
        for slab in state["slabs"]
    ]
    made: State = {"slabs": slabs}
    return ColumnStore(**state | made)
