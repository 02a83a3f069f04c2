"""A document as HTML, with no scripts and no outside resources.

A page of its own needs `STYLESHEET` once, and each `fragment` inside an element whose class
attribute is `ROOT_CLASSES`.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from medformula.report.formats.document import (
    Document,
    Facts,
    Monospaced,
    Notes,
    Paragraph,
    Part,
    Table,
    is_numeric,
    printable,
)

# The last two stop MathJax 2 and 3 from reading the text between two dollar signs as maths.
ROOT_CLASSES = "medformula tex2jax_ignore mathjax_ignore"

# Text inherits its colour and every tint is translucent, so one sheet suits light and dark pages.
# The class is doubled to outrank the rules that notebooks have for tables in their output.
STYLESHEET = """\
& { line-height: 1.45; text-align: left; overflow-wrap: anywhere; }
& h3, & .mf-footnote, & .mf-part:not(.mf-table) { max-width: 56rem; }
& h3 { margin: .4em 0 .6em; padding: 0 0 .3em; font-size: 1.25em; font-weight: 600;
  color: inherit; border-bottom: 2px solid #4a90c2; }
& h4 { margin: 0 0 .3em; font-size: 1em; font-weight: 600; color: inherit; }
& .mf-part { margin: 0 0 1.2em; }
& p { margin: 0; text-align: left; }
& ul { margin: 0; padding-left: 1.3em; }
& pre { margin: 0; padding: .6em .9em; border-radius: 4px; color: inherit;
  background: #8080801f; white-space: pre-wrap; }
& .mf-scroll { overflow-x: auto; }
& table { margin: 0; width: auto; border: 0; border-collapse: collapse; table-layout: auto;
  color: inherit; font-size: inherit; font-variant-numeric: tabular-nums; }
& thead, & tbody tr { border: 0; background: none; }
& th, & td { padding: .25em .7em; border: 0; max-width: none; background: none;
  font-weight: normal; text-align: left; vertical-align: top; overflow-wrap: normal; }
& .mf-table table { border-top: 1px solid #808080; border-bottom: 1px solid #808080; }
& .mf-table thead th { border-bottom: 1px solid #80808080; font-weight: 600;
  vertical-align: bottom; }
& .mf-table tbody tr:hover { background: #8080801f; }
& [align=right] { text-align: right; }
& .mf-whole { white-space: nowrap; }
& .mf-long { min-width: 11em; overflow-wrap: anywhere; }
& .mf-facts th { padding: .1em 1.5em .1em 0; opacity: .75; }
& .mf-facts td { padding: .1em 0; overflow-wrap: anywhere; }
& .mf-footnote { margin-top: .4em; font-size: .9em; opacity: .75; }
& .mf-warning { padding: .6em .9em; border-left: 4px solid #e09b1a; background: #e09b1a24; }
""".replace("&", ".medformula")

_LONG = 24  # only a text longer than this wraps in a table


def render(document: Document) -> str:
    """Return the document, with its style, as one element."""
    document = printable(document)
    title = [f"<h3>{_text(document.title)}</h3>"] if document.title else []
    opening = [f'<div class="{ROOT_CLASSES}">', f"<style>\n{STYLESHEET}</style>"]
    return "\n".join([*opening, *title, *map(_section, document.parts), "</div>"])


def fragment(part: Part) -> str:
    """Return one part, without the style; an empty string if it has nothing to show."""
    return "".join(map(_section, printable(Document("", (part,))).parts))


def _section(part: Part) -> str:
    kind = "code" if isinstance(part, Monospaced) else type(part).__name__.lower()
    title = _text(part.title)
    if isinstance(part, Notes) and part.warning:
        # The sign still marks a warning where the style has been stripped.
        kind, title = "warning", f"&#9888;&#65038; {title or 'Warning'}"
    heading = [f"<h4>{title}</h4>"] if title else []
    return "\n".join([f'<div class="mf-part mf-{kind}">', *heading, *_body(part), "</div>"])


def _body(part: Part) -> list[str]:
    match part:
        case Facts():
            rows = [
                f'<tr><th scope="row" align="left">{_text(label)}</th>'
                f'<td align="left">{_text(value)}</td></tr>'
                for label, value in part.items
            ]
            return ["<table><tbody>", *rows, "</tbody></table>"]
        case Table():
            return _table(part)
        case Paragraph():
            return [f"<p>{_text(part.text)}</p>"]
        case Monospaced():
            return ["<pre>" + "\n".join(map(_text, part.lines)) + "</pre>"]
        case Notes():
            return ["<ul>", *(f"<li>{_text(item)}</li>" for item in part.items), "</ul>"]


def _table(table: Table) -> list[str]:
    def row(cells: Sequence[str], heading: bool = False, bold: bool = False) -> str:
        markup = ""
        for position, cell in enumerate(cells):
            name = position < table.text_columns
            scope = "col" if heading else "row" if name and position == 0 else ""
            tag, attributes = ("th", f' scope="{scope}"') if scope else ("td", "")
            # An attribute, so that the alignment outlives a stripped style.
            attributes += ' align="left"' if name else ' align="right"'
            if len(cell) <= _LONG or (not name and is_numeric(cell)):
                attributes += ' class="mf-whole"'
            else:
                attributes += ' class="mf-long"'
            content = f"<strong>{_text(cell)}</strong>" if bold else _text(cell)
            markup += f"<{tag}{attributes}>{content}</{tag}>"
        return f"<tr>{markup}</tr>"

    return [
        '<div class="mf-scroll"><table>',
        f"<thead>{row(table.columns, heading=True)}</thead>",
        "<tbody>",
        *(row(cells, bold=position in table.emphasis) for position, cells in enumerate(table.rows)),
        "</tbody></table></div>",
        *([f'<p class="mf-footnote">{_text(table.footnote)}</p>'] if table.footnote else []),
    ]


def _text(text: str) -> str:
    # Pure ASCII reads the same whatever encoding the page is saved in or declares.
    return escape(text, quote=False).encode("ascii", "xmlcharrefreplace").decode()
