"""An article as one HTML page, in ASCII, that needs no other file."""

import base64
from html import escape

from medformula.report.formats.document import Article, Figure, Part, printable_parts, spelled_out
from medformula.report.formats.html import ROOT_CLASSES, STYLESHEET, fragment

_PIXELS = 105  # to the inch on the page, which makes the plots' type about as large as the text

# The images are black on white, fit to save and reuse. On a dark screen a filter turns their white
# into exactly the page's background.
_SHEET = """\
html { background: #fff; color: #1c1c1c; font: 15px system-ui, "Segoe UI", Arial, sans-serif; }
body { max-width: 54em; margin: 2.5em auto; padding: 0 1.2em; }
h1 { margin: 0 0 .8em; font-size: 1.7em; line-height: 1.2; }
h2 { margin: 1.8em 0 .8em; padding-bottom: .25em; font-size: 1.25em;
  border-bottom: 2px solid #4a90c2; }
li { margin-bottom: .25em; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; height: auto; }
figcaption { margin-top: .5em; font-size: .9em; opacity: .75; }
@media screen and (prefers-color-scheme: dark) {
  html { background: #1a1a1a; color: #e4e4e4; }
  img { filter: invert(.9) hue-rotate(180deg); }
}
@media print {
  html { font-size: 10pt; }
  body { max-width: none; margin: 0; }
  h2, h4 { break-after: avoid; }
  figure, .mf-table, .mf-facts, .mf-warning, li { break-inside: avoid; }
  img { max-height: 22cm; object-fit: contain; zoom: .8; }
  .medformula .mf-scroll { overflow: visible; }
}
"""


def render(article: Article) -> str:
    title, body = escape(spelled_out(article.title)), []
    for name, parts in article.sections.items():
        heading = [f"<h2>{name}</h2>"] if name else []
        body += ["<section>", *heading, *map(_part, printable_parts(parts)), "</section>"]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta name="color-scheme" content="light dark">',
        f"<title>{title}</title>",
        f"<style>\n{STYLESHEET}{_SHEET}</style></head>",
        f'<body><main class="{ROOT_CLASSES}">',
        f"<h1>{title}</h1>",
        *body,
        "</main></body></html>\n",
    ]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def _part(part: Part | Figure) -> str:
    if not isinstance(part, Figure):
        return fragment(part)
    source = base64.b64encode(part.png).decode()
    return (
        f'<figure><img alt="{escape(part.caption.partition(". ")[0])}" '
        f'width="{part.inches * _PIXELS:.0f}" src="data:image/png;base64,{source}">'
        f"<figcaption>{escape(part.caption)}</figcaption></figure>"
    )
