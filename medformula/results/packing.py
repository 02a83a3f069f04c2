"""Models and fits as the plain states that pickles hold, and back."""

from medformula.inference.estimate import Workings
from collections.abc import Iterable
from typing import Any

import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.compiler import Compiled, Design, Roles, Source, compile_model
from medformula.compiler.data.store import ColumnStore, SharedSlab
from medformula.compiler.expressions.captured import pack_scope, unpack_scope
from medformula.equations import Equations, Outcome, Sampling
from medformula.equations.families import FAMILIES
from medformula.inference import Effects, Estimate, Options
from medformula.inference.methods.traits import METHODS
from medformula.inference.wald import JointTest
from medformula.notes import Note
from medformula.storage import State, plain, stamp, upgraded


def pack_notes(notes: Iterable[Note]) -> list[tuple[Any, ...]]:
    return [tuple(note) for note in notes]


def unpack_notes(stored: Iterable[Any]) -> tuple[Note, ...]:
    return tuple(map(Note.restore, stored))


def pack_analysis(analysis: Analysis) -> State:
    design, found = analysis.design, analysis.estimate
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
        ),
        options=plain(analysis.options),
        estimate=plain(
            found, method=found.method.name, effects=plain(found.effects), test=plain(found.test), workings=found.workings and plain(found.workings)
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
    found["workings"] = Workings(**found["workings"]) if found.get("workings") else None
    found["test"] = JointTest(**found["test"])
    return Analysis(Design(**design), Options(**state["options"]), Estimate(**found))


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
    return compile_model(Source(**source))


def _pack_table(table: ColumnStore) -> State:
    slabs = [slab[:] if isinstance(slab, SharedSlab) else slab for slab in table.slabs]
    return plain(table, slabs=slabs, owned=False)
