"""Text files in which the table is one section: GEO's series, and Illumina's lists."""

import re

from medformula.errors import DataError
from medformula.files.text.grid import JOINT, Grid, Row

_SERIES = "!series_matrix_table_begin"
_ENDS = {_SERIES: "!series_matrix_table_end", "[assay]": "[controls]", "[data]": "["}
_DEEPEST = 500  # how far down a section may begin
_ABOUT_THE_SERIES = re.compile(r'(?m)^[ "]*!Series_(?!matrix).*')
_PLAIN = {"!sample_geo_accession": "id", "!sample_title": "title"}


def without_prose(text: str) -> str:
    """A series' abstract can hold any quote or separator. Its lines stay, but blank."""
    return _ABOUT_THE_SERIES.sub("", text) if "!Series_" in text[:5000] else text


def _first(row: Row) -> str:
    return row.text[:200].partition(JOINT)[0].strip().lower()


def is_series(rows: list[Row]) -> bool:
    return any(_first(row) == _SERIES for row in rows[:_DEEPEST])


def table_section(rows: list[Row]) -> list[Row]:
    """The rows of the table, which are all of them in most files."""
    for at, row in enumerate(rows[:_DEEPEST]):
        if (end := _ENDS.get(_first(row))) and len(row.filled) == 1:
            rest = rows[at + 1 :]
            stop = next((k for k, each in enumerate(rest) if _first(each).startswith(end)), None)
            if stop is None and _first(row) == _SERIES:
                raise DataError(f"it is cut short, with no line {end}. Download it again.")
            return rest[:stop]
    return rows


def series_samples(rows: list[Row]) -> Grid:
    """A row for each sample, and a column for each of the keys in its "key: value" cells."""
    samples: dict[int, dict[str, str]] = {}
    for row in rows[:_DEEPEST]:
        kind = _first(row)
        if kind in _PLAIN or kind.startswith("!sample_characteristics"):
            # One line can hold different keys, where a sample lacks one.
            for at, cell in enumerate(map(str.strip, row.cells[1:])):
                key, colon, value = cell.partition(":")
                if kind in _PLAIN or not colon:
                    key, value = _PLAIN.get(kind, "characteristic"), cell
                elif key in _PLAIN.values():
                    key += "_2"
                if cell:
                    own, key = samples.setdefault(at, {}), key.strip()
                    own[key] = f"{own[key]}; {value.strip()}" if key in own else value.strip()
    if not samples or not all("id" in each for each in samples.values()):
        raise DataError("its line !Sample_geo_accession is absent or short. Download it again.")
    names = list(dict.fromkeys(["id", *(key for each in samples.values() for key in each)]))
    cells = (JOINT.join(samples[at].get(name, "") for name in names) for at in sorted(samples))
    return Grid(names, [Row(at, text) for at, text in enumerate(cells, 1)], "sample")
