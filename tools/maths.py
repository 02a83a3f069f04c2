"""A MkDocs hook that turns the manual's LaTeX into MathML, which browsers draw with no script."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    def drawn(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        maths = convert(html.unescape(found[2]), display=display)
        if "\\" in maths:
            raise ValueError(f"The formula {found[2]} has a command that cannot be drawn.")
        return f'<{found[1]} class="maths">{maths}</{found[1]}>'

    return _FORMULA.sub(drawn, content)
