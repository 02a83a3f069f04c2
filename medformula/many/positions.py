"""Where on the genome each mediator lies, from a table or an array's manifest."""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from medformula.common.wording import as_label, listing
from medformula.errors import DataError
from medformula.many.scan.annotations import as_frame

# The first title that a table has is used. A manifest's CHR and MAPINFO are of the same build.
_CHROMOSOMES = ("chromosome", "chr", "chrom", "#chrom", "seqnames", "cpg_chrm", "chromosome_name")
_POSITIONS = (
    "position",
    "mapinfo",
    "pos",
    "bp",
    "start",
    "cpg_beg",
    "start_position",
    "chromstart",
)


def read_positions(table: Any, names: Collection[str]) -> pd.DataFrame:
    """Those of `names` that it places, with the chromosomes in their natural order."""
    frame = as_frame(table, "positions", names := set(names))
    titles = [str(name).strip().lower() for name in frame.columns]
    found = [
        [titles.index(e) for e in known if e in titles] for known in (_CHROMOSOMES, _POSITIONS)
    ]
    if not all(found):
        raise DataError(
            "positions needs the mediators' names, and columns called 'chromosome' and 'position', "
            f"or 'CHR' and 'MAPINFO' as in a manifest. It has {listing(map(repr, frame), 12)}."
        )
    columns = [frame.iloc[:, at] for at in range(len(titles))]
    ids = max((column.astype(str) for column in columns), key=lambda each: each.isin(names).sum())
    places = pd.DataFrame(
        {
            "chromosome": columns[found[0][0]].astype(object).map(_chromosome),
            "position": pd.to_numeric(columns[found[1][0]], errors="coerce").astype(float),
        }
    ).set_axis(ids)
    places = places[places.index.isin(names) & ~places["chromosome"].isin(["", "0"])].dropna()
    if places.empty:
        raise DataError(f"positions places none of the mediators, such as {min(names)!r}.")
    order = sorted(places["chromosome"].unique(), key=_rank)
    places["chromosome"] = pd.Categorical(places["chromosome"], order, ordered=True)
    return places[~places.index.duplicated()]


def _chromosome(cell: object) -> str:
    return re.sub("(?i)^chr", "", as_label(cell))


def _rank(name: str) -> tuple[float, bool, str]:
    return int(name) if name.isdecimal() else float("inf"), name not in ("X", "Y"), name
