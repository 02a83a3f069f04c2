"""Reads a model's text, and undoes what a word processor did to it."""

import re

from medformula.files.source import FilePath, naming, read_bytes
from medformula.files.text.decoding import decode
from medformula.language.tokens import BACKTICKED, STRING

_SIGNS = {**dict.fromkeys("‐‑‒–—−", "-"), **dict.fromkeys("˜∼～", "~"), "\u2028": "\n", "\xad": ""}
_PIECE = re.compile(
    rf"{STRING}|{BACKTICKED}|#[^\n]*"
    r"""|[“”„"](?P<double>[^“”"\n]*)[“”"]"""
    r"""|[‘’‚'](?P<single>[^\n]*?)[‘’'](?=\s*(?:[]),]|$))"""
    rf"|[{''.join(_SIGNS)}]"
)


def read_model(path: FilePath, *, encoding: str | None = None) -> str:
    """Read a model file, with curly quotes and dashes made plain outside names and comments.

    Parameters
    ----------
    path : str or path
        A local text file.
    encoding : str, optional
        Its code page, such as ``"cp1252"``.

    Raises
    ------
    DataError
        If the file is unreadable or empty. Mistakes in the model are left to the parser.
    """
    with naming(path) as file:
        text = decode(read_bytes(file), encoding)
    # Inside names too, since the headers of tables are read with plain spaces.
    return _PIECE.sub(_mend, re.sub("[\xa0\u202f]", " ", text))


def _mend(piece: re.Match[str]) -> str:
    if piece.lastgroup is None:
        return _SIGNS.get(piece[0], piece[0])
    inside = piece[piece.lastgroup]
    return f'"{inside}"' if piece.lastgroup == "double" or "'" in inside else f"'{inside}'"
