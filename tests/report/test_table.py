import pickle

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from medformula.cli import main

LINES = "cg00057 ~ smoking + age + sex; fev1 ~ smoking + cg00057 + covariates"
LABELS = {"smoking": "=1+1 & <b>" + " very long" * 9, "fev1": "FEV₁ (L)", "age": "Age (years)"}


@pytest.fixture(scope="module")
def data():
    return mf.example_data()


@pytest.fixture(scope="module")
def fitted(data):
    return mf.Model(LINES, data=data, labels=LABELS).fit()


def test_word_has_the_rounded_effects(fitted, tmp_path):
    fitted.table(digits=2).save(tmp_path / "t.docx")
    file = docx.Document(tmp_path / "t.docx")
    cells = [cell.text.replace("−", "-") for cell in file.tables[0].columns[1].cells[1:4]]
    assert list(map(float, cells)) == list(fitted.params.round(2))
    assert LABELS["smoking"] in file.paragraphs[0].text


def test_excel_has_numbers_and_no_formula(fitted, tmp_path):
    mf.compare({"=SUM(A1)": fitted, "b": fitted}).table(digits=3).save(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A3"].value, sheet["A3"].data_type) == ("=SUM(A1)", "s")
    assert sheet["C3"].value == round(fitted.params.iloc[0], 3)


def test_latex_is_one_tabular_however_long_the_terms(fitted, data):
    lines = LINES.replace("covariates", "age + sex")
    several = mf.Model(lines, exposure=["smoking", "age"], data=data, labels=LABELS).fit()
    for table in (several.table(), mf.compare([fitted, several] * 8).table()):
        assert table.as_latex().count(r"\begin{tabular}") == 1
        assert pickle.loads(pickle.dumps(table)).as_latex() == table.as_latex()


def test_bad_options(fitted, tmp_path):
    with pytest.raises(mf.DataError, match="docx"):
        fitted.table().save(tmp_path / "t.pdf")
    with pytest.raises(mf.MedformulaError, match="digits"):
        fitted.table(digits=-1)


def test_labels_reach_plots_and_the_report_but_not_the_frames(fitted, data):
    assert "FEV₁ (L)" in fitted.plot_mediators().get_ylabel()
    page = pickle.loads(pickle.dumps(fitted)).report(sensitivity=False)
    assert "Age (years)" in page
    assert "<b> very" not in page
    assert f"{data['age'].mean():.2f}" in page
    assert fitted.tidy().equals(mf.Model(LINES, data=data).fit().tidy())


def test_single_mediators_have_the_intervals_of_two_regressions(fitted, data):
    row = fitted.mediators(test=True, alpha=0.1).iloc[0]
    first, second = (
        smf.ols(f"{left} + age + sex", data).fit().conf_int(0.1)
        for left in ("cg00057 ~ smoking", "fev1 ~ smoking + cg00057")
    )
    np.testing.assert_allclose(list(row[["beta_conf_low", "beta_conf_high"]]), first.iloc[1])
    ends = list(row[["theta_conf_low", "theta_conf_high"]])
    np.testing.assert_allclose(ends, second.loc["cg00057"])


def test_comparing_on_the_same_rows(data, fitted):
    gappy = mf.Model(LINES, data=data.assign(z=np.sqrt(data["age"]).where(data.index >= 50)))
    table = mf.compare([fitted, gappy.update(". ~ . + z").fit()], same_rows=True).tidy()
    np.testing.assert_allclose(table["estimate"][:3], mf.Model(LINES, data=data[50:]).fit().params)
    shuffled = mf.Model(LINES, data=data[::-1].reset_index(drop=True)[9:]).fit()
    with pytest.raises(mf.DataError, match="different values of fev1"):
        mf.compare([fitted, shuffled], same_rows=True)


def test_the_command_line_writes_reports_and_tables(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.iloc[:, :70].to_csv("d.csv", index=False)
    assert main(["fit", "d.csv", LINES, "-o", "r.html", "--single-mediators", "m.xlsx"]) == 0
    assert (tmp_path / "r.html").read_text().startswith("<!DOCTYPE html>")
    assert pd.read_excel("m.xlsx", engine="openpyxl")["mediator"].tolist() == ["cg00057"]
    (tmp_path / "s.gmt").write_text("<i>one\t\tcg00057\n")
    for output in ("s.html", "s.docx"):
        assert main(["scan", "d.csv", LINES, "--sets", "s.gmt", "-o", output]) == 0
    assert "&lt;i&gt;one" in (tmp_path / "s.html").read_text()
    assert docx.Document("s.docx").tables[0].cell(1, 0).text == "<i>one"


def test_labels_reach_a_calibration_and_its_pickle(fitted):
    calibration = fitted.calibrate(2, n_jobs=1)
    assert LABELS["smoking"] in " ".join(str(pickle.loads(pickle.dumps(calibration))).split())
