"""The field's own files give the result of a tidy one."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import medformula as mf
from medformula.cli import main
from tests.conftest import SHARED

LINES = "M ~ a + age; y ~ a + M + age"
RNG = np.random.default_rng(0)
IDS = [f"S-{k:02}" for k in range(24)]
PEOPLE = pd.DataFrame(
    {"a": np.arange(24) % 2, "age": RNG.integers(30, 70, 24), "y": RNG.normal(size=24)}, IDS
)
MATRIX = pd.DataFrame(RNG.random((24, 4)).round(4), IDS, ["K", "NA", "Größe", "Total fat"])
EXPECTED = mf.Model(LINES, data=PEOPLE, groups={"M": MATRIX}).fit().params


def series():
    top = [["!Series_title", 'An "unclosed, quote'], ["!Sample_geo_accession", *IDS]]
    cells = np.array([[f"{name}: {value}" for value in PEOPLE[name]] for name in PEOPLE])
    cells[:, 0] = cells[::-1, 0]  # GEO does not keep a key to one line
    top += [["!Sample_characteristics_ch1", *row] for row in cells]
    return [*top, ["!series_matrix_table_begin"], *across("ID_REF"), ["!series_matrix_table_end"]]


def across(corner, header="{}"):
    return [[corner, *map(header.format, IDS)], *([name, *MATRIX[name]] for name in MATRIX)]


LONG = [["id", "Assay", "NPX"], *([*key, value] for key, value in MATRIX.stack().items())]
LAYOUTS = {
    "series": (series(), {}),
    "long": (LONG, {"names": "Assay", "values": "NPX"}),
    "prefix": (across("Protein", "LFQ intensity {}"), {"prefix": "LFQ intensity"}),
    "numbered": ([[k or "X", *row] for k, row in enumerate(across("name"))], {}),
    "dots": ([[str(c).replace("S-", "S.") for c in row] for row in across("")], {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("sep", "end", "encoding"),
    [("\t", "\n", "utf-8"), (",", "\r\n", "utf-8-sig"), (";", "\r", "utf-16")],
)
def test_layouts_read_alike_however_saved(saved, layout, sep, end, encoding):
    rows, options = LAYOUTS[layout]
    path = saved(end.join(sep.join(map(str, row)) for row in rows).encode(encoding))
    people = mf.read_table(path).set_index("id") if layout == "series" else PEOPLE
    matrix = mf.read_matrix(path, people.index, **options)
    assert list(matrix) == list(MATRIX)
    result = mf.Model(LINES, data=people, groups={"M": matrix}).fit()
    np.testing.assert_allclose(result.params, EXPECTED)
    assert any("R had renamed" in note for note in result.notes) == (layout == "dots")


def test_a_series_that_is_cut_short(saved):
    with pytest.raises(mf.DataError, match="cut short"):
        mf.read_matrix(saved("\n".join("\t".join(map(str, r)) for r in series()[:-2])), IDS)


def test_long_form_with_two_values_for_one_cell(saved):
    path = saved("\n".join(",".join(map(str, row)) for row in [*LONG, LONG[1]]))
    with pytest.raises(mf.DataError, match="'S-00' has several values of 'K'"):
        mf.read_matrix(path, IDS, names="Assay", values="NPX")


def test_missing_value_codes(saved):
    table = mf.read_table(saved("x,z\n1,u\n?,v\n-9.0,?\n4,u\n"), na_values=["?", -9])
    np.testing.assert_array_equal(table["x"], [1, np.nan, np.nan, 4])
    assert table["z"].isna().tolist() == [False, False, True, False]


def test_r_keeps_levels_in_order_and_asks_which_object(tmp_path):
    frame = pd.DataFrame({"g": pd.Categorical(list("lhl"), list("lh")), "x": [1.5, np.nan, 2]})
    rdata.write_rda(path := tmp_path / "two.RData", {"one": frame, "other": frame})
    with pytest.raises(mf.DataError, match="sheet='one'"):
        mf.read_table(path)
    table = mf.read_table(path, sheet="other")
    assert list(table["g"].cat.categories) == ["l", "h"]
    np.testing.assert_array_equal(table["x"], frame["x"])


@pytest.mark.parametrize("kind", ["rds", "rda"])
def test_r_labels_read_as_those_of_stata_do(tmp_path, kind):
    def attach(node, **attributes):
        node.attributes = to_r().convert_to_r_attributes(attributes)
        node.info.attributes = True

    to_r = rdata.conversion.ConverterFromPythonToR
    frame = pd.DataFrame({"smoking": [2.0, 1.0, np.nan, 3.0], "fev": [1.5, 2.5, 3.5, 4.5]})
    whole = to_r().convert_to_r_data(frame if kind == "rds" else {"d": frame}, file_type=kind)
    smoking, fev = (whole.object if kind == "rds" else whole.object.value[0]).value
    attach(smoking, labels=np.arange(1.0, 4), **{"class": np.array(["haven_labelled", "double"])})
    attach(smoking.attributes.value[0], names=np.array(["never", "former", "current"]))
    smoking.info.object = True
    attach(fev, label="FEV₁ (L)")
    rdata.unparser.unparse_file(path := tmp_path / f"a.{kind}", whole, file_type=kind)
    table = mf.read_table(path)
    assert list(table["smoking"].cat.categories) == ["never", "former", "current"]
    assert table["smoking"].cat.codes.tolist() == [1, 0, -1, 2]
    assert table.attrs["labels"] == {"fev": "FEV₁ (L)"}


def test_a_files_labels_are_the_default(tmp_path):
    data = PEOPLE.assign(m=MATRIX["K"])
    pyreadstat.write_dta(data, path := str(tmp_path / "a.dta"), column_labels={"y": "FEV1 (L)"})
    model = mf.Model("m ~ a; y ~ a + m", data=mf.read_table(path))
    assert "on FEV1 (L)" in str(model.fit())
    assert "of Smoking on FEV1 (L)" in str(model.update(labels={"a": "Smoking"}).fit())


@pytest.mark.parametrize("is_sparse", [False, True])
def test_anndata(tmp_path, capsys, is_sparse):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    values = csr_matrix(MATRIX) if is_sparse else MATRIX.to_numpy()
    whole = anndata.AnnData(values, PEOPLE.copy(), pd.DataFrame(index=list(MATRIX)))
    model = mf.Model(LINES, data=whole)
    np.testing.assert_allclose(model.fit().params, EXPECTED)
    assert model.update(data=whole[:20]).fit().nobs == 20
    assert mf.Model("M = mediators - K", LINES, data=whole).fit().n_mediators == 3
    whole.write_h5ad(path := tmp_path / "a.h5ad")
    assert main(["fit", str(path), LINES, "--format", "json"]) == 0
    effects = json.loads(capsys.readouterr().out)["effects"]
    np.testing.assert_allclose([row["estimate"] for row in effects], EXPECTED)


@pytest.fixture
def run(monkeypatch, capsys):
    if not (SHARED / "cases" / "files" / "model.txt").exists():
        pytest.skip("The sample files are absent.")
    monkeypatch.chdir(SHARED / "cases" / "files")

    def run(data, mediators, *more, command="fit"):
        words = [command, data, "--model", "model.txt", "--id", "id", "--mediators", mediators]
        code, (out, error) = main([*words, "--format", "json", *more]), capsys.readouterr()
        return error if code else json.loads(out)

    return run


@pytest.mark.parametrize(
    "words",
    [
        *(f"{d} beta.csv" for d in ("cbio_clinical.txt", "qiime_metadata.tsv", "pheno.RData")),
        "pheno.rds beta.rds",
        "pheno.csv rownumber_column_then_names.csv",
        "pheno.csv feature_called_NA.csv",
        "pheno.csv geo_series_matrix.txt",
        "pheno.csv geo_detection_pval.txt",
        "pheno.csv matrix_repeated_symbol.txt",
        "pheno.csv metabolites_total_cholesterol.csv",
        "pheno.csv olink_long.csv --names Assay --values NPX",
        "cbio_clinical.txt beta.csv --data-header-row 5",
        "pheno_dashes.csv beta_dots.csv",
        "pheno_sample_name.csv r_subjects_in_rows.txt --id Sample_Name",
    ],
)
def test_sample_files(run, words):
    assert run(*words.split())["effects"][0]["estimate"] == pytest.approx(-0.147067, abs=5e-7)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("fit cbio_not_available.txt beta.csv", ["--na-values", "[Not Available]"]),
        ("fit pheno.csv proteinGroups.txt", ["--prefix", "LFQ intensity"]),
        ("scan pheno.csv beta.csv --sets cp1251.gmt", ["--sets-encoding", "cp1251"]),
        (
            "scan pheno.csv beta.csv --sets genes.gmt --mapping illumina_manifest.csv",
            ["--gene-column", "UCSC_RefGene_Name"],
        ),
    ],
)
def test_errors_name_the_flag_that_mends_them(run, words, remedy):
    command, *given = words.split()
    error = run(*given, command=command)
    assert remedy[0] in error
    assert "pandas" not in error
    assert run(*given, *remedy, command=command)["format_version"] == 1


def test_numbers_that_name_both_features_and_subjects(saved):
    text = "{},1,2,3\n3,0.5,0.25,0.75\n1,1.5,1.25,1.75\n2,2.5,2.25,2.75\n"
    assert mf.read_matrix(saved(text.format("gene")), [1, 2, 3]).loc["2", "3"] == 0.25
    with pytest.raises(mf.DataError, match="both its headers"):
        mf.read_matrix(saved(text.format("id")), [1, 2, 3])
