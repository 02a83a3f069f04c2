"""SomaScan's ADAT: the table's corner is empty, and a blank column parts samples from assays."""

import re

from medformula.errors import DataError
from medformula.files.formats.plates import Plate, picked
from medformula.files.text.grid import Row
from medformula.files.text.sections import DEEPEST
from medformula.notes import Note
from medformula.notes import files as say

_CONTROLS = {"calibrator", "buffer", "qc", "blank"}


def somascan_plate(rows: list[Row]) -> Plate | None:
    """None for any other file."""
    begin = next((at for at, row in enumerate(rows[:DEEPEST]) if row.label == "^table_begin"), None)
    if begin is None:
        return None
    table = rows[begin + 1 :]
    depth = next((at for at, row in enumerate(table) if row.label), 0)
    if not depth:
        raise DataError("its table is cut short or rearranged. Copy or download it again.")
    header, samples = table[depth], table[depth + 1 :]
    divide = next(at for at, cell in enumerate(table[0].cells) if cell.strip())
    about = {picked(row, [divide])[0]: row for row in table[:depth]}
    described = {at: name for at, name in enumerate(picked(header, [*range(divide)])) if name}
    places = {name.lower(): at for at, name in described.items()}
    first = next((name for name in about if name.lower() == "seqid"), None)
    if first is None or "sampleid" not in places:
        raise DataError("its table lacks SeqId or SampleId, which every ADAT has. Export it again.")
    about = {"SeqId": about.pop(first)} | about
    named = {at: cell.strip() for at, cell in enumerate(about["SeqId"].cells) if at > divide}
    assays = [at for at, name in named.items() if re.search(r"\d", name)]
    described |= {at: name for at, name in named.items() if name and not re.search(r"\d", name)}

    notes: list[Note] = []
    if "Type" in about and "Protein" in (types := picked(about["Type"], assays)):
        others = [kind for kind in types if kind not in ("Protein", "")]
        assays = [at for at, kind in zip(assays, types, strict=True) if kind not in others]
        notes += say.left_out(say.control_assays, others)
    if "sampletype" in places:
        types = [picked(row, [places["sampletype"]])[0] for row in samples]
        samples = [r for r, t in zip(samples, types, strict=True) if t.lower() not in _CONTROLS]
        notes += say.left_out(say.control_samples, [t for t in types if t.lower() in _CONTROLS])
    ids, targets = (picked(about.get(key, Row(0, "")), assays) for key in ("SeqId", "Target"))
    labels = {each: f"{name} ({each})" for each, name in zip(ids, targets, strict=True) if name}
    id_column = described[places["sampleid"]]
    return Plate(
        header.line, samples, described, id_column, assays, about, set(), labels, tuple(notes)
    )
