import io
import json
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import medformula as mf
from medformula.cli import main

EQUATIONS = ["M ~ smoking + age", "fev1 ~ smoking + M + age"]
LINES = ["M = starts_with('cg')", *EQUATIONS]
SETS = {"=1+1": ["cg00001", "cg00057"], "b": ["cg00003", "cg00004", "cg00005"]}


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = mf.example_data().iloc[:80, :70].assign(id=[f"{n:03}" for n in range(80)])
    data.to_csv("data.csv", index=False)
    with open("sets.gmt", "w") as file:
        file.writelines("\t".join([name, "", *members]) + "\n" for name, members in SETS.items())
    return data


@pytest.fixture
def run(cohort, capsys):
    def command(*words, code=0):
        try:
            given = main(words)
        except SystemExit as stop:
            given = stop.code
        shown = capsys.readouterr()
        assert given == code, shown.err
        return shown

    return command


def table(shown):
    return pd.read_csv(io.StringIO(shown.out))


def test_every_format(run, cohort):
    result = mf.Model(*LINES, data=cohort).fit()
    words = "fit", "data.csv", *LINES, "--format"
    pd.testing.assert_frame_equal(table(run(*words, "csv")), result.tidy())
    record = json.loads(run(*words, "json").out)
    assert record["effects"] == result.tidy().to_dict("records")
    assert (record["format_version"], record["test"]["pvalue"]) == (1, result.test.pvalue)
    for form in ("text", "html", "latex", "markdown"):
        assert run(*words, form).out.strip() == getattr(result.summary(), f"as_{form}")().strip()


def test_options_reach_the_fit_and_may_come_anywhere(run, cohort):
    shown = run(
        *("fit", "data.csv", "--cluster", "family", *LINES[:2], "--tau", "0.5", LINES[2]),
        *("--subset", "age > 45", "--alpha", "0.1", "--format", "csv"),
    )
    model = mf.Model(*LINES, data=cohort, subset="age > 45")
    pd.testing.assert_frame_equal(table(shown), model.fit(tau=0.5, cluster="family").tidy(0.1))
    assert "note: The subset" in shown.err


def test_a_model_file_and_an_output_file(run, cohort, tmp_path):
    (tmp_path / "model.txt").write_text("\r\n".join(EQUATIONS), encoding="utf-16")
    assert run("fit", "data.csv", LINES[0], "--model", "model.txt", "--output", "a.csv").out == ""
    np.testing.assert_allclose(
        pd.read_csv("a.csv")["estimate"], mf.Model(*LINES, data=cohort).fit().params
    )


@pytest.mark.parametrize("definition", [[], ["M = starts_with('cg')"], ["M = scale(mediators)"]])
@pytest.mark.parametrize("transposed", [False, True])
def test_mediators_in_a_file_of_their_own(run, cohort, definition, transposed):
    cohort.iloc[:, :8].to_csv("subjects.csv", index=False)
    omics = cohort.set_index("id").filter(like="cg").iloc[:2:-1]
    (omics.T.rename_axis("probe") if transposed else omics).to_csv("omics.csv")
    shown = run(
        *("fit", "subjects.csv", *definition, *EQUATIONS),
        *("--mediators", "omics.csv", "--id", "id", "--format", "csv"),
    )
    pd.testing.assert_frame_equal(table(shown), mf.Model(*LINES, data=cohort.iloc[3:]).fit().tidy())
    assert "3 found only in data" in shown.err
    assert "no equation uses" not in shown.err


def test_scan(run, cohort):
    words = "scan", "data.csv", *LINES, "--sets", "sets.gmt", "--adjust", "holm"
    expected = mf.Model(*LINES, data=cohort).scan(SETS, adjust="holm")
    printed = table(run(*words, "--format", "csv", "--checkpoint", "kept"))
    assert list(printed) == list(expected.tidy())
    assert list(printed["set"]) == ["'=1+1", "b"]
    np.testing.assert_allclose(printed["p_adjusted"], expected.tidy()["p_adjusted"])
    assert json.loads(run(*words, "--format", "json").out)["sets"][0]["set"] == "=1+1"
    assert run(*words).out.strip() == expected.summary().as_text().strip()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "absent.csv", *LINES], "no such file"),
        (["fit", "data.csv"], "no model"),
        (["fit", "data.csv", "cg00001 ~ smokng", "fev1 ~ smokng + cg00001"], "Did you mean"),
        (["fit", "data.csv", *LINES, "--id", "id"], "go together"),
        (["fit", "data.csv", *EQUATIONS, "--mediators", "data.csv", "--id", "ID"], "'ID'"),
        (["fit", "data.csv", *LINES, "--output", "data.csv"], "would replace"),
        (["fit", "data.csv", *LINES, "--output", "absent/a.csv"], "absent"),
        (["fit", "data.csv", *LINES, "--output", "a.pdf"], "not written"),
        (["fit", "data.csv", *LINES, "--report", "a.txt"], ".docx or .html"),
        (["fit", "data.csv", *LINES, "-o", "a.docx", "--report", "a.docx"], "would replace"),
        (["fit", "data.csv", *LINES, "-o", "a.csv", "-o", "b.docx", "--format", "csv"], "b.docx"),
        (["fit", "data.csv", *LINES, "--details", "--format", "csv"], "--details applies"),
        (["fit", "data.csv", *LINES, "--exponentiate", "-o", "a.docx"], "have no ratios"),
        (["fit", "data.csv", *LINES, "--exponentiate", "-o", "a.html"], "have no ratios"),
        (["calibrate", "data.csv", *LINES, "--exponentiate"], "unrecognized"),
        (["calibrate", "data.csv", *LINES, "--replications", "0"], "replications"),
        (["fit", "data.csv", *LINES, "--alpha", "5"], "between 0 and 1"),
        (["fit", "data.csv", *LINES, "--sets", "sets.gmt"], "unrecognized"),
        (["scan", "data.csv", *LINES], "--sets"),
        (["scan", "data.csv", *LINES, "--sets", "absent.gmt"], "no such file"),
    ],
)
def test_bad_input_gives_one_message_and_code_2(run, words, message):
    shown = run(*words, code=2)
    assert shown.out == ""
    assert shown.err.count("medformula: ") == 1
    assert message in shown.err


def test_a_failure_leaves_the_old_output(run, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    run("fit", "data.csv", *LINES, "--method", "ols", "--tau", "2", "-o", "out.csv", code=2)
    assert (tmp_path / "out.csv").read_text() == "old"


def test_ctrl_c(run, monkeypatch):
    def interrupt(*given, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(mf.Model, "scan", interrupt)
    shown = run("scan", "data.csv", *LINES, "--sets", "sets.gmt", "--checkpoint", "k", code=130)
    assert "resumes" in shown.err


@pytest.mark.parametrize("name", ["do_liver", "do_liver_full"])
def test_hallmark_sets(run, shared, name):
    shown = run(
        *("scan", str(shared(f"data/{name}.csv.gz")), "M = starts_with('prot_')"),
        *("M ~ diet + sex + litter", "weight_26wk ~ diet + M + covariates", "--format", "csv"),
        *("--sets", str(shared("data/do_liver_hallmark.gmt"))),
    )
    assert table(shown)["p_value"].notna().sum() == 50


def test_reading_options_go_to_the_files_that_they_suit(run, cohort):
    cohort["id"] = range(1001, 1081)
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("Old", "Data"):
            cohort.iloc[:, :8].assign(cg_count=cohort["bmi"]).to_excel(
                book, sheet_name=sheet, index=False
            )
    cohort.filter(regex="^(id|cg)").astype(float).to_csv("omics.csv", index=False)
    words = (
        "fit",
        "book.xlsx",
        *EQUATIONS,
        "--mediators",
        "omics.csv",
        "--id",
        "id",
        "--sheet",
        "Data",
    )
    shown = run(*words, "--sep", ",", "--format", "csv")
    pd.testing.assert_frame_equal(table(shown), mf.Model(*LINES, data=cohort).fit().tidy())
    assert "(cg_count) is from omics.csv" in run(*words, LINES[0], code=2).err


def test_every_output_gets_its_file(run, cohort, tmp_path):
    files = "-o", "a.csv", "-o", "a.docx", "-o", "a.txt", "--report", "whole.docx"
    run("fit", "data.csv", *LINES, *files, "--digits", "2", "--details")
    result = mf.Model(*LINES, data=cohort).fit()
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), result.tidy())
    assert (tmp_path / "a.txt").read_text("utf-8").strip() == result.summary(details=True).as_text()
    assert len(docx.Document("a.docx").tables) == 1
    assert len(docx.Document("whole.docx").inline_shapes) == 5


def test_a_scans_workbook_holds_every_set(run):
    with open("many.gmt", "w") as file:
        file.writelines(f"set {k}\t\tcg{k + 1:05}\n" for k in range(30))
        file.write("empty\t\tabsent\n")
    run("scan", "data.csv", *LINES, "--sets", "many.gmt", "-o", "scan.xlsx", "-o", "scan.csv")
    expected = pd.read_csv("scan.csv").sort_values("p_value", ignore_index=True)
    figures = pd.read_excel("scan.xlsx", "Figures", engine="openpyxl")
    pd.testing.assert_frame_equal(figures[["set", "estimate"]], expected[["set", "estimate"]])
    shown = pd.read_excel("scan.xlsx", header=1, engine="openpyxl")["Set"]
    assert shown[:30].tolist() == expected["set"][:30].tolist()


def test_the_mediators_sheet_is_sorted_and_explained(run, cohort):
    run("fit", "data.csv", *LINES, "--single-mediators", "m.xlsx", "--label", "cg00057=AHRR")
    sheets = pd.read_excel("m.xlsx", None, engine="openpyxl")
    ours, expected = sheets["Mediators"], mf.Model(*LINES, data=cohort).fit().mediators(test=True)
    assert list(ours)[:4] == ["mediator", "label", "q_value", "p_value"]
    assert ours.set_index("mediator")["label"]["cg00057"] == "AHRR"
    assert ours[["q_value", "p_value"]].apply(tuple, axis=1).is_monotonic_increasing
    ours = ours.set_index("mediator").loc[expected.index, list(expected)]
    np.testing.assert_allclose(ours.astype(float), expected.astype(float))
    assert sheets["Key"]["column"][:20].tolist() == list(sheets["Mediators"])
    sheet = openpyxl.load_workbook("m.xlsx").active
    assert sheet["A1"].font.bold
    assert {cell.number_format for cell in sheet["D"][1:]} <= {"0.0000", "0.00E+00"}


def test_calibrate(run, cohort):
    words = "calibrate", "data.csv", *LINES, "--replications", "4", "--seed", "3", "--n-jobs", "1"
    options = "--cov-type", "HC1", "--alpha", "0.1"
    result = mf.Model(*LINES, data=cohort).fit(cov_type="HC1")
    expected = result.calibrate(4, seed=3, alpha=0.1, n_jobs=1)
    assert run(*words, *options).out.strip() == str(expected)
    endings = ("csv", "json", "docx", "xlsx", "html")
    run(*words, *options, *(f"--output=c.{ending}" for ending in endings))
    for table in (pd.read_csv("c.csv"), pd.read_excel("c.xlsx", engine="openpyxl")):
        pd.testing.assert_frame_equal(table, expected.tidy(), check_dtype=False)
    record = json.loads(Path("c.json").read_text())
    assert record["adjusted_p_value"] == expected.adjusted_p_value
    assert len(record["scenarios"]) == len(expected.tidy())
    assert len(docx.Document("c.docx").tables) == 2
    assert "Verdict" in Path("c.html").read_text()


def test_each(run, cohort):
    expected = mf.Model(*LINES, data=cohort).each(cov_type="HC1")
    words = "each", "data.csv", *LINES, "--cov-type", "HC1"
    assert run(*words).out.strip() == str(expected)
    shown = table(run(*words, "--format", "csv", "--proportion", "difference"))
    np.testing.assert_allclose(shown["q_value"], expected.tidy()["q_value"])
    assert set(shown["proportion_scale"]) == {"difference"}
    run(*words, "-o", "t.xlsx", "-o", "t.json", "-o", "t.docx", "--report", "r.docx")
    assert len(pd.read_excel("t.xlsx", "Figures", engine="openpyxl")) == len(shown)
    assert len(json.loads(Path("t.json").read_text())["effects"]) == len(shown)
    assert "AdaFilter" in " ".join(line.text for line in docx.Document("r.docx").paragraphs)
    assert "medformula each cannot use --tau" in run(*words, "--tau", "2", code=2).err


@pytest.mark.parametrize("method", ["fit", "each"])
def test_grid(run, cohort, method):
    heavy = "I(bmi >= 27)"
    words = [
        "grid",
        "data.csv",
        "M = cg00001 + cg00057",
        *EQUATIONS,
        *["--each"] * (method == "each"),
    ]
    words += ["--outcomes", "Lungs=fev1", "--outcomes", heavy, "--outcomes", f"Heavy={heavy}"]
    words += ["--outcome-family", "Heavy=binomial", "--outcome-subset", "Lungs=age >= 45"]
    words += ["--covariates", "More=. + sex", "--by", "sex", "--within", "outcome"]
    outcomes = {
        "Lungs": ("fev1", {"subset": "age >= 45"}),
        heavy: heavy,
        "Heavy": (heavy, {"family": "binomial"}),
    }
    model = mf.Model("M = cg00001 + cg00057", *EQUATIONS, data=cohort)
    grid = model.grid(outcomes=outcomes, covariates={"More": ". + sex"}, by="sex")
    expected = getattr(grid, method)().tidy(within="outcome")
    shown = table(run(*words, "--format", "csv", "--checkpoint", "kept"))
    assert shown["outcome"].tolist() == expected["outcome"].tolist()
    np.testing.assert_allclose(shown[["estimate", "q_value"]], expected[["estimate", "q_value"]])
    assert "does not" in run(*words, "--outcome-family", "Light=poisson", code=2).err
    assert "needs --outcomes" in run("grid", "data.csv", *LINES, code=2).err


def test_the_scale_of_a_fits_proportion(run):
    words = "fit", "data.csv", *LINES, "--proportion", "difference"
    assert json.loads(run(*words, "--format", "json").out)["proportion_scale"] == "difference"
    assert "no proportion" in run(*words, "--format", "csv", code=2).err
