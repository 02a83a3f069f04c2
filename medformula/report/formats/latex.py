"""A document as a LaTeX fragment, in ASCII, that needs no package but booktabs."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from medformula.report.formats.document import (
    GAP,
    Document,
    Facts,
    Monospaced,
    Notes,
    Paragraph,
    Part,
    Table,
    fit_columns,
    is_numeric,
    printable,
    table_and_notes,
)

_WIDTH = 74  # digits of \small type across the text of a default article
_LINES = 36  # a tabular cannot cross a page, so a longer one is continued in another
_HANGING = r"\raggedright\hangindent=1em"

_TEXT = {
    **{char: "\\" + char for char in "#$%&_{}"},
    # Braced, so that a preceding \\ or rule does not take them as its argument.
    **{char: "{" + char + "}" for char in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",  # the only straight double quote that OT1 has
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "‘": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
    "…": r"\dots{}",
    "\N{NO-BREAK SPACE}": "~",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
_MATHS = {
    "~": r"\sim",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "×": r"\times",
    "·": r"\cdot",
    "±": r"\pm",
    "−": "-",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "∞": r"\infty",
    "√": r"\surd",
    "‖": r"\|",
    "′": r"{}^\prime",
    "°": r"{}^\circ",
    "ℓ": r"\ell",
    "\N{MICRO SIGN}": r"\mu",
    "λ": r"\lambda",  # Unicode spells it "lamda"
    "Λ": r"\Lambda",
    "ς": r"\varsigma",
    "ο": "o",
    **{
        char: "\\" + unicodedata.name(char).split()[-1].lower() for char in "αβγδεζηθικμνξπρστυφχψω"
    },
    **{char: "\\" + unicodedata.name(char).split()[-1].title() for char in "ΓΔΘΞΠΣΥΦΨΩ"},
    **{g: rf"\mathrm{{{a}}}" for g, a in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MATHS_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_LETTER = re.compile(r".[\u0300-\u036f]*")  # a character with its combining accents
_JOINTS = ("-", ",", ":", r"\_")  # where a long name is best broken
_MINUS = re.compile(r"(?<![\de])-(?=\d|inf)")


def render(document: Document) -> str:
    """Return the document as a fragment to paste or ``\\input``."""
    document = printable(document)
    lines = [
        r"% Needs \usepackage{booktabs} in the preamble.",
        r"\par\begingroup\small\raggedright\hyphenpenalty=10000",
        r"\setlength{\parindent}{0pt}\setlength{\parskip}{0pt}\setlength{\tabcolsep}{0.5em}",
    ]
    if document.title:
        lines.append(rf"{{\large\bfseries {_escape(document.title)}\par}}\nopagebreak")
    for part in document.parts:
        lines += ["", r"\bigskip", *_part(part)]
    return "\n".join([*lines, r"\endgroup", ""])


def lone_tabular(document: Document) -> str:
    """The document's table as one tabular, whose names wrap. Its notes are its last rows."""
    table, lines = table_and_notes(document)
    rows, size = [table.columns, *table.rows], len(table.columns)
    widths = [max(map(_measure, column)) for column in zip(*rows, strict=True)]
    for at in range(table.text_columns, size):
        widths[at] = max(min(widths[at], _WIDTH // 5), *(_measure(row[at]) for row in table.rows))
    room = _WIDTH - 4 - sum(widths[table.text_columns :]) - GAP * size
    widths[: table.text_columns] = [
        min(width, max(room // table.text_columns, 14)) for width in widths[: table.text_columns]
    ]
    (tabular,) = _tabulars(table, dict(enumerate(widths)), math.inf)
    share = min((sum(widths) + GAP * size) / _WIDTH, 1.0)
    notes = "".join(
        rf"\multicolumn{{{size}}}{{@{{}}p{{{share:.2f}\linewidth}}@{{}}}}"
        rf"{{\footnotesize {_escape(text)}}} \\" + "\n"
        for text in lines
    )
    body = tabular.removesuffix(r"\end{tabular}\par")
    return f"% {_escape(table.title, breaks=False)}\n{body}{notes}\\end{{tabular}}\n"


def _part(part: Part) -> Iterator[str]:
    warning = isinstance(part, Notes) and part.warning
    if part.title:
        yield rf"\textbf{{{_escape(part.title)}}}\par\nopagebreak\smallskip"
    match part:
        case Facts():
            left = min(max(_measure(label) for label, _ in part.items), _WIDTH // 3)
            for label, value in part.items:
                yield (
                    _box(_escape(label), left)
                    + r"\hfill"
                    + _box(_escape(value), _WIDTH - left - GAP)
                    + r"\par"
                )
        case Table():
            tabulars = [t for p in fit_columns(part, _WIDTH, _measure) for t in _tabulars(part, p)]
            yield "\n\\medskip\n".join(tabulars)
            if part.footnote:
                yield rf"\nopagebreak\smallskip{{\footnotesize {_escape(part.footnote)}\par}}"
        case Paragraph():
            yield _escape(part.text) + r"\par"
        case Monospaced():
            for line in part.lines:
                spaced = _escape(line).replace(" ", "\\ ")
                yield rf"{{\ttfamily\hangindent=3em\quad\strut {spaced}\par}}"
        case Notes():
            marker = r"\fbox{\textbf{!}}" if warning else r"$\bullet$"
            for item in part.items:
                text = rf"\textbf{{{_escape(item)}}}" if warning else _escape(item)
                yield rf"\hangindent=1.5em\makebox[1.5em][l]{{{marker}}}{text}\par\smallskip"


def _tabulars(table: Table, panel: dict[int, int], most: float = _LINES) -> Iterator[str]:
    def line(row: Sequence[str], bold: bool = False, anchor: str = "t") -> str:
        cells = []
        for position, width in panel.items():
            name, cell = position < table.text_columns, row[position]
            wraps = _measure(cell) > width
            if not name and is_numeric(cell):
                text = _escape(_MINUS.sub("−", cell), breaks=False)
            else:
                text = _escape(cell, breaks=wraps, room=width - 2 if name else width)
            if bold:
                # The bold that is not extended keeps the widths of the other rows.
                text = rf"{{\fontseries{{b}}\selectfont {text}}}"
            if wraps:
                text = _box(text, width, anchor, _HANGING if name else r"\raggedleft")
            cells.append(text)
        return " & ".join(cells) + r" \\"

    pages: list[list[str]] = [[]]
    used = 0
    for position, row in enumerate(table.rows):
        height = max(1, *(math.ceil(_measure(row[p]) / width) for p, width in panel.items()))
        if pages[-1] and used + height > most:
            pages.append([])
            used = 0
        pages[-1].append(line(row, bold=position in table.emphasis))
        used += height

    alignment = "".join("l" if position < table.text_columns else "r" for position in panel)
    top = [rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}", r"\toprule"]
    top += [line(table.columns, anchor="b"), r"\midrule"]
    for page in pages:
        yield "\n".join([*top, *page, r"\bottomrule", r"\end{tabular}\par"])


def _box(text: str, width: int, anchor: str = "t", ragged: str = r"\raggedright") -> str:
    share = math.floor(1000 * width / _WIDTH) / 1000
    return rf"\parbox[{anchor}]{{{share}\linewidth}}{{{ragged}\strut {text}\strut}}"


def _measure(text: str) -> int:
    """Estimate, from above, the width of a text in Computer Modern, counted in digits."""
    total = 0.0
    for letter in _LETTER.findall(unicodedata.normalize("NFC", text)):
        if (latex := _letter(letter)).startswith("{[U+"):
            total += 1.3 * len(latex)
        elif letter in "ijlft.,:;!()[]- ":
            total += 0.8 if letter in "t()" else 0.7
        elif letter in "0123456789acegorsz_–":
            total += 1
        elif letter in "MW" or not letter.isascii():
            total += 2.1
        else:
            total += 1.12 if letter.islower() and letter not in "mw" else 1.67
    return math.ceil(total + 0.9 * len(_MINUS.findall(text)))  # wider than the hyphen it replaces


def _escape(text: str, breaks: bool = True, room: int = _WIDTH // 3) -> str:
    """Write text to print as typed. With `breaks`, words wider than `room` may be broken."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        letters = [_letter(letter) for letter in _LETTER.findall(word)]
        if breaks and _measure(word) > room:
            # A break adds no hyphen, which would pass for a part of the name.
            letters = [c + (r"\penalty0{}" if c in _JOINTS else r"\penalty500{}") for c in letters]
        elif breaks and is_numeric(word):
            letters = [r"\mbox{-}" if c == "-" else c for c in letters]  # keeps 1e-09 on one line
        words.append("".join(letters))
    # Two hyphens or commas in a row are ligatures.
    return re.sub(r"([-,])(?=\1)", r"\1{}", " ".join(words))


def _letter(letter: str) -> str:
    if letter in _TEXT:
        return _TEXT[letter]
    if letter in _MATHS:
        return f"${_MATHS[letter]}$"
    if letter.isascii():
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if len(accents) == 1:
        if base in _MATHS and accents[0] in _MATHS_ACCENTS:
            return rf"$\{_MATHS_ACCENTS[accents[0]]}{{{_MATHS[base]}}}$"
        if base.isascii() and base.isalpha() and accents[0] in _ACCENTS:
            return rf"\{_ACCENTS[accents[0]]}{{{base}}}"
    kind = unicodedata.decomposition(letter[0]).partition(" ")[0]
    if len(letter) == 1 and kind in ("<super>", "<sub>"):
        plain = "".join(map(_letter, unicodedata.normalize("NFKC", letter)))
        return rf"\text{kind[1:-1]}script{{{plain}}}"
    # pdflatex has no glyph for it; the code point at least keeps different names apart.
    return "".join(f"{{[U+{ord(char):04X}]}}" for char in letter)
