"""Turns bytes into text with plain line ends, without guessing between code pages."""

import codecs
import re
import unicodedata

from medformula.common.arguments import is_encoding
from medformula.errors import DataError
from medformula.files.source import option, recognise

# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# These have the same byte in the Western and Central European code pages of Windows.
_SHARED_LETTERS = "áâäçéëíîóôöúüßÁÄÇÉÍÓÖÚÜ".encode("cp1252")
_SHARED_SIGNS = "\xa0µ°±§©®€‘’“”–—…×".encode("cp1252")


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file. A byte-order mark outranks `encoding`, since it cannot be wrong."""
    if kind := recognise(content):
        raise DataError(
            f"it is not plain text, but {kind}. Give it the extension that fits its content, "
            "or unpack it or save it as plain text."
        )
    known = _known(content, encoding)
    try:
        text = content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = content[: error.start].decode(known, "replace").count("\n") + 1
            raise DataError(
                f"line {line} is not valid {known}. Give the right {option('encoding')}, "
                "or save the file again as UTF-8."
            ) from None
        text = "\0" if b"\0" in content else _windows_text(content)
    if "\0" in text:
        raise DataError("it holds zero bytes, so it is damaged or not text. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end have marks inside them, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")
    if not text or text.isspace():
        raise DataError("it is empty. Save or copy it again.")
    return unicodedata.normalize("NFC", text)  # macOS may save é as e and an accent


def _known(content: bytes, encoding: str | None) -> str | None:
    if encoding is not None:
        check_encoding(encoding)
    known = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if known is None or codecs.lookup(known).name == "utf-16":
        return _unmarked_utf16(content) or known
    return known


def wide_encoding(start: bytes, encoding: str | None) -> str | None:
    """That of a file with this `start`, if a line's end takes several bytes in it."""
    known = _known(start, encoding)
    return known if known and codecs.lookup(known).name.startswith(("utf-16", "utf-32")) else None


def check_encoding(encoding: str) -> None:
    if not is_encoding(encoding):
        raise DataError(
            f"{encoding!r} is not an encoding. Give one such as {option('encoding', 'cp1252')}."
        )


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero byte, always on the same side."""
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) <= max(4 * min(even, odd), len(content[:4096]) // 16):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _windows_text(content: bytes) -> str:
    """Accept signs, and accents inside Latin words, on which the likely code pages agree."""
    for run in re.finditer(rb"[\x80-\xff]+", content):
        start, end = run.span()
        letters = run[0].translate(None, _SHARED_SIGNS)
        in_word = content[start - 1 : start].isalpha() or content[end : end + 1].isalpha()
        if letters and (
            letters.translate(None, _SHARED_LETTERS) or len(letters) > 2 or not in_word
        ):
            before = re.split(rb"[\s,;]", content[max(start - 20, 0) : start])[-1]
            word = before + re.split(rb"[\s,;]", content[start : start + 30])[0]
            western, central, cyrillic, mac = (
                word.decode(page, "replace") for page in ("cp1252", "cp1250", "cp1251", "mac_roman")
            )
            raise DataError(
                f"it is not UTF-8, and does not say which code page it is in. Line "
                f"{len(content[:end].splitlines())} has {western!r} in cp1252, {central!r} in "
                f"cp1250, {cyrillic!r} in cp1251 and {mac!r} in mac_roman. Name the right one, "
                f"as in {option('encoding', 'cp1252')}, or save the file as UTF-8."
            )
    return content.decode("cp1252")
