"""What a table carries besides its columns: AnnData's matrix, and variables' labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from medformula.compiler.inputs import Source
from medformula.files.formats.annotated import features_of, is_annotated
from medformula.language.parser import parse
from medformula.language.syntax import Definition


def matrix_name(lines: Any) -> str:
    """A statement may define M itself, from the table: M = log(mediators)."""
    defined = {each.left.name for each in parse(lines) if isinstance(each, Definition)}
    return "mediators" if "M" in defined else "M"


def split(data: Any, groups: Mapping[str, Any] | None, name: str) -> dict[str, Any]:
    """`data` and `groups` for an AnnData, whose matrix becomes a group."""
    if name in (groups or {}):
        name = "mediators"
    return {"data": data.obs, "groups": {name: features_of(data), **(groups or {})}}


def unpacked(source: Source) -> Source:
    if is_annotated(source.data):
        source = replace(source, **split(source.data, source.groups, matrix_name(source.lines)))
    labels: dict[str, str] = {}
    for table in (source.data, *(source.groups or {}).values()):
        own = table.attrs.get("labels") if isinstance(table, pd.DataFrame) else None
        if isinstance(own, Mapping):
            labels |= {str(name): text for name, text in own.items() if isinstance(text, str)}
    return replace(source, labels=labels | dict(source.labels or {}) or None)
