"""bootstrap() and marginal()."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import medformula as mf
from benchmarks.calibration.cohorts import natural_effects
from medformula.cli import main
from medformula.equations.resampling import Resampler

pytestmark = pytest.mark.filterwarnings("ignore:With only")
ONE = {"n_jobs": 1}


@pytest.fixture
def data():
    """A two-valued mediator, and a common outcome."""
    rng, n = np.random.default_rng(0), 400
    x, a = rng.normal(size=n), rng.binomial(1, 0.5, n)
    m = rng.binomial(1, expit(2 * a - 1 + x))
    risk, years = 0.5 * a + 2 * m + 0.5 * x - 1, rng.uniform(1, 3, n)
    return pd.DataFrame({"a": a, "x": x, "m": m, "years": years}).assign(
        y=risk + rng.normal(size=n),
        ill=rng.binomial(1, expit(risk)),
        visits=rng.poisson(years * np.exp(risk / 2)),
        group=np.arange(n) // 4,
    )


def drawn(result, seed=0):
    return Resampler(result._analysis.design.equations).draw(np.random.default_rng(seed))


def test_it_agrees_with_a_bootstrap_by_hand(data, study):
    data, rng = data[:60], np.random.default_rng(1)
    result = study("a", data).fit()
    table, products = result.bootstrap(600, alpha=0.2, **ONE), []
    for a, m, y in data[["a", "m", "y"]].to_numpy()[rng.integers(60, size=(3000, 60))].mT:
        theta = np.linalg.lstsq(np.c_[np.ones(60), a, m], y)[0][2]
        products.append((m[a == 1].mean() - m[a == 0].mean()) * theta)
    assert list(table.columns) == list(result.tidy().columns)
    np.testing.assert_array_equal(table["estimate"], result.params)
    assert table["std_error"][0] == pytest.approx(np.std(products), rel=0.1)
    ends = table.loc[0, ["conf_low", "conf_high"]].to_numpy(float)
    np.testing.assert_allclose(
        ends, np.quantile(products, [0.1, 0.9]), atol=0.25 * np.std(products)
    )
    assert ((table["p_value"] < 0.2) == (table["conf_low"] * table["conf_high"] > 0)).all()


def test_an_interval_ends_at_zero_at_the_level_of_its_p_value(data, study):
    result = study("a", data.assign(y=np.arange(len(data)) % 7), "y").fit()
    alpha = result.bootstrap(200, **ONE)["p_value"][0]
    ends = result.bootstrap(200, alpha=alpha, **ONE).loc[0, ["conf_low", "conf_high"]]
    assert ends.abs().min() < 1e-12


def test_the_seed_alone_decides_the_numbers(data, study):
    result = study("a + x", data).fit()
    table = result.bootstrap(20, **ONE)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).bootstrap(20, n_jobs=2), table)
    assert not result.bootstrap(20, seed=1, **ONE).equals(table)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(data, study):
    distributed = pytest.importorskip("distributed")
    result = study("a", data, "ill", family="binomial").fit()
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**options) as client:
        for run in (result.bootstrap, result.marginal):
            pd.testing.assert_frame_equal(run(8, client=client), run(8, **ONE))
        tables = (result.calibrate(1, **each).tidy() for each in ({"client": client}, ONE))
        pd.testing.assert_frame_equal(*tables)


def test_clusters_are_drawn_whole_and_few_widen_the_interval(data, study):
    copies = data[: 8 * 12].assign(group=np.arange(96) // 12)
    copies["y"] += 3 * copies.a * np.random.default_rng(0).normal(size=8)[copies.group]
    result = study("a", copies).fit(cluster="group")
    table, usual = result.bootstrap(500, **ONE), result.tidy()
    width, expected = ((t["conf_high"] - t["conf_low"])[2] for t in (table, usual))
    assert width == pytest.approx(expected, rel=0.15)


def test_a_surveys_units_are_drawn_within_strata(data, study):
    data = data.assign(
        y=data.y + data.a * data.group / 10, unit=np.arange(400) % 2, stratum=data.group // 5
    )
    result = study("a", data, subset="x > -1").fit(cluster="unit", survey_strata="stratum")
    np.testing.assert_allclose(result.bootstrap(300, **ONE)["std_error"], result.bse, rtol=0.2)


def test_matched_sets_cases_and_periods_are_drawn_as_they_came(data, study):
    pairs = data.assign(ill=[0, 1] * 200, pair=np.arange(400) // 2)
    matched = study("a + strata(pair)", pairs, "ill", case_control=True).fit()
    equations = drawn(matched)[1]
    assert (np.bincount(equations.sampling.strata) == 2).all()
    assert (np.bincount(equations.sampling.strata, equations.outcome.values) == 1).all()
    unmatched = study("a", data, "ill", case_control=True).fit()
    assert {drawn(unmatched, seed)[1].outcome.n_events for seed in range(3)} == {data.ill.sum()}
    periods = data.loc[data.index.repeat(np.ceil(data.years))].reset_index(names="id")
    periods["ill"] *= ~periods["id"].duplicated(keep="last")
    periods["m"] += periods.x
    rates = study("a", periods, "ill", family="binomial").fit()
    assert drawn(rates)[1].sampling.first_rows.sum() == 400


@pytest.mark.parametrize(
    ("terms", "outcome", "options"),
    [
        ("a + x", "Surv(x, x + years, ill)", {}),
        ("a + x", "visits", {"family": "poisson", "weights": "years"}),
        ("a + x", "ill", {"case_control": True}),
    ],
)
@pytest.mark.slow
def test_its_errors_are_near_the_fits_own(data, study, terms, outcome, options):
    result = study(terms, data, outcome, **options).fit()
    table = result.bootstrap(100, exponentiate=True, **ONE)
    np.testing.assert_allclose(table["std_error"], result.bse, rtol=0.25)
    assert (table["conf_low"] < np.exp(result.params.to_numpy())).all()
    assert (table["conf_high"] > np.exp(result.params.to_numpy())).all()


def test_failures_are_counted_and_a_lost_level_is_none(data, study):
    data = data[:60].assign(rare=np.arange(60) == 0)
    assert study("a + rare", data).fit().bootstrap(30, **ONE).attrs["failed"] == 0
    result = study("a", data.assign(a=np.arange(60) < 2)).fit()
    with pytest.warns(UserWarning, match="of the 100 resamples could not be fitted.*collinear"):
        table = result.bootstrap(100, **ONE)
    assert 5 <= table.attrs["failed"] <= 25  # (58/60)⁶⁰ is 0.13
    assert "could not be fitted" in " ".join(str(result.summary(also=table)).split())


def test_a_lasso_is_refused(data, study):
    result = study("a", data, "ill", family="binomial").fit("debiased")
    for run in (result.bootstrap, result.marginal):
        with pytest.raises(mf.MedformulaError, match=r"not valid for a lasso.*method='mle'"):
            run()


def test_marginal_is_the_mediation_formula(data, study, warnings_of):
    """With no covariates, the mean over each level's own mediators is exact."""
    data = data.assign(a=np.where(data.x > 0.8, "high", np.where(data.a, "low", "absent")))
    for outcome, family, offset in (
        ("ill", "binomial", ""),
        ("visits", "poisson", "+ offset(log(years))"),
    ):
        lines = f"m ~ a; {outcome} ~ a + m {offset}"
        result = mf.Model(lines, data=data, family=family).fit()
        assert "Use marginal()" in warnings_of(result)
        options = (
            {"family": sm.families.Poisson(), "exposure": data.years}
            if offset
            else {"family": sm.families.Binomial()}
        )
        fit = smf.glm(f"{outcome} ~ a + m", data, **options).fit()
        table = result.marginal(2, **ONE).set_index(["term", "scale"]).sort_index(kind="stable")
        for level in ("high", "low"):
            groups = [data[data.a == each] for each in ("absent", level)]
            risks = [
                [fit.predict(g.assign(a=own)).mean() for g in groups] for own in ("absent", level)
            ]
            expected = natural_effects(np.array(risks))
            np.testing.assert_allclose(table.loc[f"a[T.{level}]", "estimate"], expected, rtol=1e-6)


def test_the_jobs_reference(real):
    lines = "job_dich ~ treat + econ_hard + sex + age; work1 ~ treat + job_dich + covariates"
    jobs = real("jobs.csv").assign(work1=lambda d: d.work1 == "psyemp")
    table = mf.Model(lines, data=jobs, family="binomial").fit().marginal(2, **ONE)
    risks = table.attrs["reference"] + np.r_[0, table["estimate"][1:3]]
    np.testing.assert_allclose(risks, [0.288665, 0.339948, 0.344370], atol=1e-6)


def test_a_covariate_of_the_outcome_alone_does_not_pass_for_a_mediator():
    rng = np.random.default_rng(0)
    x, m = rng.normal(size=(2, 4000))
    data = pd.DataFrame({"x": x, "m": m, "a": rng.binomial(1, expit(2 * x))})
    data["ill"] = rng.binomial(1, expit(2 * x + m))
    result = mf.Model("m ~ a; ill ~ a + m + x", data=data, family="binomial").fit()
    assert "marginal() gives those" in " ".join(result.notes)
    assert abs(result.marginal(2, **ONE)["estimate"][0]) < 0.02


def test_marginal_gives_the_populations_risks_from_a_known_prevalence(data, study):
    cohort = study("a + x", data, "ill", family="binomial").fit().marginal(2, **ONE)
    doubled = pd.concat([data, data[data.ill == 1]])
    sample = study("a + x", doubled, "ill", case_control=True, prevalence=data.ill.mean())
    np.testing.assert_allclose(
        sample.fit().marginal(2, **ONE)["estimate"], cohort["estimate"], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("terms", "outcome", "options", "message"),
    [
        ("a", "y", {}, "differences already"),
        ("a", "Surv(years, ill)", {}, "time to an event"),
        ("a", "ill", {"case_control": True}, "prevalence="),
        ("x", "ill", {"family": "binomial"}, "exposure with levels"),
        (
            "a * C(x > 0)",
            "ill",
            {"family": "binomial", "exposure": ["a", "a:C(x > 0)"]},
            "moderator",
        ),
        (
            "a:C(x > 0) + C(x > 0)",
            "ill",
            {"family": "binomial", "exposure": "a:C(x > 0)"},
            "moderator",
        ),
    ],
)
def test_what_marginal_refuses(data, study, terms, outcome, options, message):
    with pytest.raises(mf.MedformulaError, match=message):
        study(terms, data, outcome, **options).fit().marginal()


def test_also_takes_only_this_fits_frames(data, study):
    result = study("a", data, "ill", family="binomial").fit()
    logs, ratios = (result.bootstrap(5, exponentiate=each, **ONE) for each in (False, True))
    assert str(result.summary(also=logs)) == str(result.summary(also=[ratios]))
    with pytest.raises(mf.MedformulaError, match="another fit"):
        study("a", data).fit().summary(also=logs)
    with pytest.raises(mf.MedformulaError, match="also= takes"):
        result.summary(also=result.tidy())
    with pytest.raises(mf.MedformulaError, match="one alpha"):
        result.table(0.1, also=logs)


@pytest.mark.parametrize("ending", ["txt", "md", "tex", "html", "docx", "xlsx", "csv", "json"])
def test_every_form_on_the_command_line(data, tmp_path, ending):
    data.assign(unit=data.group % 2, stratum=data.group // 8).to_csv(
        tmp_path / "d.csv", index=False
    )
    lines, out = "x ~ a; m ~ a + x; ill ~ a + x + m", tmp_path / f"out.{ending}"
    flags = "--case-control --prevalence 0.2 --survey-strata stratum --cluster unit --by-block"
    flags += " --bootstrap --marginal --replications 5 --seed 3 --n-jobs 1"
    assert main(["fit", str(tmp_path / "d.csv"), lines, *flags.split(), "-o", str(out)]) == 0
    if ending == "csv":
        assert list(pd.read_csv(out)["table"].unique()) == [
            "effects",
            "blocks",
            "bootstrap",
            "marginal",
        ]
    elif ending == "json":
        found = json.loads(out.read_text())
        assert (found["bootstrap"]["seed"], len(found["marginal"]["effects"])) == (3, 6)
    else:
        text = out.read_bytes()
        if ending in ("docx", "xlsx"):
            with zipfile.ZipFile(io.BytesIO(text)) as archive:
                text = b"".join(map(archive.read, archive.namelist()))
        text = " ".join(text.decode(errors="ignore").split())
        assert all(
            w in text for w in ("26 units", "no earlier block", "5 resamples", "risk ratio", "20")
        )


def test_a_flag_of_the_bootstrap_is_not_ignored(data, tmp_path, capsys):
    data.to_csv(tmp_path / "d.csv", index=False)
    assert main(["fit", str(tmp_path / "d.csv"), "m ~ a; y ~ a + m", "--seed", "1"]) == 2
    assert "--seed is for --bootstrap" in capsys.readouterr().err
