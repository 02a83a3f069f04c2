import pytest

from medformula.report.formats.document import (
    Document,
    Monospaced,
    Notes,
    Paragraph,
    Table,
    printable,
)


@pytest.mark.parametrize(
    "arguments", [((), ()), (("a", "b"), (("1",),)), (("a",), (), "title", 2)], ids=repr
)
def test_a_misshapen_table_is_refused(arguments):
    with pytest.raises(ValueError, match="columns"):
        Table(*arguments)


def test_control_characters_are_spelled_out_but_code_keeps_its_lines():
    parts = (Paragraph("a\nb\x1b[31m\u202e"), Notes(()), Monospaced(("a\n\tb",)))
    expected = (Paragraph(r"a\nb\x1b[31m\u202e"), Monospaced(("a", "    b")))
    assert printable(Document("", parts)).parts == expected
