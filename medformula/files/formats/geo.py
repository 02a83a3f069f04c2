"""GEO's series matrix: lines about the samples, then a table with a column for each."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.codes import blanked
from medformula.files.contents import Contents, Features
from medformula.files.source import refuse_options
from medformula.files.text.cells import Style, measured, typed_table
from medformula.files.text.grid import JOINT, Grid, Row
from medformula.files.text.layout import named_rows
from medformula.files.text.sections import DEEPEST

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
_LINE = re.compile(r"!sample_(geo_accession|title|source_name|characteristics)(_ch\d)?")


def series_contents(rows: list[Row], style: Style) -> Contents | None:
    """None for any other file."""
    begin = next((at for at, row in enumerate(rows[:DEEPEST]) if row.label == _BEGIN), None)
    if begin is None:
        return None
    table = rows[begin + 1 :]
    grid = _samples(rows[:begin], table)
    ids = [row.cells[0] for row in grid.rows]

    def features(assay: str | None) -> Features:
        refuse_options("a GEO series", values=assay)
        return _features(table, ids, style)

    own = replace(style, texts={*style.texts, "id"}, verbatim=False)
    samples = typed_table(replace(grid, rows=blanked(grid.rows, style.codes)), own)
    return replace(samples, id_column="id", features=features, has_controls=True)


def _samples(about: list[Row], table: list[Row]) -> Grid:
    """A row for each sample, and a column for each key of "key: value" in each channel."""
    fields: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    lines = [(line, row) for row in about if (line := _LINE.fullmatch(row.label))]
    for line, row in lines:
        # One line can hold different keys, where a sample lacks one.
        for at, cell in enumerate(map(str.strip, row.cells[1:])):
            key, colon, value = map(str.strip, cell.partition(":"))
            if line[1] != "characteristics" or not colon:
                key, value = line[1], cell
            if cell:
                own = fields[_name(key, line[1]), line[2] or ""]
                own[at] = f"{own[at]}; {value}" if at in own else value
    ids = fields.pop(("id", ""), None) or dict(enumerate(table[0].filled[1:] if table else ()))
    if not ids or any(own.keys() - ids.keys() for own in fields.values()):
        raise DataError("its line !Sample_geo_accession is absent or short. Download it again.")
    keys = [key for key, _ in fields]
    if "source" not in keys:
        keys = ["source" if key == "source_name" else key for key in keys]
    names = [
        key + channel * (keys.count(key) > 1)
        for key, (_, channel) in zip(keys, fields, strict=True)
    ]
    cells = (JOINT.join(own.get(at, "") for own in (ids, *fields.values())) for at in sorted(ids))
    return Grid(["id", *names], [Row(at, text) for at, text in enumerate(cells, 1)], "sample")


def _name(key: str, line: str) -> str:
    if key == line:
        return {"geo_accession": "id", "characteristics": "characteristic"}.get(key, key)
    return f"{key}_2" if key in ("id", "title") else key


def _features(table: list[Row], ids: list[str], style: Style) -> Features:
    end = next((at for at in reversed(range(len(table))) if table[at].label == _END), None)
    if end is None:
        raise DataError(f"it is cut short, with no line {_END}. Download it again.")
    if end < 2:
        raise DataError(
            "this series has no table of values. As is usual for sequencing, they are in a "
            "supplementary file on its GEO page. Read the mediators from that file (--mediators), "
            "and the subjects from this one: their ids are in its columns 'id' and 'title'."
        )
    body = blanked(table[1:end], style.codes | {"null"})
    grid = named_rows(table[0], body, style.unit, style.sep)
    found = typed_table(grid, replace(style, texts={grid.names[0], "id"}, verbatim=True))
    columns = dict(found.columns)
    if absent := [each for each in ids if found.titles.count(each) != 1]:
        raise DataError(f"its table does not have one column for {listing(absent)}. Download it.")
    if found.faults:
        raise DataError(next(iter(found.faults.values())))
    values = np.array([measured(columns.pop(each)) for each in ids])
    return Features(
        pd.DataFrame(values, copy=False), list(columns.items()) or [("", found.row_names)]
    )
