"""AnnData, which holds the subjects and their features together."""

import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files.contents import Contents, Features
from medformula.files.frames import as_text, frame_contents, with_numbered_repeats
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.source import check_matrix, choose, parsing
from medformula.mediators.stores import store_of

_KIND = "an AnnData file"


def is_annotated(value: Any) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(value).__mro__)


def annotated_contents(path: Path) -> Contents:
    """X stays on the disk until it is asked for."""
    with path.open("rb") as file:
        start = file.read(4096)
    try:
        import anndata
    except ImportError:
        raise DataError(
            "an .h5ad file needs anndata. Install it: pip install 'medformula[anndata]'"
        ) from None
    with parsing(start, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # repeated names get a note of their own
        annotated = anndata.read_h5ad(path, backed="r")
        annotated.file.close()
        subjects = frame_contents(annotated.obs)

    def features(layer: str | None) -> Features:
        with parsing(start, _KIND), closing(annotated.file):
            annotated.file.open()
            values, about = _dense(_matrix(annotated, layer)), frame_contents(annotated.var).columns
            return Features(values, [("var_names", as_text(annotated.var_names)), *about])

    return replace(subjects, features=features)


def _matrix(annotated: Any, layer: str | None) -> Any:
    if "X" in annotated.file and layer in (None, "X"):
        return annotated.X
    if not (layers := _layers(annotated)):
        raise DataError(f"it has no {layer or 'X'}, and no layers. Save it with its matrix.")
    # Without X, even a single layer may not be what was meant.
    return annotated.layers[layers[choose(layers, layer or "X", "values", "the layers ")]]


def features_of(annotated: Any) -> pd.DataFrame:
    """The X of an AnnData. If that is backed by a file or by Dask, it stays there."""
    if (values := annotated.X) is None:
        raise DataError(
            f"The AnnData has no X. Its layers are {listing(map(repr, _layers(annotated)))}. Put "
            "the one that holds the mediators there, as with adata.X = adata.layers[name]."
        )
    try:
        store = store_of(values)
        frame = (LazyMatrix.of(store) if store else _dense(values)).set_axis(annotated.obs_names)
    except DataError as error:
        raise type(error)(f"Cannot use the AnnData: {error}") from None
    return with_numbered_repeats(frame, annotated.var_names.tolist())


def _layers(annotated: Any) -> list[str]:
    return [name for name in annotated.layers if name is not None]


def _dense(values: Any) -> pd.DataFrame:
    """In its own precision."""
    check_matrix(values.shape[0], values.shape[1], values.dtype.itemsize)
    values = values[:]
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    return pd.DataFrame(values, copy=False)
