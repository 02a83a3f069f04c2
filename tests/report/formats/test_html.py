import re
from xml.etree import ElementTree

from medformula.report.formats import html
from medformula.report.formats.document import Notes, Paragraph


def test_names_stay_text(everywhere, name):
    root = ElementTree.fromstring(html.render(everywhere(name)))
    plain = ElementTree.fromstring(html.render(everywhere("x")))
    assert [node.tag for node in root.iter()] == [node.tag for node in plain.iter()]
    assert sum((node.text or "").removeprefix("⚠\ufe0e ") == name for node in root.iter()) == 12
    assert {"tex2jax_ignore", "mathjax_ignore"} <= set(root.get("class").split())


def test_a_table_keeps_its_meaning_without_the_style(fit):
    table = ElementTree.fromstring(html.fragment(fit.parts[2])).find(".//table")
    assert tuple(th.text for th in table.findall("thead/tr/th")) == fit.parts[2].columns
    rows = table.findall("tbody/tr")
    assert tuple(tuple("".join(c.itertext()) for c in row) for row in rows) == fit.parts[2].rows
    assert [cell.get("align") for cell in rows[0]] == ["left"] + 4 * ["right"]
    assert [row.find(".//strong") is not None for row in rows] == [True, False, False]


def test_the_style_is_scoped_and_takes_its_text_colour_from_the_page():
    for selectors in re.findall(r"([^{}]+)\{", html.STYLESHEET):
        assert all(s.strip().startswith(".medformula") for s in selectors.split(","))
    assert set(re.findall(r"\scolor: (\S+);", html.STYLESHEET)) == {"inherit"}


def test_fragments():
    assert html.fragment(Notes(())) == ""
    assert "<p>&#946;\\n</p>" in html.fragment(Paragraph("β\n"))
