"""Formats that announce themselves are read by their own rules."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import medformula as mf
from medformula.cli import main
from tests.files import vendors

IDS = [f"S{k}" for k in range(12)]
RNG = np.random.default_rng(0)
MATRIX = pd.DataFrame(RNG.random((12, 3)).round(4), IDS, ["IL6", "NA", "Total-C"])
PEOPLE = pd.DataFrame({"a": np.arange(12) % 2, "y": RNG.normal(size=12).round(3)}, IDS)
LINES = "M ~ a; y ~ a + M"


def notes_of(matrix):
    return " ".join(mf.Model(LINES, data=PEOPLE, groups={"M": matrix}).fit().notes)


@pytest.mark.parametrize("name", vendors.WRITERS)
def test_features_have_their_own_names(tmp_path, name):
    vendors.WRITERS[name](MATRIX, path := tmp_path / name)
    matrix = mf.read_matrix(path, IDS, names="Target" if "soma" in name else None)
    assert matrix.loc[IDS].to_dict() == MATRIX.to_dict()
    assert len(matrix) == len(IDS)


@pytest.mark.parametrize(
    ("name", "columns", "rows", "words"),
    [
        ("somascan.adat", "PlateId Subarray SampleId SampleType 11-1", 12, "(Calibrator)"),
        ("olink wide.csv", "SampleID Plate ID QC Warning QC Deviation from median IL6", 14, "Inc"),
        ("nightingale.xlsx", "sampleid Low glucose High lactate IL6", 13, "such as pool"),
        ("nightingale sheets.xlsx", "Sample id IL6", 12, ""),
    ],
)
def test_the_table_has_samples_and_assays_and_controls_get_a_note(
    tmp_path, name, columns, rows, words
):
    vendors.WRITERS[name](MATRIX, path := tmp_path / name)
    table = mf.read_table(path)
    assert (" ".join(table.columns[:-2]), len(table)) == (columns, rows)
    np.testing.assert_array_equal(table.iloc[:12, -3:], MATRIX)
    assert table.iloc[12:, -3:].isna().all(axis=None)
    assert words in notes_of(mf.read_matrix(path, IDS))


@pytest.mark.parametrize("write", [vendors.olink_wide, vendors.nightingale])
def test_a_sheet_with_a_margin_and_a_column_of_remarks(tmp_path, write):
    write(MATRIX, path := tmp_path / "a.xlsx")
    sheet = pd.read_excel(path, header=None, keep_default_na=False).assign(remarks="checked")
    sheet.to_excel(path, header=False, index=False, startrow=2, startcol=2)
    assert mf.read_matrix(path, IDS).to_dict() == MATRIX.to_dict()


def test_somascan_shows_its_targets_and_can_be_the_only_file(tmp_path, capsys):
    vendors.somascan(MATRIX, path := tmp_path / "a.adat")
    assert (
        main(["fit", str(path), "M = mediators - `11-1`; M ~ Subarray; `11-1` ~ Subarray + M"]) == 0
    )
    shown = " ".join(capsys.readouterr().out.split())
    assert "Effects of Subarray on IL6 (11-1)" in shown
    assert "Left out 2 control samples (Calibrator)" in shown
    assert "1 assay marked as controls or not in use (Spuriomer)" in shown
    with pytest.raises(mf.DataError, match="'SeqId', 'Target' and 'Type'"):
        mf.read_matrix(path, IDS, names="Gene")


@pytest.mark.parametrize("name", ["somascan.adat", "olink wide.csv"])
def test_a_row_that_is_cut_short_or_has_slipped(tmp_path, saved, name):
    vendors.WRITERS[name](MATRIX, path := tmp_path / name)
    text, cell = path.read_text(), str(MATRIX.iloc[5, 1])
    sep = text[text.index(cell) - 1]
    for changed in (text[: text.index(cell) + 3], text.replace(cell, f"1{sep}{cell}")):
        with pytest.raises(mf.DataError, match="cells where the rows above"):
            mf.read_matrix(saved(changed), IDS)


@pytest.mark.parametrize("write", [vendors.olink_wide, vendors.olink_long])
def test_a_protein_on_two_of_olinks_panels(tmp_path, write):
    write(MATRIX.set_axis(["IL6", "TNF", "IL6"], axis=1), path := tmp_path / "a.csv")
    matrix = mf.read_matrix(path, IDS).loc[IDS]
    assert list(matrix) == ["IL6", "TNF", "IL6_2"]
    np.testing.assert_array_equal(matrix, MATRIX)
    assert "CONTROL" in notes_of(matrix)
    assert list(mf.read_matrix(path, IDS, names="OlinkID")) == ["OID00", "OID01", "OID02"]


def test_long_form_names_the_column_that_tells_features_apart(saved):
    rows = [f"{id},TP53,{probe},{k}.5" for k, id in enumerate(IDS) for probe in ("p1", "p2")]
    path = saved("\n".join(["id,gene,probe,x", *rows]))
    with pytest.raises(mf.DataError, match=r"names='gene'.*values='x'"):
        mf.read_matrix(path, IDS)
    with pytest.raises(mf.DataError, match="names='probe'"):
        mf.read_matrix(path, IDS, names="gene", values="x")
    assert mf.read_matrix(path, IDS, names="probe", values="x").loc["S3", "p2"] == 3.5


def test_an_ordinary_table_with_sample_ids_is_no_vendors(saved):
    table = mf.read_table(saved("Sample ID,sex,site\n,m,TAG\nS1,f,b\nS2,m,c\n"))
    assert table["site"].tolist() == ["TAG", "b", "c"]


def test_several_rows_of_an_unknown_vendor_are_not_taken_for_subjects(saved):
    rows = ["Panel,A,A,A", "Protein,IL6,TNF,IL8", "Code,c1,c2,c3", MATRIX.to_csv(header=False)]
    with pytest.raises(mf.DataError, match=r"lines 2 to 3 .* header_row=3"):
        mf.read_matrix(path := saved("\n".join(rows)), IDS)
    assert list(mf.read_matrix(path, IDS, header_row=3)) == ["c1", "c2", "c3"]


def series(*lines, table=("ID_REF\tG1\tG2", "p\t0.5\t1.5")):
    ends = "!series_matrix_table_begin", *table, "!series_matrix_table_end"
    return "\n".join(["!Sample_geo_accession\tG1\tG2", *lines, *ends])


def test_geo_has_a_column_for_each_channel_and_the_source(saved):
    lines = [
        "!Sample_source_name_ch1\tsmoker: blood\tnever",
        "!Sample_characteristics_ch1\tage: 40\tage: 45",
        "!Sample_characteristics_ch1\tcells: 50%\tsex: f",
        "!Sample_characteristics_ch2\tage: 35\tage: 36",
    ]
    table = mf.read_table(saved(series(*lines))).fillna("")
    assert table.to_dict("list") == {
        "id": ["G1", "G2"],
        "source": ["smoker: blood", "never"],
        "age_ch1": [40, 45],
        "cells": ["50%", ""],
        "sex": ["", "f"],
        "age_ch2": [35, 36],
    }
    own = mf.read_table(
        saved(series(lines[0], "!Sample_characteristics_ch1\tsource: a\tsource: b"))
    )
    assert (own["source"][0], own["source_name"][1]) == ("a", "never")


def test_a_series_without_values_still_gives_its_subjects(saved):
    path = saved(series("!Sample_title\tu\tv", table=["ID_REF\tG1\tG2"]))
    assert mf.read_table(path)["title"].tolist() == ["u", "v"]
    with pytest.raises(mf.DataError, match="supplementary file"):
        mf.read_matrix(path, ["G1"])


def test_a_series_is_paired_on_its_titles_if_asked(saved):
    matrix = mf.read_matrix(saved(series("!Sample_title\tu\tv")), ["v", "u"], id="title")
    assert matrix["p"].to_dict() == {"u": 0.5, "v": 1.5}


@pytest.mark.parametrize("body", ["P1\t\t[Not Available]\nP2\tx\t31.5\n", "P1\ty\t\nP2\tx\t\n"])
def test_cbioportal_whatever_its_first_row(saved, body):
    top = "#Patient\tStatus\tMonths\n#Id\tVital\tOf follow-up\n#STRING\tSTRING\tNUMBER\n#1\t1\t1\n"
    table = mf.read_table(saved(top + "PATIENT_ID\tOS_STATUS\tOS_MONTHS\n" + body))
    assert table["PATIENT_ID"].tolist() == ["P1", "P2"]
    assert np.isnan(table["OS_MONTHS"][0])


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_members(tmp_path, saved, version):
    parts = []
    for name, frame in (("DEMO", PEOPLE), ("LAB", MATRIX[["IL6"]][:5])):
        pyreadstat.write_xport(frame, tmp_path / "a", table_name=name, file_format_version=version)
        parts.append((tmp_path / "a").read_bytes())
    path = saved(parts[0] + parts[1][240:], "two.xpt")
    with pytest.raises(mf.DataError, match=r"'DEMO' and 'LAB'.*sheet='DEMO'"):
        mf.read_table(path)
    np.testing.assert_allclose(mf.read_table(path, sheet="DEMO"), PEOPLE)
    np.testing.assert_allclose(mf.read_table(path, sheet="LAB"), MATRIX[["IL6"]][:5])


def test_anndata_without_x(tmp_path):
    anndata = pytest.importorskip("anndata")
    whole = anndata.AnnData(obs=PEOPLE, var=MATRIX.T[[]], layers={"counts": MATRIX.to_numpy()})
    whole.write_h5ad(path := tmp_path / "a.h5ad")
    with pytest.raises(mf.DataError, match="layers are 'counts'"):
        mf.Model(LINES, data=whole)
    with pytest.raises(mf.DataError, match=r"layers 'counts'.*values='counts'"):
        mf.read_matrix(path, IDS)
    assert mf.read_matrix(path, IDS, values="counts").to_dict() == MATRIX.to_dict()


FAULTS = {
    "percentages": ([f"{k}%" for k in range(12)], "formatted number"),
    "brackets": (["(0.25)", *["0.5", "1.5"] * 5, "1"], "formatted number"),
    "thousands": (["1,234", *map(str, range(11))], "could be 1234 or 1.234"),
    "another mark": (["0,5", *["1.5"] * 11], "one mark"),
}


@pytest.mark.filterwarnings("ignore:.*is kept as text")
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_stops_only_a_model_that_uses_its_column(saved, capsys, name):
    cells, words = FAULTS[name]
    path = saved(PEOPLE.assign(m=MATRIX["IL6"], odd=cells).to_csv())
    data, lines = mf.read_table(path), "m ~ a; y ~ a + m"
    assert data["odd"].tolist() == cells
    model = mf.Model(lines, data=data)
    assert main(["fit", str(path), lines, "--format", "json"]) == 0
    effects = json.loads(capsys.readouterr().out)["effects"]
    assert effects[0]["estimate"] == model.fit().params.iloc[0]
    with pytest.raises(mf.DataError, match=words):
        model.update("y ~ a + m + odd")
    assert main(["fit", str(path), lines + " + odd"]) == 2
    assert words in capsys.readouterr().err
    data["odd"] = np.arange(12.0)
    assert mf.Model(lines + " + odd", data=data).fit().nobs == 12


def test_a_doubtful_number_is_no_mediator_or_weight(saved):
    text = PEOPLE.assign(m=1.5, odd="1.234").to_csv(sep=";", decimal=",")
    with pytest.warns(UserWarning, match="'odd' is kept as text"):
        data = mf.read_table(path := saved(text))
    for lines, options in (
        ("odd ~ a; y ~ a + odd", {}),
        ("m ~ a; y ~ a + m", {"weights": "odd"}),
        (LINES, {"groups": {"M": mf.read_matrix(path, IDS)[["odd"]]}}),
    ):
        with pytest.raises(mf.DataError, match=r"could be 1\.234 or 1234"):
            mf.Model(lines, data=data.set_index("id"), **options)
    with pytest.raises(mf.DataError, match=r"column 'S1' has '2\.5'"):
        mf.read_matrix(saved("gene;S0;S1\ng;0,5;1,5\nh;1,5;2.5\n"), IDS)


def test_remarks_in_a_nameless_column_are_kept(saved):
    assert mf.read_table(saved("a,b,\n1,2,\n3,4,redrawn\n"))["unnamed_3"][1] == "redrawn"
