"""Text files in which the table is one section: Illumina's lists, and cBioPortal's."""

import re

from medformula.files.codes import blanked
from medformula.files.text.grid import Row

DEEPEST = 500
"""How far down a table may begin."""
_ENDS = {"[assay]": "[controls]", "[data]": "["}
_CBIOPORTAL_TYPES = {"STRING", "NUMBER", "BOOLEAN"}
_CBIOPORTAL_GAPS = {
    f"[{words}]"
    for words in ("Not Available", "Not Applicable", "Pending", "Discrepancy", "Completed")
}
_ABOUT_A_SERIES = re.compile(r'(?m)^[ "]*!Series_(?!matrix).*')
_ADAT_HEADER = re.compile(r"(?s)\^HEADER.*?(?=\n[ \"]*\^TABLE_BEGIN)")


def without_prose(text: str) -> str:
    """What GEO and SomaScan say of a study can hold any quote or separator. Its lines go blank."""
    if "!Series_" in text[:5000]:
        return _ABOUT_A_SERIES.sub("", text)
    if "^HEADER" in text[:5000] and (found := _ADAT_HEADER.search(text)):
        start = text.rfind("\n", 0, found.start()) + 1
        return text[:start] + "\n" * found[0].count("\n") + text[found.end() :]
    return text


def table_section(rows: list[Row]) -> list[Row]:
    """The rows of the table: in most files, this same list."""
    for at, row in enumerate(rows[:DEEPEST]):
        if (end := _ENDS.get(row.label)) and len(row.filled) == 1:
            rest = rows[at + 1 :]
            stop = next((k for k, each in enumerate(rest) if each.label.startswith(end)), None)
            return rest[:stop]
        if row.label.startswith("#") and _are_types(row):
            return blanked([r for r in rows[at:] if not r.label.startswith("#")], _CBIOPORTAL_GAPS)
    return rows


def _are_types(row: Row) -> bool:
    return {cell.lstrip("# ").upper() for cell in row.filled} <= _CBIOPORTAL_TYPES
