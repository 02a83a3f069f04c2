"""AnnData's layout, in a Zarr folder or an HDF5 file, read without touching its matrix.

The anndata library would load every layer, and is not needed for these few elements.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.errors import DataError
from medformula.files.contents import Contents, Features
from medformula.files.frames import as_text, frame_contents
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.source import check_matrix, choose, parsing
from medformula.mediators.stores import InHdf5, InZarr, optional

_TILE_ROWS, _TILE_CELLS = 1024, 1 << 19


def stored_contents(path: Path, is_zarr: bool, lazy: bool) -> Contents:
    with _opened(path, is_zarr) as root:
        if not hasattr(root, "keys") or "obs" not in root or "var" not in root:
            raise DataError(
                "it has no obs and var, which hold the ids and the names in AnnData's layout. Give "
                "a bare array in groups=, with its subjects in the order of the data."
            )
        frames = _frame(root["obs"]), _frame(root["var"])
        elements = {"X": root["X"]} if "X" in root else {}
        if "layers" in root:
            elements |= {f"layers/{name}": root["layers"][name] for name in sorted(root["layers"])}
        kinds = {
            key: (each if hasattr(each, "dtype") else each["data"]).dtype
            for key, each in elements.items()
        }
    if not kinds:
        raise DataError("it has no X, and no layers. Save it with its matrix.")

    def study(is_transposed: bool) -> Contents:
        subjects, about = frames[::-1] if is_transposed else frames

        def features(layer: str | None) -> Features:
            names = [key.removeprefix("layers/") for key in kinds]
            key = list(kinds)[choose(names, layer or "X", "values", "the layers ")]
            matrix = LazyMatrix.of(
                (InZarr if is_zarr else InHdf5)(
                    path=str(path.absolute()),
                    key=key,
                    shape=(len(frames[0]), len(frames[1])),
                    is_single_precision=kinds[key] == np.float32,
                    is_transposed=is_transposed,
                )
            )
            if not lazy:
                check_matrix(*matrix.shape, matrix.source.dtype.itemsize)
            values = matrix if lazy else pd.DataFrame(matrix.source.whole().T, copy=False)
            ways = [("var_names", as_text(about.index)), *frame_contents(about).columns]
            return Features(values, ways)

        return replace(frame_contents(subjects), features=features)

    return replace(study(False), transposed=study(True))


@contextmanager
def _opened(path: Path, is_zarr: bool) -> Iterator[Any]:
    path.stat()
    if is_zarr:
        zarr = optional("zarr", "a .zarr folder")
        with parsing(b"\0", "a Zarr folder"):
            yield zarr.open(str(path), mode="r")
        return
    h5py = optional("h5py", "an .h5ad file that stays on disk")
    with path.open("rb") as file:
        start = file.read(4096)
    with parsing(start, "an AnnData file"), h5py.File(path, "r") as root:
        yield root


def _frame(group: Any) -> pd.DataFrame:
    title = group.attrs["_index"]
    index = pd.Index(_column(group[title]), name=None if title == "_index" else title)
    columns = {name: _column(group[name]) for name in group.attrs["column-order"]}
    return pd.DataFrame(columns, pd.RangeIndex(len(index))).set_axis(index)


def _column(element: Any) -> Any:
    if hasattr(element, "dtype"):
        is_text = element.dtype.kind in "OSTU"
        values = (element.asstr() if is_text and hasattr(element, "asstr") else element)[:]
        return values.astype(object) if is_text else values
    if "codes" in element:
        levels = pd.Index(_column(element["categories"]))
        return pd.Categorical.from_codes(
            element["codes"][:], levels, bool(element.attrs["ordered"])
        )
    return pd.Series(_column(element["values"])).mask(element["mask"][:]).to_numpy()


def write_zarr(path: Path, matrix: np.ndarray, frames: list[pd.DataFrame], progress: Any) -> None:
    """Subjects × mediators, with a frame of text for each axis.

    Its tiles serve either orientation. They are not compressed, since measurements hardly shrink.
    """
    zarr = optional("zarr", "a .zarr folder")
    root = zarr.open_group(str(path), mode="w", zarr_format=2)
    n, p = matrix.shape
    height = -(-n // -(-n // _TILE_ROWS))
    width = min(_TILE_CELLS // height, p)
    values = root.create_array(
        "X",
        shape=(n, p),
        dtype=matrix.dtype,
        chunks=(height, width),
        compressors=None,
        fill_value=np.nan,
        order="F",
        attributes=_encoded("array"),
    )
    for start in range(0, p, 4 * width):
        span = slice(start, start + 4 * width)
        values[:, span] = np.asfortranarray(matrix[:, span])
        progress(start / p)
    for name, frame in zip(("obs", "var"), frames, strict=True):
        about = {"_index": "_index", "column-order": frame.columns.tolist()}
        group = root.create_group(name, attributes=_encoded("dataframe") | about)
        for title, cells in (("_index", frame.index), *frame.items()):
            texts = group.create_array(
                title, shape=(len(cells),), dtype=str, attributes=_encoded("string-array")
            )
            texts[:] = cells.to_numpy(object)
    root.attrs.update(_encoded("anndata", "0.1.0"))


def _encoded(kind: str, version: str = "0.2.0") -> dict[str, Any]:
    return {"encoding-type": kind, "encoding-version": version}
