"""Reads the files of Stata, SPSS and SAS, whose codes can have labels."""

import codecs
import io
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import as_label, listing
from medformula.errors import DataError
from medformula.files.frames import NamedArrays
from medformula.files.source import naming, option, parsing, read_bytes
from medformula.files.text.decoding import check_encoding

_READERS = {
    "a Stata file": "read_dta",
    "an SPSS file": "read_sav",
    "a SAS file": "read_sas7bdat",
    "a SAS transport file": "read_xport",
}
_CARD = 80


def labelled_columns(
    content: bytes, path: Path, kind: str, encoding: str | None, text_columns: Collection[str]
) -> tuple[NamedArrays, dict[str, str]]:
    data, meta = _read(_READERS[kind], content, kind, encoding)
    # A transport file has no count of rows, so only its length can show that it is incomplete.
    if kind == "a SAS transport file" and len(content) % _CARD:
        raise DataError("it is cut short. Copy or download the file again.")
    labels = meta.variable_value_labels
    if "SAS" in kind:
        formats = _catalog(path, encoding)
        used = {name: str(form).upper() for name, form in meta.variable_to_label.items()}
        labels = {name: formats.get(form.rstrip("0123456789.")) for name, form in used.items()}

    columns = [(name, _array(cells)) for name, cells in data.items()]
    return with_labels(columns, labels, meta.column_names_to_labels, path, text_columns)


def with_labels(
    coded: NamedArrays,
    labels: Mapping[str, Any],
    titles: Mapping[str, str | None],
    path: Path,
    text_columns: Collection[str],
) -> tuple[NamedArrays, dict[str, str]]:
    """Codes that have `labels` as categories, and the variables' own `titles` tidied."""
    columns, partly = [], []
    for name, values in coded:
        if labels.get(name) and name not in text_columns:
            codes = sorted(set(values[~pd.isna(values)].tolist()))
            known = [code for code in codes if code in labels[name]]
            if known and (known == codes or values.dtype == object):
                values = _categories(values, codes, labels[name])
            elif known:
                partly.append(f"{name} ({known[-1]:g} = {labels[name][known[-1]]!r})")
        columns.append((name, values))
    if partly:
        warnings.warn(
            f"In {path.name}, only some values have labels in {listing(partly)}, so all are kept "
            "as numbers. If such a code stands for a missing value, recode it before fitting.",
            stacklevel=6,
        )
    return columns, {name: text.strip() for name, text in titles.items() if text and text.strip()}


def _read(reader: str, content: bytes, kind: str, encoding: str | None) -> Any:
    import pyreadstat

    if encoding is not None:
        check_encoding(encoding)
        encoding = _for_iconv(encoding)
    with parsing(content, kind):
        try:
            read = getattr(pyreadstat, reader)
            return read(io.BytesIO(content), encoding=encoding, output_format="dict")
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            about_text = any(word in str(error) for word in ("encoding", "character set", "codec"))
            if not about_text:
                raise
            raise DataError(
                f"its text is not in the encoding expected ({error}). Name the right one, as in "
                f"{option('encoding', 'cp1252')}."
            ) from error


def _for_iconv(encoding: str) -> str:
    """pyreadstat knows iconv's names for encodings, and not Python's."""
    name = codecs.lookup(encoding).name
    special = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "shift_jis"}
    return special.get(name, name.replace("iso8859", "iso-8859").replace("_", "-"))


def _catalog(path: Path, encoding: str | None) -> dict[str, dict[Any, str]]:
    """The labels of each SAS format, from a catalog named like the file or as SAS names it."""
    stem = Path(path.name.removesuffix(".gz")).stem
    for name in (f"{stem}.sas7bcat", "formats.sas7bcat"):
        if path.with_name(name).exists():
            with naming(path.with_name(name)) as catalog:
                _, meta = _read("read_sas7bcat", read_bytes(catalog), "a SAS catalog", encoding)
            return {form.upper().rstrip("."): labels for form, labels in meta.value_labels.items()}
    return {}


def _array(cells: Any) -> Any:
    cells = list(cells)
    first = next((cell for cell in cells if cell is not None), 0.0)
    if isinstance(first, int | float):
        return np.array(cells, dtype=np.float64 if None in cells else None)
    tidy = [cell.strip() or None if isinstance(cell, str) else cell for cell in cells]
    return np.array([np.nan if cell is None else cell for cell in tidy], dtype=object)


def _categories(values: Any, codes: list[Any], labels: dict[Any, str]) -> pd.Categorical:
    """Levels in the order of their codes. Two codes with one label stay two levels."""
    names = [str(labels.get(code, code)).strip() or str(code) for code in codes]
    uses = Counter(names)
    levels = [
        name if uses[name] == 1 else f"{name} ({as_label(code)})"
        for name, code in zip(names, codes, strict=True)
    ]
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), pd.Index(levels))
