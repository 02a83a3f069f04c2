"""Streams a text matrix into a Zarr folder, from which a model reads it in blocks."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arguments import check_choice, is_many
from medformula.common.arrays import Progress
from medformula.errors import DataError
from medformula.files.codes import missing_codes
from medformula.files.formats.annotated_store import stored_contents, write_zarr
from medformula.files.lazy_matrix import LazyMatrix
from medformula.files.matrix import study_matrix
from medformula.files.pairing import names_ids
from medformula.files.reading import Reading, check_plain_text, is_announced
from medformula.files.source import FilePath, extension, naming, option, streamed
from medformula.files.text.cells import Style
from medformula.files.text.layout import refuse_total
from medformula.files.text.stream import Lines, Matrix
from medformula.mediators.stores import optional
from medformula.parallel.progress import progress_bar

_READING_SHARE = 0.9  # of the time


def convert(
    source: FilePath,
    target: FilePath,
    *,
    subjects_in: str | None = None,
    id: str | None = None,
    names: str | None = None,
    text_columns: Any = (),
    dtype: str = "float32",
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> LazyMatrix:
    """Stream a text matrix of any size into a ``.zarr`` folder, in a layout that AnnData opens.

    Parameters
    ----------
    source : str or path
        A text table with a line for each mediator or for each subject, or a GEO series matrix. It
        may be compressed.
    target : str or path
        The folder to make. It appears only when it is complete.
    subjects_in : {"rows", "columns"}, optional
        By default, the subjects are the lines if their column is named like an id, and otherwise
        the shorter side. `read_matrix` finds them on either side.
    id, names : str, optional
        The column that holds the subjects' ids, or the one that names the mediators. By default
        it is the first.
    text_columns : list of str, optional
        Further columns that hold no measurements. Those that hold words are found.
    dtype : {"float32", "float64"}
        float32 keeps seven digits, and takes half the room.
    overwrite : bool, default False
        Replace a Zarr folder that is there.
    progress : bool, optional
        By default, a bar shows in a terminal or a notebook.
    **options
        `encoding`, `sep`, `decimal`, `header_row` and `na_values`, as in `read_table`.

    Returns
    -------
    The matrix, which stays on disk, as ``read_matrix(target, subjects, lazy=True)`` gives it.
    """
    check_choice("subjects_in=", subjects_in, ("rows", "columns", None))
    check_choice("dtype=", dtype, ("float32", "float64"))
    check_choice("overwrite=", overwrite, (True, False))
    texts = list(text_columns) if is_many(text_columns) else [text_columns]
    if not all(isinstance(each, str | None) for each in (id, names, *texts)):
        raise DataError("id=, names= and text_columns= take the names of columns, as text.")
    if id is not None and names is not None:
        raise DataError("A line is a subject or a mediator. Give id= or names=, and not both.")
    with naming(target, "write") as folder:
        _check_target(folder, overwrite)
        spool = tempfile.TemporaryFile(dir=folder.parent)  # noqa: SIM115
    with spool, progress_bar("Converting", show=progress) as advance:
        with naming(source) as file:
            label = id or names
            found = _spooled(file, spool, Reading(**options), label, texts, dtype, advance)
        side = subjects_in or ("rows" if id else "columns" if names else found.likely_side)
        with naming(target, "write"), _draft(folder) as draft:
            lines = np.memmap(spool, dtype, "r", shape=(len(found.lines), len(found.columns)))
            frames = [found.lines, found.columns]
            write_zarr(
                draft,
                lines if side == "rows" else lines.T,
                frames if side == "rows" else frames[::-1],
                lambda share: advance(_READING_SHARE + (1 - _READING_SHARE) * share),
            )
            del lines
        advance(1.0)
    study = stored_contents(folder, is_zarr=True, lazy=True)
    return study_matrix(study, None, None).set_axis(study.row_names)


class _Spooled(NamedTuple):
    lines: pd.DataFrame
    columns: pd.DataFrame
    """The labels of each axis, and any text that goes with them."""
    likely_side: str


def _spooled(
    file: Path,
    spool: IO[bytes],
    reading: Reading,
    label: str | None,
    texts: list[str],
    dtype: str,
    progress: Progress,
) -> _Spooled:
    """Write the numbers to the `spool`, line after line."""
    check_plain_text(file, reading)
    style = Style(reading.sep, reading.decimal, missing_codes(reading.na_values), (), True)
    with streamed(file) as (stream, start, share_read):
        lines = Lines(stream, start, reading.encoding)
        matrix = Matrix(lines, style, reading.header_row, label, texts)
        if is_announced(matrix.first_rows):
            raise DataError("it is a laboratory's own layout. Read it with read_matrix as it is.")
        headers, titles, batches = matrix.read()
        cells: list[list[str]] = [[] for _ in titles]
        for batch in batches:
            _write(spool, batch.values, dtype)
            for column, more in zip(cells, batch.texts, strict=True):
                column += more
            progress(_READING_SHARE * share_read())
    labels = cells[0]
    refuse_total(labels[-1], batch.last)
    if len(titles) > 1 and len(headers) < 50 and 2 * len(set(labels)) <= len(labels):
        raise DataError("each subject has several lines. Long form is read by read_matrix alone.")
    # In Zarr, a column's title is the name of a folder.
    pairs = zip(titles[1:], cells[1:], strict=True)
    about = {re.sub(r"[/\\]|^[._]", "-", title): own for title, own in pairs if title}
    are_subjects = not lines.markers and (names_ids(titles[0]) or len(labels) <= len(headers))
    return _Spooled(
        pd.DataFrame(about, pd.Index(labels, dtype=object), dtype=object),
        pd.DataFrame(index=pd.Index(headers, dtype=object)),
        "rows" if are_subjects else "columns",
    )


def _write(spool: IO[bytes], values: np.ndarray, dtype: str) -> None:
    try:
        with np.errstate(over="raise"):
            spool.write(np.ascontiguousarray(values, dtype).data)
        spool.flush()
    except FloatingPointError:
        raise DataError(f"it has huge numbers. Give {option('dtype', 'float64')}.") from None
    except OSError as error:
        raise DataError(
            f"its numbers cannot be written beside the target ({error.strerror}). That disk needs "
            "room for them twice over."
        ) from error


def _check_target(folder: Path, overwrite: bool) -> None:
    optional("zarr", "a .zarr folder")
    if extension(folder) != ".zarr":
        raise DataError("its name must end in .zarr.")
    if not folder.parent.is_dir():
        raise DataError(f"there is no folder {folder.parent}. Create it, or choose another.")
    if not folder.exists():
        return
    if not any((folder / mark).exists() for mark in (".zgroup", "zarr.json")):
        raise DataError("it is there already, and is no Zarr folder. Choose another name.")
    if not overwrite:
        raise DataError(f"it is there already. Choose another name, or give {option('overwrite')}.")


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    """A hidden folder, which takes the target's name once it is complete."""
    hidden = folder.with_name(f".medformula-{secrets.token_hex(8)}.tmp")
    hidden.mkdir()
    try:
        yield hidden / "new"
        if folder.exists():
            os.replace(folder, hidden / "old")
        os.replace(hidden / "new", folder)
    finally:
        if (hidden / "old").exists() and not folder.exists():
            os.replace(hidden / "old", folder)
        shutil.rmtree(hidden, ignore_errors=True)
