"""AnnData, which holds the subjects and their features together."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.errors import DataError
from medformula.files.frames import with_numbered_repeats
from medformula.files.source import parsing


def is_annotated(value: Any) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(value).__mro__)


def open_annotated(path: Path) -> Any:
    """The file, with its matrix left on the disk. Close it with `.file.close()`."""
    with path.open("rb") as file:
        start = file.read(4096)
    try:
        import anndata
    except ImportError:
        raise DataError(
            "an .h5ad file needs anndata. Install it: pip install 'medformula[anndata]'"
        ) from None
    with parsing(start, "an AnnData file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # repeated names get a note of their own
        return anndata.read_h5ad(path, backed="r")


def features_of(annotated: Any) -> pd.DataFrame:
    """X, dense and in its own precision."""
    if annotated.X is None:
        raise DataError("The AnnData has no X. Put the layer that holds the mediators there.")
    values = annotated.X[:]
    values = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    frame = pd.DataFrame(values, annotated.obs_names, copy=False)
    return with_numbered_repeats(frame, annotated.var_names.tolist())
