"""Reads R's data frames and matrices."""

import io
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.formats.labelled import with_labels
from medformula.files.frames import NamedArrays, frame_columns
from medformula.files.source import option, parsing


def r_columns(
    content: bytes, path: Path, wanted: str | int | None, text_columns: Collection[str]
) -> tuple[NamedArrays, dict[str, str]]:
    """Columns may have a `label`, and `labels` for their codes, as haven and Hmisc write them."""
    import rdata

    with parsing(content, "an R data file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that only dress up a frame, such as tibbles
        parsed = rdata.parser.parse_file(io.BytesIO(content))
        convert = rdata.conversion.SimpleConverter(
            {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates},
            default_encoding=parsed.extra.encoding,
        ).convert
        if isinstance(held := convert(parsed), dict):
            objects, nodes = held, _members(parsed.object)
        else:
            objects, nodes = {"": held}, [parsed.object]
        tables = {
            str(name): (each, node)
            for (name, each), node in zip(objects.items(), nodes, strict=False)
            if getattr(each, "ndim", None) == 2
        }
        table, node = _choose(tables, wanted)
        columns, labels, titles = frame_columns(_as_frame(table)), {}, {}
        if isinstance(table, pd.DataFrame):
            for name, column in zip(map(str, table), _members(node), strict=False):
                labels[name], titles[name] = _labels(column.attributes, convert)
    return with_labels(columns, labels, titles, path, text_columns)


def _members(node: Any) -> list[Any]:
    """The parsed objects in a list, or in a chain of pairs."""
    members = []
    while node.info.type.name == "LIST":
        member, node = node.value
        members.append(member)
    return members or (list(node.value) if node.info.type.name == "VEC" else [])


def _labels(attributes: Any, convert: Callable[[Any], Any]) -> tuple[dict[Any, str], str | None]:
    """Those of a column's codes, and its own."""
    if attributes is None:
        return {}, None
    nodes = dict(zip(convert(attributes), _members(attributes), strict=False))
    title = str(np.ravel(convert(nodes["label"]))[0]) if "label" in nodes else None
    if (codes := nodes.get("labels")) is None or codes.attributes is None:
        return {}, title
    names = convert(codes.attributes).get("names", ())
    return dict(zip(np.asarray(convert(codes)).tolist(), map(str, names), strict=False)), title


def _dates(days: Any, attributes: Any) -> Any:
    return pd.to_datetime(np.asarray(days, dtype=float), unit="D").to_numpy()


def _choose(tables: dict[str, Any], wanted: str | int | None) -> Any:
    if not tables:
        raise DataError(
            "it holds no data frame or matrix. In R, save one, as with saveRDS(exprs(x), ...) or "
            "saveRDS(as.data.frame(colData(x)), ...)."
        )
    if wanted is None and len(tables) == 1:
        return next(iter(tables.values()))
    if wanted not in tables:
        raise DataError(
            f"it holds {listing(map(repr, tables), 10)}. Choose one, as in "
            f"{option('sheet', next(iter(tables)))}."
        )
    return tables[str(wanted)]


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    values = getattr(table, "values", table)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    coordinates = getattr(table, "coords", {})
    rows, columns = (
        coordinates[side].values if side in coordinates else None
        for side in getattr(table, "dims", "rc")
    )
    if columns is None:
        raise DataError("its matrix has no column names. In R, set colnames(), and save it again.")
    return pd.DataFrame(values, rows, columns)
