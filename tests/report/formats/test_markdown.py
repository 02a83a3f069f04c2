from xml.etree import ElementTree

from markdown_it import MarkdownIt

from medformula.report.formats import markdown


def rendered(document):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return ElementTree.fromstring(f"<div>{parser.render(markdown.render(document))}</div>")


def test_names_stay_text(everywhere, name):
    root, plain = rendered(everywhere(name)), rendered(everywhere("@"))
    assert [n.tag for n in root.iter() if n.tag != "span"] == [n.tag for n in plain.iter()]
    assert "".join(root.itertext()) == "".join(plain.itertext()).replace("@", name)


def test_emoji_and_maths_are_split_across_elements(everywhere):
    root = rendered(everywhere(":smile: $x$"))
    assert list(root.find("h3").itertext()) == [":", "smile: ", "$", "x", "$"]


def test_a_table_keeps_its_cells_alignment_and_emphasis(fit):
    rows = rendered(fit).findall("table[1]/tbody/tr")
    assert tuple(tuple("".join(c.itertext()) for c in row) for row in rows) == fit.parts[2].rows
    assert [cell.get("style") for cell in rows[0][:2]] == ["text-align:left", "text-align:right"]
    assert [row.find(".//strong") is not None for row in rows] == [True, False, False]
