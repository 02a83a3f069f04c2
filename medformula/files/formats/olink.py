"""Olink's exports: wide, with rows that describe the assays above and below; and long."""

import re
from dataclasses import replace

import pandas as pd

from medformula.files.contents import Contents
from medformula.files.formats.plates import Plate, picked
from medformula.files.text.grid import Row
from medformula.files.text.numerals import MISSING
from medformula.notes import files as say

_ABOVE = re.compile(r"panel|assay|uniprot.?(id)?|olink.?id|unit")
_BELOW = re.compile(
    r"(plate|max)?.?lod|missing.data.freq\.?|normali[sz]ation|assay.warning|[lu]loq"
    r"|lowest.quantifiable.level"
)
_CONTROL_ASSAY = re.compile(
    r"(?i)(inc|det|ext|amp)(ubation|ection|ension|lification)? (ctrl|control)( ?\d+)?"
)
_MEASUREMENTS = ("Quantified_value", "QuantifiedValue", "NPX")


def olink_plate(rows: list[Row]) -> Plate | None:
    """None for any other file."""
    above = {
        re.sub(r"\W|_", "", row.label): (at, row)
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
        elif id not in MISSING and id != "-":
            assays.append(at)
        elif name:  # the plate, and the warnings of each panel
            described[at] = name
    notes = say.left_out(say.control_assays, controls)
    return Plate(header.line, samples, described, "SampleID", assays, about, {"No Data"}, {}, notes)


def measurements_of(table: Contents) -> str | None:
    """The column of values, if this is a long export."""
    if not {"SampleID", "Assay"} <= set(table.titles):
        return None
    return next((title for title in _MEASUREMENTS if title in table.titles), None)


def without_control_assays(table: Contents) -> Contents:
    """A long export, less the rows of the assays that only monitor the plate."""
    assays = pd.Series(table.column("Assay", "names"), copy=False)
    controls = [name for name in assays.unique() if _CONTROL_ASSAY.fullmatch(str(name))]
    kept = ~assays.isin(controls).to_numpy() if controls else slice(None)
    return replace(
        table,
        columns=[(title, cells[kept]) for title, cells in table.columns],
        notes=(*table.notes, *say.left_out(say.control_assays, controls)),
        id_column="SampleID",
    )
