import base64
import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

import medformula as mf
from medformula.report.article import prose, sample

ODD = "<b>[red]_$x% in $"


class Read(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data)


@pytest.fixture(scope="module")
def data():
    return mf.example_data().iloc[:120, :228]


def analyse(data, exposure="smoking", mediators="starts_with('cg')", **options):
    lines = f"M = {mediators}; M ~ {exposure} + age; fev1 ~ {exposure} + M + covariates"
    return mf.Model(lines, data=data).fit(**options)._analysis


@pytest.fixture(scope="module")
def result(data):
    data = data.rename(columns={"fev1": ODD, "cg00057": "_" + ODD})
    data["smoking"] = data["smoking"].cat.rename_categories({"smoker": '"><i>'})
    data.loc[:2, "age"] = np.nan
    return mf.Model(
        f"one ~ smoking + age; two ~ smoking + age; `{ODD}` ~ smoking + one + two + age",
        data=data,
        groups={"one": ["_" + ODD, "cg00001"], "two": ["cg00212"]},
    ).fit(cluster="site")


@pytest.fixture(scope="module")
def html(result):
    return result.report(alpha=0.1)


def test_the_page_stands_alone(html):
    assert html.startswith("<!DOCTYPE html>")
    assert html.isascii()
    tags = Read(html).tags
    assert not {"script", "link", "iframe", "a"} & {tag for tag, _ in tags}
    assert not re.search(r"url\(|@import|https?:", html)
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert len(images) == 5
    for image in images:
        assert image["alt"]
        assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_names_stay_text(html):
    read = Read(html)
    assert not {"b", "i"} & {tag for tag, _ in read.tags}
    assert {ODD, "_" + ODD, '"><i>'} <= set(read.texts)
    assert read.texts.count(f"Mediation of the effect of smoking on {ODD}") == 2


def test_the_numbers_are_the_results(result):
    texts = Read(result.report(alpha=0.1, sensitivity=False)).texts
    intervals = [
        text.replace("−", "-").split(" to ")
        for text in texts[texts.index("Results") :]
        if re.fullmatch(r"[−.\d]+ to [−.\d]+", text)
    ]
    ends = ["conf_low", "conf_high"]
    expected = np.vstack((result.tidy(0.1)[ends], result.by_block(0.1)[ends]))
    np.testing.assert_allclose(np.array(intervals, dtype=float), expected, atol=6e-4)
    assert "90% CI" in texts
    assert set(result.notes) <= set(texts)
    assert any(result.notes[0].startswith(text) for text in texts[: texts.index("Model")])
    assert [texts[texts.index(row) + 1] for row in ("In the data", "Analysed")] == ["120", "117"]


def test_the_users_matplotlib_is_neither_used_nor_touched(html, result):
    with plt.style.context("dark_background"):
        before, figures = dict(matplotlib.rcParams), plt.get_fignums()
        titled = result.report(title="A & <B>", alpha=0.1)
        assert (dict(matplotlib.rcParams), plt.get_fignums()) == (before, figures)
    assert "<title>A &amp; &lt;B&gt;</title>" in titled
    assert titled.partition("</h1>")[2] == html.partition("</h1>")[2]


def test_bad_arguments_are_refused(result):
    with pytest.raises(mf.MedformulaError, match="title must"):
        result.report(title=3)
    with pytest.raises(mf.MedformulaError, match="alpha must"):
        result.report(alpha=95)


@pytest.mark.filterwarnings("ignore:method=.published")
@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["2310.05539", "projected out", "was lowered", "no proof", "τ = 1"], ["imputed"]),
        ({"balance": False, "tau": 0}, ["no ridge", "no proof"], ["was lowered"]),
        ({"method": "published"}, ["2310.05539", "not scaled"], ["modified", "no proof"]),
        ({"method": "sparse"}, ["only the mediators that"], ["no proof", "was lowered"]),
        ({"mediators": "cg00057"}, ["least squares", "Sobel"], ["2310.05539", "lasso", "ridge"]),
        ({"mediators": "log(cg00057)"}, ["transformed by the natural logarithm"], []),
        ({"cov_type": "HC1"}, ["HC1"], ["constant variance"]),
        ({"cluster": "family"}, ["40 clusters", "the t distribution"], ["HC1"]),
        (
            {"exposure": "site", "test": "bonferroni"},
            ["2 exposure terms, Bonferroni", "reference level (north)"],
            ["χ²"],
        ),
        ({"exposure": "site", "test": "chi2"}, ["joint Wald", "χ²"], ["Bonferroni"]),
    ],
)
def test_the_methods_paragraph_is_true_to_the_fit(data, options, said, unsaid):
    analysis = analyse(data, **options)
    text = prose.methods(analysis, 0.05) + prose.details(analysis, 0.05)
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_the_methods_paragraph_tells_of_gaps_and_a_binary_outcome(data):
    data = data.assign(fev1=data["fev1"] > 3)
    data.loc[:59, "cg00001"] = data.loc[:3, "cg00002"] = data.loc[119, "age"] = np.nan
    text = prose.methods(analyse(data, max_missing=0.2, impute="median"), 0.05)
    assert "119 of 120 observations" in text
    assert "We left out 1 mediator missing on more than 20%" in text
    assert re.search("We imputed 4 missing values .* median", text)
    assert "risk differences" in text


def test_the_sample_is_described_by_level(real):
    data = real("tcga_luad_rppa.csv.gz").rename(columns={"fev1_pct": "fev1"})
    analysis = analyse(data, "C(smoking, Treatment('never'))", "starts_with('prot')", max_missing=0)
    groups = data.dropna(subset=["smoking", "age", "fev1"]).groupby("smoking")["fev1"]
    expected = groups.agg(["size", "mean", "std", "median"]).loc[["never", "current", "former"]]
    rows = np.array(sample.by_exposure(analysis).rows)
    assert rows[:, 0].tolist() == ["never (reference)", "current", "former", "All"]
    np.testing.assert_allclose(rows[:3, [1, 3, 4, 5]].astype(float), expected, atol=0.006)


def test_a_continuous_exposure_is_described_by_thirds(data):
    rows = sample.by_exposure(analyse(data, "cg00003", "cg00057")).rows
    assert [row[1] for row in rows] == ["40", "40", "40", "120"]
    assert rows[0][0].startswith(f"cg00003: {data['cg00003'].min():.4f} to")
