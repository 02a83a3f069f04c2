"""Olink's exports: wide, with rows that describe the assays above and below; and long."""

import re
from dataclasses import replace

import pandas as pd

from medformula.files.contents import Contents
from medformula.files.formats.plates import Plate, picked
from medformula.files.text.grid import Row
from medformula.notes import files as say

_ABOVE = re.compile(r"panel|assay|uniprot.?(id)?|olink.?id|unit")
_BELOW = re.compile(
    r"(plate|max)?.?lod|missing.data.freq\.?|normali[sz]ation|assay.warning|[lu]loq"
    r"|lowest.quantifiable.level"
)
_CONTROL_ASSAY = re.compile(
    r"(?i)(inc|det|ext|amp)(ubation|ection|ension|lification)? (ctrl|control)( ?\d+)?"
)
_MEASUREMENTS = ("quantifiedvalue", "npx")
_MOST_COLUMNS = 100


def olink_plate(rows: list[Row]) -> Plate | None:
    """None for any other file."""
    above = {
        _key(row.label): (at, row)
        for at, row in reversed(list(enumerate(rows[:12])))
        if _ABOVE.fullmatch(row.label)
    }
    if "assay" not in above or "olinkid" not in above:
        return None
    header, ids = above["assay"][1], above["olinkid"][1]
    about = {row.cells[0].strip(): row for _, row in [above["assay"], *above.values()]}
    body = rows[max(at for at, _ in above.values()) + 1 :]
    samples = body[: next((at for at, r in enumerate(body) if _BELOW.fullmatch(r.label)), None)]

    names = picked(header, places := list(range(header.width)))
    described, assays, controls = {0: "SampleID"}, [], []
    for at, name, id in list(zip(places, names, picked(ids, places), strict=True))[1:]:
        if _CONTROL_ASSAY.fullmatch(name):
            controls.append(name)
        elif id.upper().startswith("OID"):
            assays.append(at)
        elif name:  # the plate, and the warnings of each panel
            described[at] = name
    notes = say.left_out(say.control_assays, controls)
    return Plate(header.line, samples, described, "SampleID", assays, about, {"No Data"}, {}, notes)


def long_columns(table: Contents) -> tuple[str, str, str] | None:
    """Those of the ids, the names and the values, if this is a long export."""
    titles = {_key(title): title for title in table.titles[:_MOST_COLUMNS]}
    values = next((titles[key] for key in _MEASUREMENTS if key in titles), None)
    if values is None or not {"sampleid", "assay"} <= titles.keys():
        return None
    return titles["sampleid"], titles["assay"], values


def without_control_assays(table: Contents, names: str) -> Contents:
    """A long export, less the rows of the assays that only monitor the plate."""
    assays = pd.Series(table.column(names, "names"), copy=False)
    controls = [name for name in assays.unique() if _CONTROL_ASSAY.fullmatch(str(name))]
    kept = ~assays.isin(controls).to_numpy() if controls else slice(None)
    columns = [(title, cells[kept]) for title, cells in table.columns]
    return replace(table, columns=columns, notes=say.left_out(say.control_assays, controls))


def _key(title: str) -> str:
    return re.sub(r"\W|_", "", title.lower())
