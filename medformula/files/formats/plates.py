"""What vendors' wide files share: rows that describe the assays, then a row for each sample."""

from dataclasses import dataclass, field, replace

import numpy as np

from medformula.common.wording import count
from medformula.errors import DataError
from medformula.files.codes import blanked
from medformula.files.contents import Contents, Features
from medformula.files.frames import to_frame
from medformula.files.source import refuse_options
from medformula.files.text.cells import Style, typed_table
from medformula.files.text.grid import JOINT, Grid, Row
from medformula.notes import Note


@dataclass(frozen=True)
class Plate:
    """Where things are in such a file. Cells are counted from 0."""

    header: int
    """The line that a user would call the header."""
    samples: list[Row]
    sample_cells: dict[int, str]
    """The cells that describe a sample, and their names."""
    id_column: str
    assay_cells: list[int]
    about: dict[str, Row]
    """The rows that describe the assays. The first names them."""
    gaps: set[str] = field(default_factory=set)
    labels: dict[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def width(self) -> int:
        """Up to the last cell that is named."""
        named = next(iter(self.about.values())).text.rstrip(JOINT + " ")
        return named.count(JOINT) + 1


def picked(row: Row, places: list[int]) -> list[str]:
    """These cells of a row, which may stop before them."""
    cells = row.text.split(JOINT, max(places, default=0) + 1)
    return [cells[at].strip() if at < len(cells) else "" for at in places]


def plate_contents(plate: Plate, style: Style) -> Contents:
    if not plate.samples or not plate.assay_cells:
        raise DataError("it has no samples or no assays. Copy or export it again.")
    places, n_described = [*plate.sample_cells, *plate.assay_cells], len(plate.sample_cells)
    width = max(plate.width, max(places) + 1)
    for row in plate.samples:
        if row.width < width or "".join(row.cells[width:]).strip():
            raise DataError(
                f"{style.unit} {row.line} has {count(row.width, 'cell')} where the rows above "
                f"the samples have {width:,}. Copy or export the file again."
            )
    names = [
        (title, np.array(picked(row, plate.assay_cells), dtype=object))
        for title, row in plate.about.items()
    ]
    titles = [*plate.sample_cells.values(), *(name or "unnamed" for name in names[0][1])]
    rows = [Row(row.line, JOINT.join(picked(row, places))) for row in plate.samples]
    grid = Grid(titles, blanked(rows, style.codes | plate.gaps), style.unit)
    whole = typed_table(grid, replace(style, texts={*style.texts, plate.id_column}, verbatim=False))

    def features(assay: str | None) -> Features:
        refuse_options("a file with a row for each sample", values=assay)
        return Features(to_frame(whole.columns[n_described:]), names)

    return replace(
        whole,
        columns=whole.columns[:n_described],
        labels=plate.labels,
        notes=plate.notes,
        id_column=plate.id_column,
        features=features,
        is_wide=True,
        has_controls=True,
    )
