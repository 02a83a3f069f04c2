"""Finds the table that is wanted among the objects of an R data file."""

from collections.abc import Collection, Iterator
from pathlib import Path

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.contents import Contents
from medformula.files.formats.bioconductor import experiment_contents, is_experiment
from medformula.files.formats.r_columns import is_frame, is_matrix, table_contents
from medformula.files.formats.r_stream import RObject, unserialise
from medformula.files.source import choose, parsing
from medformula.files.text.decoding import check_encoding

_DEEPEST = 4
_ALONE = "In R, save the table alone, as with saveRDS(as.data.frame(x), 'table.rds')."
_IMPUTATIONS = (
    "In R, save each completed data set, as with saveRDS(mice::complete(x, 1), 'imputed_1.rds'). "
    "Then fit each, and join the results with pool()."
)

Places = tuple[str, ...]


def r_contents(
    content: bytes,
    path: Path,
    wanted: str | int | None,
    encoding: str | None,
    texts: Collection[str],
) -> Contents:
    if encoding is not None:
        check_encoding(encoding)
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        raise DataError("it is packed with zstd. In R, save it again with compress='gzip'.")
    with parsing(content, "an R data file"):
        try:
            whole = unserialise(content, encoding)
        except RecursionError:
            raise DataError(f"one of its objects is nested too deeply. {_ALONE}") from None
    table = _chosen(whole, wanted)
    return (experiment_contents if is_experiment(table) else table_contents)(table, path, texts)


def _tables(r: RObject, places: Places = ()) -> Iterator[tuple[Places, RObject]]:
    """Each table, with the names that lead to it. The data inside `mids` are not yet imputed."""
    if is_frame(r) or is_matrix(r) or is_experiment(r):
        yield places, r
    elif (isinstance(r.value, list) or not places) and "mids" not in r.get("class"):
        for at, (name, member) in enumerate(r.members if len(places) < _DEEPEST else (), 1):
            yield from _tables(member, (*places, name or str(at)))


def _chosen(whole: RObject, wanted: str | int | None) -> RObject:
    """Tables inside lists count only if they are asked for, or if no other is nearer the top."""
    tables = list(_tables(whole))
    if not tables:
        raise DataError(_no_table(whole))
    for spell in ("$".join, lambda places: places[-1:] and places[-1]):
        if len(found := [table for places, table in tables if spell(places) == str(wanted)]) == 1:
            return found[0]
    if tables[0][0] == () and wanted is not None:
        raise DataError("it holds one table, which has no name. Leave out sheet= (--sheet).")
    depth = min(len(places) for places, _ in tables)
    tables = [each for each in tables if wanted is not None or len(each[0]) == depth]
    return tables[choose(["$".join(places) for places, _ in tables], wanted, "sheet")][1]


def _no_table(whole: RObject) -> str:
    objects = whole.members if isinstance(whole.value, dict) else [("", whole)]
    kinds = [(each.get("class") or [""])[0] for _, each in objects]
    held = [
        (repr(name) if name else "an object") + (f" of class {kind}" if kind else "")
        for (name, _), kind in zip(objects, kinds, strict=True)
    ]
    remedy = _IMPUTATIONS if "mids" in kinds else _ALONE
    return f"it holds {listing(held)}, and no data frame, matrix or experiment. {remedy}"
