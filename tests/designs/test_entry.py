"""Delayed entry."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import medformula as mf
from medformula.equations import Outcome, Sampling
from medformula.equations.families import COX, Reduction

SURV = "Surv(start, stop, dead)"


def followed(n=300, p=1, years=10, seed=0):
    """The exposed enter later, and the hazard rises with age."""
    rng = np.random.default_rng(seed)
    a = rng.binomial(1, 0.5, n)
    start, mediators = rng.uniform(40, 60, n) + 8 * a, rng.normal(size=(n, p))
    mediators[:, 0] += 0.8 * a
    rate = np.exp(0.3 * a + 0.6 * mediators[:, 0] + 0.1 * (start - 55)) / years
    wait = np.log1p(0.1 * rng.exponential(size=n) / rate) / 0.1
    data = pd.DataFrame({"a": a, "start": start, "stop": start + np.minimum(wait, years)})
    data = data.assign(dead=1 * (wait < years), site=rng.integers(3, size=n), w=1 + rng.random(n))
    return data.join(pd.DataFrame(mediators).add_prefix("m"))


def in_years(data):
    return data.assign(start=np.floor(data.start), stop=np.ceil(data.stop))


def by_statsmodels(data, columns, **options):
    """It counts a subject as at risk at the very time of entry, which R does not."""
    entry = data.start.to_numpy() + 1e-7
    return PHReg(data.stop, data[columns], data.dead, entry=entry, ties="efron", **options)


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("more", ["", "+ strata(site)", "+ start"])
def test_it_agrees_with_statsmodels(study, rounded, more):
    data = in_years(followed()) if rounded else followed()
    result = study(f"a {more}", data, SURV).fit()
    options = {"strata": data.site} if "strata" in more else {}
    expected = by_statsmodels(data, ["a", "m0", *["start"] * ("start" in more)], **options).fit()
    assert result.params["direct"].item() == pytest.approx(expected.params[0], abs=1e-6)
    assert result.bse["direct"].item() == pytest.approx(expected.bse[0], abs=1e-6)
    assert result.mediators()["theta"].item() == pytest.approx(expected.params[1], abs=1e-6)


def test_the_kidney_reference(real):
    data = (
        real("tcga_kirc_rppa.csv.gz")
        .dropna(subset="grade")
        .rename(columns={"prot_AMPK_pT172": "m"})
    )
    data = data[["m", "age", "sex", "days", "status"]].assign(
        high=data.grade > "G2", start=np.round(365.25 * data.age)
    )
    lines = (
        "m ~ high + age + sex; Surv(start, start + days, status == 'dead') ~ high + m + covariates"
    )
    result = mf.Model(lines, data=data).fit()
    np.testing.assert_allclose(result.params[:2], [0.094917, 0.764738], atol=1e-6)
    np.testing.assert_allclose(result.bse[:2], [0.043612, 0.187869], atol=1e-6)


def test_weights_count_as_copies_and_errors_are_the_jackknifes(study):
    data = followed(120).assign(w=np.arange(120) % 2 + 1)
    result = study("a", data, SURV, weights="w").fit()
    copies = data.loc[data.index.repeat(data.w)]
    expected = PHReg(copies.stop, copies[["a", "m0"]], copies.dead, entry=copies.start).fit()
    assert result.params["direct"].item() == pytest.approx(expected.params[0], abs=1e-6)
    left_out = [result._analysis.refit(rows=np.delete(np.arange(120), at)) for at in range(120)]
    jackknife = np.std([each.estimate.effects.values for each in left_out], axis=0) * np.sqrt(119)
    np.testing.assert_allclose(result.bse, jackknife, rtol=0.12)


def test_an_entry_before_every_exit_changes_nothing(study, assert_same):
    for data in (followed(), followed(200, 400).eval("stop = stop - start")):
        early = data.assign(start=0)
        assert_same(*(study("a", early, y).fit() for y in (SURV, "Surv(stop, dead)")))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("size", [2, 40, 240])
def test_the_least_squares_problem_has_the_score_and_nearly_the_information(exact, size):
    data, rng = in_years(followed(240)), np.random.default_rng(1)
    arrays = data[["dead", "stop", "start"]].to_numpy(float).T
    outcome = Outcome(arrays[0], True, time=arrays[1], entry=arrays[2], family=COX)
    sampling = Sampling(strata=np.arange(240) // size, weights=data.w.to_numpy())
    likelihood = (COX.finer_likelihood if exact else COX.likelihood)(outcome, sampling)
    rows, predictor = np.vstack((rng.normal(size=(2, 240)), arrays[2] / 10)), rng.normal(size=240)
    local, steps = (
        likelihood(predictor),
        [[likelihood(predictor + side * row) for side in (-1e-5, 1e-5)] for row in rows],
    )
    score = [(low.loss - high.loss) / 2e-5 for low, high in steps]
    information = [
        row @ (low.score - high.score) / 2e-5 for row, (low, high) in zip(rows, steps, strict=True)
    ]
    reduction = Reduction(local)
    mapped = reduction.apply(rows)
    np.testing.assert_allclose(mapped @ reduction.residual, score, rtol=1e-5, atol=1e-6)
    assert mapped[0] @ rows[1] == pytest.approx(rows[0] @ reduction.adjoint(rows[1]))
    variances = reduction.variance(mapped).diagonal()
    np.testing.assert_allclose(variances, information, rtol=0.1 if exact else 1e-5)


def test_hazards_that_span_many_orders_of_magnitude_lose_no_digits():
    data = followed(years=1)
    start, stop, dead = data[["start", "stop", "dead"]].to_numpy(float).T
    likelihood = COX.likelihood(Outcome(dead, True, time=stop, entry=start, family=COX), Sampling())
    at_risk = (start < stop[dead > 0, None]) & (stop >= stop[dead > 0, None])
    for slope in (-2, 2):
        shares = at_risk * np.exp(slope * (start - 50))
        expected = dead - (shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)
        np.testing.assert_allclose(likelihood(slope * start).score, expected, atol=1e-8)


def test_many_mediators_in_any_order_of_rows(study, assert_same):
    data = in_years(followed(200, 300))
    fits = [study("a + strata(site)", d, SURV, weights="w").fit() for d in (data, data[::-1])]
    assert_same(*fits, rtol=1e-4)
    assert (abs(fits[0].params[:2] - [0.48, 0.3]) < 2 * fits[0].bse[:2]).all()


def test_the_lasso_settles_where_one_row_dominates_its_risk_sets(study):
    data = followed(100, 150, years=1.5)
    data.loc[data.index[data.dead == 1][:6], [f"m{k}" for k in range(1, 7)]] += 60 * np.eye(6)
    assert study("a + start", data, SURV).fit().bse.between(0.05, 3).all()


def test_drawn_outcomes_keep_each_entry_and_follow_the_hazard():
    data = followed(3000)
    start, stop, dead = data[["start", "stop", "dead"]].to_numpy(float).T
    like = Outcome(dead, True, time=stop, entry=start, family=COX)
    drawn = COX.draw(like, Sampling(), -0.5 * data.m0.to_numpy(), np.random.default_rng(0))
    assert (drawn["time"] > start).all()
    assert sorted(drawn["time"]) == sorted(stop)
    fit = mf.Model.from_arrays(
        data.m0, data.w, np.c_[start, drawn["time"], drawn["values"]], family="cox"
    ).fit()
    assert fit.params["direct"].item() == pytest.approx(-0.5, abs=0.08)


def test_all_that_a_cox_result_does(study, tmp_path):
    data = followed(150, 40)
    model = study("a", data, SURV)
    result = pickle.loads(pickle.dumps(model.fit()))
    assert "with delayed entry" in str(result)
    assert result.mediators(test=True)["q_value"].idxmin() == "m0"
    assert result.calibrate(1, n_jobs=1).tidy()["replications"].sum() == 11
    assert result.influence().shape == (150, 3)
    assert "survived to enter" in result.report(sensitivity=False)
    model.scan({"one": ["m0"]}, checkpoint=tmp_path / "scan")
    with pytest.raises(mf.DataError, match="other data"):
        model.update(data=data.assign(start=data.start - 1)).scan(
            {"one": ["m0"]}, checkpoint=tmp_path / "scan"
        )


def test_other_ways_to_write_it(study, assert_same):
    data = followed().assign(
        start=lambda d: (d.start * 365).round(), stop=lambda d: (d.stop * 365).round() + 1
    )
    expected, born = study("a", data, SURV).fit(), pd.Timestamp("1950-01-01")
    dates = {name: born + pd.to_timedelta(data[name], "D") for name in ("start", "stop")}
    text = {name: each.dt.strftime("%Y-%m-%d") for name, each in dates.items()}
    for outcome, frame in (
        ("Surv(event=dead, time2=stop, time=start)", data),
        ("Surv(start, dead, time2=stop)", data),
        (SURV, data.assign(**dates)),
        (SURV, data.assign(**text)),
        ("Surv(start - born, stop - born, dead)", data.assign(**text, born="1950-01-01")),
    ):
        assert_same(study("a", frame, outcome).fit(), expected)
    with pytest.raises(mf.DataError, match="start is a date, and the exit stop is a number"):
        study("a", data.assign(start=dates["start"]), SURV)


def test_an_exit_before_its_entry_is_an_error_and_one_at_it_a_warning(study, warnings_of):
    data = followed()
    with pytest.raises(mf.DataError, match="exit stop is before the entry start on 300 rows"):
        study("a", data.assign(stop=data.stop - data.start), SURV)
    data.loc[:19, "stop"] = data.start[:20]
    result = study("a", data, SURV).fit()
    assert f"equals the entry for {data.dead[:20].sum()} events" in warnings_of(result)
    expected = by_statsmodels(data[20:], ["a", "m0"]).fit().params[0]
    assert result.params["direct"].item() == pytest.approx(expected, abs=1e-6)


def test_a_cause_that_is_blank_for_the_living_gets_a_warning(study, warnings_of):
    data = followed().assign(cause=lambda d: d.site.map(dict(enumerate("xyz"))).where(d.dead > 0))
    outcome, living = "Surv(start, stop, cause == 'x')", (data.dead == 0).sum()
    assert f"{living} rows have a time but no" in warnings_of(study("a", data, outcome).fit())
    assert not warnings_of(study("a", data.fillna("alive"), outcome).fit())


def test_an_exposure_that_is_constant_in_every_risk_set_is_named(study):
    data = followed()
    data[["start", "stop"]] += 100 * data[["a"]].to_numpy()
    with pytest.raises(mf.DataError, match="among those at risk"):
        study("a", data, SURV).fit()


@pytest.mark.parametrize("clue", ["id", "values", "order", "cluster"])
def test_several_rows_for_a_subject_are_refused(study, clue):
    whole, rng = followed(), np.random.default_rng(0)
    middle = (whole.start + whole.stop) / 2
    data = pd.concat([whole.assign(stop=middle, dead=0), whole.assign(start=middle)]).sort_index(
        kind="stable"
    )
    data = data.reset_index(names="id" if clue == "id" else "key")
    data = data if clue == "order" else data.sample(frac=1, random_state=0)
    data["m0"] += rng.normal(size=600) * (clue != "values")
    with pytest.raises(mf.DataError, match="one row for each subject"):
        study("a", data, SURV).fit(cluster="key" if clue == "cluster" else None)


def test_families_are_not_split_subjects(study):
    data = in_years(followed()).assign(family=np.arange(300) // 2)
    assert study("a", data, SURV).fit(cluster="family").cov_type == "cluster"
