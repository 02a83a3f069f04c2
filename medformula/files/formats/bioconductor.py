"""ExpressionSet, SummarizedExperiment and the classes built on them, known by their slots."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.errors import DataError
from medformula.files.contents import Contents, Features
from medformula.files.formats.r_columns import (
    dimension_names,
    is_frame,
    is_matrix,
    matrix_values,
    table_contents,
)
from medformula.files.formats.r_stream import RObject
from medformula.files.frames import as_text
from medformula.files.source import choose


def is_experiment(r: RObject) -> bool:
    is_set = "assayData" in r.attributes and is_frame(r["phenoData"]["data"])
    return is_set or ("assays" in r.attributes and is_frame(r["colData"]))


def experiment_contents(r: RObject, path: Path, texts: Collection[str]) -> Contents:
    is_set = "assayData" in r.attributes
    samples = table_contents(r["phenoData"]["data"] if is_set else r["colData"], path, texts)

    def features(wanted: str | None) -> Features:
        assay = _assay(r["assayData"].members if is_set else _assays(r), wanted)
        values = matrix_values(assay).T
        if len(values) != len(samples.row_names):
            raise DataError("its assay and its table of samples differ in length. Save it again.")
        # A SummarizedExperiment's own names outrank any that its assay still has.
        own = dimension_names(assay, 1) if is_set else None
        if own is not None and not np.array_equal(own, samples.row_names):
            raise DataError(
                "its assay and its phenoData name different samples, or have them in another "
                "order. In R, mend it until validObject() passes, and save it again."
            )
        names = dimension_names(assay, 0) if is_set else _row_names(r)
        if names is None:
            names = np.array([f"V{at + 1}" for at in range(values.shape[1])], dtype=object)
        tables = r["featureData"]["data"], r["rowRanges"]["elementMetadata"], r["elementMetadata"]
        about = [table_contents(each, path, ()).columns for each in tables if is_frame(each)]
        columns = [("rownames", names), *(column for table in about for column in table)]
        return Features(pd.DataFrame(values, copy=False), columns)

    return replace(samples, features=features)


def _assays(r: RObject) -> list[tuple[str, RObject]]:
    """Before Bioconductor 3.10 they were inside an environment."""
    holder = r["assays"]
    inside = dict((holder[".xData"] if ".xData" in holder.attributes else holder).members)
    return (inside.get(".->data") or inside.get("data") or holder["data"])["listData"].members


def _assay(assays: list[tuple[str, RObject]], wanted: str | None) -> RObject:
    names = [name or str(at) for at, (name, _) in enumerate(assays, 1)]
    if not names:
        raise DataError("it has no assay. In R, add the mediators as one, and save it again.")
    if wanted is None and "exprs" in names:
        wanted = "exprs"
    assay = assays[choose(names, wanted, "values", "the assays ")][1]
    if not is_matrix(assay):
        raise DataError(
            f"its assay is of R's class {(assay.get('class') or ['array'])[0]}. In R, make it a "
            "plain matrix, as with assay(x) <- as.matrix(assay(x)), and save it again."
        )
    return assay


def _row_names(r: RObject) -> Any:
    ranges = r["rowRanges"]
    for holder in (r, ranges["ranges"], ranges["partitioning"]):
        if holder.get("NAMES"):
            return as_text(holder["NAMES"].value)
    return None
