"""Reads the files of Stata, SPSS and SAS, whose codes can have labels."""

import codecs
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.wording import as_label, listing
from medformula.errors import DataError
from medformula.files.contents import Contents, NamedArrays
from medformula.files.source import choose, naming, option, parsing, read_bytes
from medformula.files.text.decoding import check_encoding

_READERS = {
    "a Stata file": "read_dta",
    "an SPSS file": "read_sav",
    "a SAS file": "read_sas7bdat",
    "a SAS transport file": "read_xport",
}
_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(?:MEMBER |MEMBV8 ) HEADER RECORD!{7}")


def labelled_contents(
    content: bytes,
    path: Path,
    kind: str,
    encoding: str | None,
    member: str | int | None,
    text_columns: Collection[str],
) -> Contents:
    is_transport = kind == "a SAS transport file"
    data, meta = _read(
        _READERS[kind], _member(content, member) if is_transport else content, kind, encoding
    )
    # A transport file has no count of rows, so only its length can show that it is incomplete.
    if is_transport and len(content) % _CARD:
        raise DataError("it is cut short. Copy or download the file again.")
    labels = meta.variable_value_labels
    if "SAS" in kind:
        formats = _catalog(path, encoding)
        used = {name: str(form).upper() for name, form in meta.variable_to_label.items()}
        labels = {name: formats.get(form.rstrip("0123456789.")) for name, form in used.items()}

    columns = [(name, _array(cells)) for name, cells in data.items()]
    titles = {name: (text or "").strip() for name, text in meta.column_names_to_labels.items()}
    return Contents(
        with_labels(columns, [labels.get(name) for name in data], path, text_columns),
        labels={name: title for name, title in titles.items() if title},
    )


def with_labels(
    coded: NamedArrays, labels: Sequence[Any], path: Path, text_columns: Collection[str]
) -> NamedArrays:
    """Codes as categories, given a dict of labels or None for each column."""
    columns, partly = [], []
    for (name, values), own in zip(coded, labels, strict=True):
        if own and name not in text_columns:
            codes = sorted(set(values[~pd.isna(values)].tolist()))
            known = [code for code in codes if code in own]
            if known and (known == codes or values.dtype == object):
                values = _categories(values, codes, own)
            elif known:
                partly.append(f"{name} ({known[-1]:g} = {own[known[-1]]!r})")
        columns.append((name, values))
    if partly:
        warnings.warn(
            f"In {path.name}, only some values have labels in {listing(partly)}, so all are kept "
            "as numbers. If such a code stands for a missing value, recode it before fitting.",
            stacklevel=5,
        )
    return columns


def _member(content: bytes, wanted: str | int | None) -> bytes:
    """A transport file with just one of its data sets. pyreadstat would read them all as one."""
    starts = [found.start() for found in _MEMBER.finditer(content) if not found.start() % _CARD]
    if not starts or (len(starts) == 1 and wanted is None):
        return content
    members = [content[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
    length = 32 if b"MEMBV8" in members[0][:_CARD] else 8
    names = [each[2 * _CARD + 8 :][:length].decode("latin-1").strip() for each in members]
    return content[: starts[0]] + members[choose(names, wanted, "sheet")]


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
