import random

import pytest
from rich.cells import cell_len

from medformula.report.formats import text
from medformula.report.formats.document import Document, Table


def test_layout():
    table = Table(("Effect", "Estimate"), (("Indirect", "-1.91"), ("Total", "12.00")), "Effects")
    assert text.render(Document("Fit", (table,)), width=24).splitlines() == [
        "Fit",
        "========================",
        "Effects",
        "Effect    Estimate",
        "------------------",
        "Indirect     -1.91",
        "Total        12.00",
        "------------------",
    ]


def test_names_appear_as_typed(everywhere, name):
    baseline = text.render(everywhere("@"))
    assert text.render(everywhere(name)).count(name) >= baseline.count("@") == 12


@pytest.mark.parametrize("width", [24, 50, 80])
def test_long_text_wraps_and_loses_nothing(everywhere, width):
    rng = random.Random(width)
    for _ in range(30):
        name = "".join(rng.choices("Z中_- ", [20, 10, 1, 1, 1], k=rng.randrange(200)))
        result = text.render(everywhere(name), width)
        assert max(map(cell_len, result.splitlines())) <= width
        assert [result.count(c) for c in "Z中_"] == [12 * name.count(c) for c in "Z中_"]


@pytest.mark.parametrize("width", [40, 80])
def test_a_wide_table_is_split_with_its_numbers_whole(comparison, width):
    result = text.render(comparison, width)
    assert max(map(len, result.splitlines())) <= width
    assert result.count("95% interval") > 1
    for row in comparison.parts[0].rows[:2]:
        assert all(result.count(cell) == 1 for cell in row[1:])


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_what_an_encoding_lacks_is_spelled_out_before_the_layout(fit, encoding):
    result = text.render(fit, encoding=encoding)
    result.encode(encoding)
    assert "group -> 418" in result
    assert "p-value" in result
    assert "beta" in result
    assert max(map(len, result.splitlines())) <= 80
