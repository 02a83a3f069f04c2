"""Text that shows as typed, measured and wrapped in points."""

import re
from functools import partial
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from medformula.report.formats.document import Document, printable

# Without these, a name with two dollar signs would be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
LINE = 1.25
"""The height of a line, in font sizes."""
_HINTING = 1.06  # glyphs snapped to pixels can come out wider than their outlines
_LONGEST = 160  # characters in one piece of text


def font_size() -> float:
    """A little under the style's own, for names and figures inside a plot."""
    return 0.9 * rcParams["font.size"]


def shortened(text: str, most: int = _LONGEST) -> str:
    """Without its middle, if it is too long for a picture. Names often differ only at the end."""
    half = most // 2
    return text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}"


def width_of(text: str, size: float, bold: bool = False) -> float:
    font = FontProperties(size=size, weight="bold" if bold else None)
    measure = text_to_path.get_text_width_height_descent
    return _HINTING * max(measure(shortened(line), font, False)[0] for line in text.split("\n"))


def height_of(text: str, size: float) -> float:
    return LINE * size * (text.count("\n") + 1)


def wrap(text: object, width: float, size: float, bold: bool = False) -> str:
    """Break at spaces, then at punctuation, then anywhere. Control characters are spelled out."""
    measure, lines = partial(width_of, size=size, bold=bold), [""]
    whole = printable(Document(shortened(str(text)), ())).title
    if measure(whole) <= width:
        return whole

    def add(piece: str, finer: tuple[str, ...]) -> None:
        if finer and measure(piece.rstrip(" ")) > width:
            for part in filter(None, re.split(finer[0], piece)):
                add(part, finer[1:])
        elif lines[-1] and measure((lines[-1] + piece).rstrip(" ")) > width:
            lines.append(piece)
        else:
            lines[-1] += piece

    add(whole, (r"(?<= )", r"(?<=[_,/:+-])|(?=[(\[])", ""))
    return "\n".join(line.rstrip(" ") for line in lines)


def minus(numbers: str) -> str:
    """Give numbers the same minus sign as the ticks have."""
    return numbers.replace("-", "−") if rcParams["axes.unicode_minus"] else numbers
