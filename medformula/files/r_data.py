"""Reads R's data frames and matrices."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.frames import NamedArrays, frame_columns
from medformula.files.source import option, parsing


def r_columns(content: bytes, wanted: str | int | None) -> NamedArrays:
    import rdata

    with parsing(content, "an R data file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that only dress up a frame, such as tibbles
        parsed = rdata.parser.parse_file(io.BytesIO(content))
        known = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
        held = rdata.conversion.convert(parsed, constructor_dict=known)
        objects = held if isinstance(held, dict) else {"": held}
        tables = {str(k): v for k, v in objects.items() if getattr(v, "ndim", None) == 2}
        return frame_columns(_as_frame(_choose(tables, wanted)))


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
