import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from medformula import Model
from medformula.errors import DataError
from medformula.files import read_table

CLEAN = "id,dose,âge,bmi\n007,None,34,22.5\n012,low µ,51,\n105,null,47,-0.125\n"
TABS = CLEAN.replace(",", "\t")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "012", "105"],
        "dose": ["None", "low µ", "null"],
        "âge": [34, 51, 47],
        "bmi": [22.5, np.nan, -0.125],
    }
)
SAME = {
    "clean": CLEAN,
    "tabs": TABS,
    "semicolons": SEMICOLONS,
    "declared": "sep=;\r\n" + SEMICOLONS,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{name: TABS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": CLEAN.encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "title": "My study\n\n" + CLEAN,
    "title with commas": "My study, wave 2, 2024\n" + CLEAN,
    "padded title": "My study;;;\n;;;\n" + SEMICOLONS,
    "comment": "# made by a, b, c, d and e, f\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "commas after data only": CLEAN.replace("\n", ",\n").replace("bmi,", "bmi"),
    "padding": CLEAN.replace(",", "\xa0, ").replace("\n", " \n"),
    "minus sign": CLEAN.replace("-", "−"),
    "write.csv": '"","id","dose","âge","bmi"\n"1","007","None",34,22.5\n'
    '"2","012","low µ",51,NA\n"3","105","null",47,-0.125\n',
    "write.table": '"dose" "âge" "bmi"\n"007" "None" 34 22.5\n"012" "low µ" 51 NA\n'
    '"105" "null" 47 -0.125\n',
    "row names": TABS.removeprefix("id\t"),
    "empty corner": CLEAN.removeprefix("id"),
    **{gap: CLEAN.replace("51,", f"51,{gap}") for gap in ("NA", ".", "#N/A", " ", "NULL", ".a")},
}


@pytest.mark.parametrize("form", SAME)
def test_untidy_files_read_as_the_clean_one(saved, form):
    assert_frame_equal(read_table(saved(SAME[form])), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (",,\n,,\n", "only empty cells"),
        ("a,b\n", "no rows below the header"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04\x00", "Excel workbook"),
        (b"a,b\n1,\x00\x00", "zero bytes"),
        ("a,b\nŁódź,1\n".encode("cp1250"), "Line 2 .*'Łódź' in cp1250.*--encoding"),
        ("a,b\nрак,1\n".encode("cp1251"), "'рак' in cp1251"),
        ("a;b\nx;987\ny;1,234\n", "line 3, column 'b' has '1,234'.*1234 or 1.234.*--decimal"),
        ("a;b\nx;1.234\n", "could be 1.234 or 1234"),
        ("a\tb\nx\t1.234\ny\t987\n", "could be 1.234 or 1234"),
        (CLEAN + "106,low,3\n", "line 5 has 3 cells where the header on line 1 has 4"),
        (CLEAN + "106,low,high,3,\n", "line 5 has 5 cells"),
        ("id,age,bmi\n1,30,22,5\n2,30,23,5\n", "line 2 has 4 cells"),
        ("bmi\n22,5\n23,5\n", "line 2"),
        (CLEAN + "Total,,132,22\n", "line 5, column 'id' has 'Total'"),
        (CLEAN + "Source: our clinic,,,\n", "total or a note"),
        ("a,b,c\nx,1,2.5\ny,2,1\nz,3,1\n,6,4.5\n", "line 5 holds the sums"),
        (CLEAN + CLEAN, "line 5 repeats the header"),
        ("a,b\nkg,cm\n1,2\n3,4\n", "units or a second header"),
        ("x,1.5,2\ny,2.5,3\nz,1,4\n", "line 1 looks like data"),
        ("a,,c\n1,2,3\n", "column 2 has '2', but that column has no name"),
        ('a,b\n1,"x\n2,y\n', "line 2 opens a quote"),
        ('a,b,c\n1,",2\n2,",3\n', "line 2 opens a quote"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(saved, content, message):
    with pytest.raises(DataError, match=f"^Cannot read .*data.csv: .*{message}"):
        read_table(saved(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n0,5;1.234\n", "could be 1.234 or 1234"),
        ('a,b\n0.5,"1,234"\n', "could be 1234 or 1.234"),
        ("a;b\n1,5;2,5\n1,5;2.5\n", "line 3, column 'b' has '2.5'.*one mark"),
    ],
)
def test_doubtful_columns_stay_text_with_the_cause(saved, content, message):
    with pytest.warns(UserWarning, match=f"^'b' is kept as text.*data.csv: .*{message}"):
        assert isinstance(read_table(saved(content))["b"][0], str)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a;b\nx;987\ny;1,234\n", {"decimal": "."}, [987, 1234]),
        ("a;b\nx;987\ny;1,234\n", {"decimal": ","}, [987, 1.234]),
        ("a;b\nx;1.234,5\ny;2.000\n", {}, [1234.5, 2000]),
        ("a;b\nx;1 234,5\ny;1,5E-3\n", {}, [1234.5, 0.0015]),
        ("a;b\n0,5;1,234\n", {}, [1.234]),
        ("a\tb\nx\t1.234\ny\t2.500\n", {}, [1.234, 2.5]),
        ("a;b\n1;0,5\n2;<LOD\n3;1,5\n", {}, ["0.5", "<LOD", "1.5"]),
        ("a:b\n1:2\n", {"sep": ":"}, [2]),
        ("a\tb\n1\t2\n", {"sep": "tab"}, [2]),
        ("x,y\n\na,b\n1,2\n", {"header_row": 3}, [2]),
        ("a,b\n1,Łódź\n".encode("cp1250"), {"encoding": "cp1250"}, ["Łódź"]),
        ("a,b\n1,1.50\n2,7\n", {"text_columns": ["b"]}, ["1.50", "7"]),
        ("a,b\n1,None\n2,1\n3,2\n", {}, ["None", "1", "2"]),
        ("a,b\n1,12345678901234567891\n2,5\n", {}, ["12345678901234567891", "5"]),
        ("a,b\n1,1_2\n2,1_3\n", {}, ["1_2", "1_3"]),
        ("a,b\n1,2E3\n2,4E1\n", {}, ["2E3", "4E1"]),
        ("a,b\n1,TRUE\n2,FALSE\n", {}, [True, False]),
        ('a,b\n1,"two\nlines, ""quoted"""\n2,5" nail\n', {}, ['two\nlines, "quoted"', '5" nail']),
        ("b,a\nPartial,1\nPartial,2\nTotal,5\nTotal,4\n", {}, ["Partial"] * 2 + ["Total"] * 2),
    ],
)
def test_values(saved, content, options, values):
    assert read_table(saved(content), **options)["b"].tolist() == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "--sheet.* does not apply"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"encoding": "ascii"}, "line 1 is not valid ascii"),
        ({"sep": ";;"}, "cannot separate"),
        ({"decimal": ";"}, "not a decimal mark"),
        ({"header_row": 0}, "counts from 1"),
        ({"header_row": 9}, "past the end"),
        ({"text_columns": ["ID"]}, "no column 'ID'"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(DataError, match=message):
        read_table(saved(CLEAN), **options)


def test_bad_paths(tmp_path):
    cases = {
        tmp_path: "folder",
        tmp_path / "no.csv": "no such file",
        "file:///a.csv": "URL",
        3: "int",
    }
    for path, message in cases.items():
        with pytest.raises(DataError, match=message):
            read_table(path)


def test_names_are_kept(saved):
    frame = read_table(saved("x,x,\"met_3',5'-di (a)\",NA\n1,2,3,4\n"))
    assert list(frame) == ["x", "x", "met_3',5'-di (a)", "NA"]
    assert list(read_table(saved("id,101,102\na,0.5,1.5\nb,1,2\n"))) == ["id", "101", "102"]


def test_a_wide_table_is_exact_and_has_few_blocks(saved):
    numbers = np.random.default_rng(0).normal(size=(4, 200))
    columns = {}
    for at, column in enumerate(numbers.T):
        columns |= {f"x{at}": column, f"n{at}": [1, 5, 3, at + 10], f"g{at}": list("ABAB")}
    frame = read_table(saved(pd.DataFrame(columns).to_csv(index=False)))
    assert list(frame) == list(columns)
    assert (frame.filter(like="x").to_numpy() == numbers).all()
    assert frame._mgr.nblocks == 3


@pytest.mark.parametrize(
    "name", ["gastrectomy.csv.gz", "tcga_luad_rppa.csv.gz", "jobs.csv", "framing.csv", "tal_or.csv"]
)
def test_real_files_read_as_in_pandas(shared, real, name):
    assert_frame_equal(read_table(shared(f"data/{name}")), real(name), rtol=1e-14)


def test_accents_saved_apart_from_their_letters_make_no_difference(saved):
    def apart(text):
        return unicodedata.normalize("NFD", text)

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 3)), columns=["a", "âge", "y"])
    data = data.assign(id=[f"é{at}" for at in range(40)], état=["guéri", "décédé"] * 20)
    clean, other = (read_table(saved(f(data.to_csv(index=False)))) for f in (str, apart))
    assert_frame_equal(other, clean)
    block = pd.DataFrame(rng.normal(size=(40, 2)), data["id"].map(apart), ["m1", "m2"])
    lines = f"M ~ a + `{apart('âge')}`; y ~ a + M + âge"
    assert Model(lines, data=other.set_index("id"), groups={"M": block}).fit().nobs == 40
