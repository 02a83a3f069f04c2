"""What goes into a pickle: a format number, built-in values and arrays, and no private class.

So the private classes can change, and an old pickle still opens. A change to any field below needs
a new format number and a migration from the last.
"""

from dataclasses import fields
from typing import Any

import pandas as pd

from medformula.analysis import Analysis
from medformula.compiler import Compiled, Design, Regressors, Roles, Source, compile_model
from medformula.compiler.scope import pack_scope, unpack_scope
from medformula.compiler.table import SharedSlab, Table
from medformula.errors import MedformulaError
from medformula.inference import Estimate, Options
from medformula.inference.laws import JointTest
from medformula.report import document

FORMAT = 1
State = dict[str, Any]


def stamp(**contents: Any) -> State:
    return {"format": FORMAT, **contents}


def check_format(state: State) -> None:
    if state.get("format") != FORMAT:
        raise MedformulaError(
            f"This was saved in format {state.get('format')!r}, and this version of medformula "
            f"reads format {FORMAT}. Upgrade medformula to open it."
        )


def plain(record: Any, **changes: Any) -> State:
    """A dataclass's fields by name, with nothing copied."""
    return {field.name: getattr(record, field.name) for field in fields(record)} | changes


def pack_analysis(analysis: Analysis) -> State:
    design, found = analysis.design, analysis.estimate
    return stamp(
        design=plain(
            design,
            regressors=plain(design.regressors),
            roles=plain(design.roles),
            mediator_names=design.mediator_names.tolist(),
        ),
        options=plain(analysis.options),
        estimate=plain(found, test=plain(found.test)),
    )


def unpack_analysis(state: State) -> Analysis:
    check_format(state)
    design, found = dict(state["design"]), dict(state["estimate"])
    design["regressors"] = Regressors(**design["regressors"])
    design["roles"] = Roles(**design["roles"])
    design["mediator_names"] = pd.Index(design["mediator_names"], dtype=object)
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
                name: _pack_table(group) if isinstance(group, Table) else group
                for name, group in groups.items()
            },
            context=pack_scope(source.context or {}),
        )
    )


def unpack_model(state: State) -> Compiled:
    check_format(state)
    source = dict(state["source"])
    source["data"], source["context"] = Table(**source["data"]), unpack_scope(source["context"])
    source["groups"] = {
        name: Table(**group) if isinstance(group, dict) else group
        for name, group in source["groups"].items()
    }
    return compile_model(Source(**source))


def _pack_table(table: Table) -> State:
    slabs = [slab[:] if isinstance(slab, SharedSlab) else slab for slab in table.slabs]
    return plain(table, slabs=slabs, owned=False)


def pack_document(said: document.Document) -> State:
    return stamp(
        title=said.title, parts=[(type(part).__name__, plain(part)) for part in said.parts]
    )


def unpack_document(state: State) -> document.Document:
    check_format(state)
    parts = (getattr(document, kind)(**values) for kind, values in state["parts"])
    return document.Document(state["title"], tuple(parts))
