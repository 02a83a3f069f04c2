"""What a manuscript's tables say."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.report.article import prose
from medformula.report.content.description import describe

DEATH = "Surv(days, status == 'dead')"
CODE = re.compile(r"\w\(|\w=|\[T\.|`")


@pytest.fixture(scope="module")
def wide(trial):
    noise = np.random.default_rng(1).normal(size=(len(trial), 30))
    return trial.join(pd.DataFrame(noise).add_prefix("mm"))


@pytest.mark.parametrize(
    ("model", "fit", "said"),
    [
        ({}, {"latent": 5}, "also adjusted for 5 latent factors"),
        ({"weights": "w"}, {}, "weighted by w (effective sample size"),
        ({"more": "+ strata(site)"}, {}, "stratified by site (4 strata)"),
        ({}, {"cluster": "family"}, "clustered by family (80 clusters)"),
        ({}, {"cluster": "family", "survey_strata": "site"}, "in 4 strata (site)"),
        ({"subset": "sex == 'F'"}, {}, "restricted to those with sex = F"),
        ({"outcome": "ill", "case_control": True}, {}, "sampled on the outcome"),
        ({"outcome": "ill", "case_control": True, "prevalence": 0.1}, {}, "prevalence of 10%"),
        (
            {"outcome": "visits", "family": "poisson", "more": "+ offset(log(w))"},
            {},
            "had the offset log(w)",
        ),
        ({"terms": "dose", "labels": {"dose": "Dose (mg)"}}, {}, "one unit more of Dose (mg)"),
        ({"terms": "log2(dose)"}, {}, "a doubling of dose"),
        ({"terms": "scale(dose)"}, {}, "one standard deviation more of dose"),
        ({"terms": "sex"}, {}, "sex against its reference level (F)"),
        ({"terms": "bs(dose, df=3)"}, {}, "are its coefficients"),
    ],
)
def test_the_footnote_and_the_methods_both_tell_what_was_fitted(
    paper, wide, words, model, fit, said
):
    result = paper(**{"outcome": "y" if "terms" in model else DEATH} | model, data=wide).fit(**fit)
    footnote, methods = words(result.table()), prose.methods(result._analysis, 0.05)
    assert said in footnote
    assert said not in words(paper(data=wide).fit().table())
    assert all(each in footnote and each in methods for each in describe(result._analysis))


def test_the_footnote_tells_of_imputation(paper, trial, words):
    gappy = trial.assign(m1=trial.m1.where(trial.index > 6))
    assert "We imputed 7 missing values" in words(paper(data=gappy, impute="median").fit().table())
    fits = [paper("y", data=gappy.fillna({"m1": value})).fit() for value in (-1, 0, 1)]
    assert "3 imputed data sets" in words(mf.pool(fits).table())


def test_equal_clusters_keep_their_own_names(paper, trial, words):
    model = paper("y", data=trial.assign(home=trial.family))
    assert all(f"by {name}" in words(model.fit(cluster=name)) for name in ("family", "home"))


def test_a_scans_footnote_tells_what_was_fitted(paper, wide, words):
    sets = {"one": ["m0"], "two": ["m1", "m2"]}
    table = words(paper(data=wide, weights="w").scan(sets, latent=2).table(top=1))
    assert all(each in table for each in ("2 latent factors", "weighted by w", "The 1 with the"))


def test_a_comparison_says_each_thing_once(paper, wide, words):
    model = paper(data=wide)
    fits = {"plain": model.fit(), "latent": model.fit(latent=5)}
    fits["fuller"] = model.update(". ~ . + sex").fit(latent=5)
    text = words(mf.compare(fits).table())
    assert "In “latent” and “fuller”, the outcome was also adjusted for 5 latent factors" in text
    assert "In “plain” and “latent”, estimates were adjusted for age." in text
    assert [text.count(each) for each in ("latent factors", "hazard ratios", "for age.")] == [1] * 3


def test_the_table_has_each_block_and_the_proportion(trial):
    lines = "`m0` ~ a; Rest ~ a; Rest = m1 + m2; y ~ a + `m0` + Rest"
    result = mf.Model(lines, data=trial).fit()
    rows = {row[0]: row[1:] for row in result.table(digits=3)._document.parts[0].rows}
    blocks = [float(rows[f"Through {name}"][0].replace("−", "-")) for name in ("m0", "Rest")]
    assert blocks == result.by_block()["estimate"].round(3).tolist()
    share = result.proportion_mediated.iloc[0]
    assert rows["Proportion mediated"][:2] == (
        f"{share.estimate:.0%}",
        f"{share.conf_low:.0%} to {share.conf_high:.0%}",
    )


@pytest.mark.parametrize(
    ("event", "labels", "name"),
    [
        ("status == 'dead'", {}, "time to death"),
        ("died", {}, "time to death"),
        ("relapse == 1", {}, "time to relapse"),
        ("relapse", {"relapse": "first relapse"}, "time to first relapse"),
        ("cause == 'stroke'", {}, "time to stroke"),
        ("kind == '1) stroke'", {}, "time to 1) stroke"),
        ("relapse == 0", {}, "time to the event"),
        ("status != 'alive'", {}, "time to the event"),
        ("status == 'dead'", {'Surv(days,status=="dead")': "overall survival"}, "overall survival"),
    ],
)
def test_a_survival_time_is_named_in_words(paper, trial, event, labels, name):
    dead = trial.status == "dead"
    data = trial.assign(died=dead, relapse=1 * dead, cause=np.where(dead, "stroke", "none"))
    data["kind"] = "1) " + data["cause"]
    result = paper(f"Surv(days, {event})", data=data, labels=labels).fit()
    assert str(result.table()).startswith(f"Effects of a on {name}\n")
    assert "Surv(" not in f"{result} {result.table()}"


def test_surv_stands_only_in_the_reports_formulas(paper):
    result = paper().fit()
    text = html.unescape(re.sub(r"<pre>.*?</pre>", "", result.report(), flags=re.DOTALL))
    assert "Surv(" not in text
    assert "time to death" in " ".join(result.plot_effects().get_xlabel().split())
    assert "time to death" in " ".join(result.plot_mediators().get_ylabel().split())


def test_a_label_that_matches_nothing_gets_a_warning(paper):
    with pytest.warns(UserWarning, match="label for 'Age' matches no.*Did you mean 'age'"):
        model = paper(labels={"Age": "Age (years)"})
    with pytest.warns(UserWarning, match="label for 'dead'") as caught:
        model.update(labels={"dead": "death"})
    assert [each.filename for each in caught] == [__file__]


def test_labels_of_columns_terms_and_blocks_get_none(paper, words):
    names = ("dose", "m1", "M", "C(sex)", "C(sex)[T.M]", "I(age ** 2)", DEATH)
    with warnings.catch_warnings(action="error"):
        model = paper(terms="C(sex) + I(age**2)", labels={name: f"<{name}>" for name in names})
        model.update("y ~ .")
    assert "Effects of <C(sex)[T.M]>" in words(model.fit().table())
    assert "adjusted for <I(age ** 2)>" in words(model.fit().table())


def test_a_tables_warnings_speak_to_its_reader(paper, trial, words):
    time = np.random.default_rng(0).exponential(size=len(trial)) ** np.where(trial.sex == "M", 3, 1)
    data = trial.assign(days=time, m2=1 * (trial.m2 > 0))
    result = paper(terms="C(sex)", data=data, labels={"sex": "Sex"}).fit(cluster="site")
    other = paper("Surv(days, ill)", terms="C(sex)", data=data, labels={"sex": "Sex"}).fit()
    assert CODE.search(" ".join(result.notes))
    for table in (result.table(), mf.compare([result, other]).table()):
        said = words(table).partition("Warnings")[2]
        assert "The hazards of Sex = M are clearly not proportional" in said
        assert "only 4 clusters" in said
        assert not CODE.search(said)
