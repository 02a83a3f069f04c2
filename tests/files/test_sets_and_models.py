import gzip

import pytest

from medformula.errors import DataError
from medformula.files import read_gmt, read_model

GMT = "EMPTY\t\nA\tfirst set\tp1\tcafé\tp1\nB\t\tp2\tp1\n"
MODEL = "M = starts_with(\"cg\") - contains('7') - `a–b’s`  # “café”\nM ~ x\n"


@pytest.mark.parametrize(
    "content",
    [
        GMT,
        gzip.compress(GMT.encode(), mtime=0),
        *(GMT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        GMT.replace("\n", "\t\t\r\n\r\n"),
        GMT.replace("\t", "\xa0\t "),
        GMT.replace("p1", '"p1"'),
        GMT.replace("\t", ","),
        GMT.replace("\t", ";"),
        "My sets, version 2\t\t\nName\tDescription\tMembers\n" + GMT,
        GMT + "B\tagain\tp1\tp2\n",
    ],
)
def test_untidy_sets_read_as_clean_ones(saved, content):
    assert read_gmt(saved(content)) == {"EMPTY": [], "A": ["p1", "café"], "B": ["p2", "p1"]}


def test_members_may_hold_commas(saved):
    assert read_gmt(saved("A\t\t3',5'-x\t\"1,2-y\"\n")) == {"A": ["3',5'-x", "1,2-y"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GMT + "A\t\tp9\n", "'A' has different members on lines 2 and 4"),
        (GMT + "C,about,p1\n", "line 4 has no tab"),
        (GMT + "\tabout\tp1\n", "line 4 has no set name"),
        (GMT + 'C\t"about\tp1\n', "line 4 opens a quote"),
        ("A about p1 p2\n", "no set has members"),
    ],
)
def test_doubtful_sets_are_refused(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_gmt(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        *(MODEL.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        MODEL.replace("\n", "\r\n").replace(" ", "\xa0"),
        MODEL.replace('"cg"', "“cg”").replace("'7'", "‘7’").replace(" - ", " – "),
    ],
)
def test_models_are_mended_outside_names(saved, content):
    assert read_model(saved(content)) == MODEL


def test_a_word_processors_own_format_is_refused(saved):
    with pytest.raises(DataError, match="rich text"):
        read_model(saved(r"{\rtf1 M ~ x}"))
