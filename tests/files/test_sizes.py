"""Large inputs give the same result as small ones, or a refusal that states the limit."""

import bz2
import gzip
import io
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import medformula as mf
from medformula.cli import main
from medformula.files import reading, source
from medformula.files.text import tall
from medformula.report.formats.excel import workbook

N = 700
RNG = np.random.default_rng(0)
TALL = pd.DataFrame(
    {
        "id": [f"S{k}" for k in range(N - 50)] + [f"{k:03}" for k in range(50)],
        "name": RNG.choice(["1,5-AG", 'a "b"', "NA", "é"], N),
        "code": [*range(100, N + 80), "007", *range(19)],
        "count": RNG.poisson(3, N),
        "x": np.where(RNG.random(N) < 0.1, np.nan, RNG.normal(size=N) * 1e-7),
        "ill": RNG.random(N) < 0.5,
    }
)
TEXT = TALL.to_csv(index=False, lineterminator="\n")


def with_line(line, text=TEXT):
    lines = text.split("\n")
    return "\n".join([*lines[:640], line, *lines[640:]])


REGULAR = {
    "plain": TEXT,
    "title": "Étude\n\n" + TEXT + "\n\n",
    "write.csv": TALL.set_axis(range(1, N + 1)).to_csv(quoting=2),
    "row names": TALL.set_index("id").to_csv(sep="\t", index_label=False),
    "commas": TALL.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
    "padded": TEXT.replace(",True", ", True "),
    "a word": with_line("T,b,1,2,<LOD,True"),
    "a code": with_line("T,b,1,?,?,True"),
    "a fault": with_line('T,b,1,2,"0,5",True'),
    "a point among commas": with_line(
        "T;b;1;2;0.5;True", TALL.to_csv(index=False, sep=";", decimal=",")
    ),
}
IRREGULAR = {
    "short row": with_line("T,b,1,2,0.5"),
    "long row": with_line("T,b,1,2,0.5,True,7"),
    "blank line": with_line(""),
    "empty row": with_line(",,,,,"),
    "second header": with_line(TEXT.partition("\n")[0]),
    "stray quote": with_line('T,"b,1,2,0.5,True'),
    "two lines": with_line('T,"b\nc",1,2,0.5,True'),
    "total": TEXT + "Total,,,2100,,\n",
}


@pytest.mark.filterwarnings("ignore:.*is kept as text")
@pytest.mark.parametrize("form", [*REGULAR, *IRREGULAR])
def test_tall_tables_read_as_short_ones_do(saved, monkeypatch, form):
    def read():
        try:
            return mf.read_table(path, na_values="?")
        except mf.DataError as error:
            return pd.DataFrame([str(error)])

    path, quick = saved((REGULAR | IRREGULAR)[form]), []
    expected = read()
    monkeypatch.setattr(tall, "FEWEST_ROWS", 620)
    monkeypatch.setattr(
        reading, "tall_table", lambda *given: quick.append(tall.tall_table(*given)) or quick[0]
    )
    assert_frame_equal(found := read(), expected, check_exact=True)
    assert found.attrs == expected.attrs
    assert any(quick) == (form in REGULAR)


def test_long_form_equals_a_pivot(saved):
    ids = [f"{k:03}" for k in range(120)]
    long = pd.DataFrame({"who": np.repeat(ids, 100), "what": np.tile(np.arange(100) + 7, 120)})
    long = long.assign(x=RNG.normal(size=len(long))).sample(frac=0.95, random_state=0)
    path = saved(long.to_csv(index=False))
    matrix = mf.read_matrix(path, ids, id="who", names="what", values="x")
    expected = long.pivot(index="who", columns="what", values="x").rename(columns=str)
    np.testing.assert_array_equal(matrix.loc[ids, expected.columns], expected)


def in_members(content):
    return b"".join(gzip.compress(content[at : at + 999]) for at in range(0, len(content), 999))


@pytest.mark.parametrize("pack", [in_members, bz2.compress, lzma.compress])
def test_packed_files(saved, pack):
    packed = pack(TEXT.encode())
    assert_frame_equal(mf.read_table(saved(packed, "a.csv.bgz")), mf.read_table(saved(TEXT)))
    with pytest.raises(mf.DataError, match="cut short"):
        mf.read_table(saved(packed[:-9]))


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(source, "memory_limit", lambda: 4e7)


def test_a_small_file_that_holds_too_much(saved, little_memory, capsys):
    path = saved(gzip.compress(b"0" * 10**6) * 5000, "big.csv.gz")
    with pytest.raises(MemoryError, match=r"big.csv.gz: .* 0.01 GB.* quarter .* Save only"):
        mf.read_table(path)
    assert main(["fit", str(path), "m ~ a; y ~ a + m"]) == 2
    assert "big.csv.gz: unpacked, it is over the limit" in capsys.readouterr().err


def test_a_sparse_matrix_that_would_not_fit(tmp_path, little_memory):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    (whole := anndata.AnnData(csr_matrix((3000, 2000)))).write_h5ad(tmp_path / "big.h5ad")
    with pytest.raises(mf.DataError, match=r"big.h5ad: its 3,000 × 2,000 values .* half of"):
        mf.read_matrix(tmp_path / "big.h5ad", ())
    with pytest.raises(mf.DataError, match="AnnData: its 3,000 × 2,000 values"):
        mf.Model("M ~ a; y ~ a + M", data=whole)


def test_the_limit_follows_a_cap_on_the_process(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (123_456, -1))
    assert source.memory_limit() == 123_456


@pytest.mark.filterwarnings("error:constrained_layout")
def test_long_labels_are_cut_short_in_pictures_alone():
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    label = "Start " + "word " * 8000 + "end"
    data = mf.example_data().iloc[:, :10]
    labels = dict.fromkeys(["smoking", "fev1", "cg00001"], label)
    lines = "M = starts_with('cg'); M ~ smoking; fev1 ~ smoking + M"
    result = mf.Model(lines, data=data, labels=labels).fit()
    for plot in (result.plot_paths, result.plot_effects):
        axes = plot(ax=Figure((8, 6)).subplots())
        texts = [text.get_text() for text in axes.figure.findobj(Text)]
        assert max(map(len, texts)) < 500
        assert any("…" in text and "end" in text for text in texts)
    assert label in result.summary().as_html()


def test_a_name_like_markup_stays_text_in_a_workbook():
    content = workbook({"a": pd.DataFrame({"name": ["<r>A & B</r>"]})})
    assert openpyxl.load_workbook(io.BytesIO(content)).active["A2"].value == "<r>A & B</r>"
