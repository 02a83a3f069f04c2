"""A document as plain text, in the characters that its destination can encode."""

from __future__ import annotations

import re
import unicodedata

from medformula.report.formats import terminal
from medformula.report.formats.document import Document, map_text, printable

_SPELLINGS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~=",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "→": "->",
    "←": "<-",
    "−": "-",
    "–": "-",
    "—": "--",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "²": "^2",
    "³": "^3",
    "√": "sqrt",
    "∞": "inf",
    "‖": "||",
    "λ": "lambda",  # Unicode spells it "lamda"
    "Λ": "Lambda",
    "ŝ": "s_hat",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "_hat",
}


def render(document: Document, width: int = terminal.WIDTH, encoding: str = "utf-8") -> str:
    """Return the document as lines of at most `width` columns."""
    lines = terminal.lines(encodable(document, encoding), width, rules="=-")
    return "\n".join(line.plain for line in lines)


def encodable(document: Document, encoding: str) -> Document:
    """Spell out what `encoding` lacks. This precedes the layout, as it changes the widths."""
    return map_text(printable(document), lambda text: "".join(_spell(c, encoding) for c in text))


def _spell(char: str, encoding: str) -> str:
    try:
        char.encode(encoding)
    except UnicodeEncodeError:
        pass
    else:
        return char
    if char in _SPELLINGS:
        return _SPELLINGS[char]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(char, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", char))
    return unaccented if unaccented.isascii() else ascii(char)[1:-1]
