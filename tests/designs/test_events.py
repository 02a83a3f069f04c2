"""Which rows have the event, and when. Each remedy is followed."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from medformula.cli import main

COX = "Surv(time, dead)"


def labelled(patients, event, other, column="ill"):
    return patients.assign(status=np.where(patients[column], event, other))


def offered(text):
    return re.findall(r"I\(.*?\)", text)


@pytest.mark.parametrize(
    ("case", "control"),
    [
        ("case", "control"),
        ("T2D", "healthy"),
        ("Case", "Non-case"),
        ("cancer", "Normal"),
        ("DECEASED", "LIVING"),
        ("affected", "unaffected"),
        ("yes", "no"),
    ],
)
@pytest.mark.parametrize("kind", [str, "category"])
def test_the_labels_say_who_the_cases_are(model, patients, warnings_of, case, control, kind):
    data = labelled(patients, case, control).astype({"status": kind})
    result = model("status", data, case_control=True).fit()
    total = smf.logit("ill ~ a", patients).fit(disp=False).params["a"]
    assert result.params.iloc[2] == pytest.approx(total)
    assert warnings_of(result) == ""
    assert f"status = {case}" in str(result)


def test_a_reference_that_is_named_stands(model, patients, warnings_of):
    data = labelled(patients, "case", "control")
    named = model("C(status, Treatment('case'))", data, case_control=True).fit()
    np.testing.assert_allclose(named.params, -model("ill", data, case_control=True).fit().params)
    assert warnings_of(named) == ""


@pytest.mark.parametrize(
    ("event", "other", "options"),
    [
        ("AD", "MCI", {"case_control": True}),
        (1, 2, {"case_control": True}),
        ("case", "control", {"family": "binomial"}),
        ("DECEASED", "LIVING", {"family": "poisson"}),
        ("Relapse", "Remission", {}),
    ],
)
def test_an_event_that_only_the_order_chose(
    model, patients, warnings_of, assert_same, event, other, options
):
    data = labelled(patients, event, other)
    doubted = model("status", data, **options).fit()
    assert doubted.notes[0].startswith(f"status = {other!r} was taken as the event only because")
    right, same = (model(each, data, **options).fit() for each in offered(doubted.notes[0]))
    assert_same(right, model("ill", data, **options).fit())
    assert_same(same, doubted)
    assert warnings_of(right) == ""


@pytest.mark.parametrize(("event", "other"), [("yes", "no"), ("dead", "alive"), ("1", "0")])
def test_an_event_that_is_plainly_right(model, patients, warnings_of, event, other):
    for family in ("binomial", "gaussian"):
        assert not warnings_of(
            model("status", labelled(patients, event, other), family=family).fit()
        )


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_censor", "PFSCNSR", "cens", "alive"])
@pytest.mark.parametrize(
    ("left", "more", "family"),
    [("Surv(time, {})", "", None), ("{}", "+ offset(log(time))", "poisson")],
)
def test_a_flag_of_censoring(model, patients, warnings_of, assert_same, name, left, more, family):
    data = patients.assign(**{name: patients.dead == 0 if name.islower() else 1 - patients.dead})

    def fit(event):
        return model(left.format(event), data, more, family=family).fit()

    right, same = map(fit, offered(warnings_of(fit(name))))
    assert_same(right, fit("dead"))
    assert "taken as the event" not in warnings_of(right) + warnings_of(same)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "case_control", "dead_or_alive"])
def test_other_names_are_no_such_flags(model, patients, warnings_of, name):
    assert not warnings_of(
        model(f"Surv(time, {name})", patients.assign(**{name: patients.dead})).fit()
    )


def test_no_error_guesses_the_event(model, patients, warnings_of):
    data = labelled(patients, "DECEASED", "LIVING", "dead")
    data["reason"] = (1 - data.dead) * (1 + data.index % 3)
    for outcome, options, value in (
        ("Surv(time, status)", {}, "'DECEASED'"),
        ("Surv(time, reason)", {}, "0"),
        ("reason", {"family": "binomial"}, "0"),
    ):
        with pytest.raises(mf.DataError) as caught:
            model(outcome, data, **options)
        (advice,) = re.findall(r"(\w+) (?:==|>) (\w+|'\w+')", str(caught.value))
        assert advice[1] == "VALUE"
        written = outcome.replace(advice[0], f"I({advice[0]} == {value})")
        assert model(written, data, **options).fit().n_events == data.dead.sum()
    assert "reads as the rows without one" in warnings_of(
        model("Surv(time, status == 'LIVING')", data).fit()
    )


@pytest.mark.parametrize("stray", ["Dead", "dead ", "[Not Available]", "Unknown"])
@pytest.mark.parametrize("outcome", ["Surv(time, {})", "I({})"])
def test_stray_spellings_of_the_event(model, patients, warnings_of, stray, outcome):
    data = labelled(patients, "dead", "alive", "dead")
    data.loc[(data.dead == 1) & (data.index % 2 == 0), "status"] = stray
    assert repr(stray) in warnings_of(model(outcome.format("status == 'dead'"), data).fit())
    assert not warnings_of(model(outcome.format(f"status.isin(['dead', {stray!r}])"), data).fit())


def test_stray_spellings_wherever_labels_are_compared(model, patients, warnings_of):
    data = patients.assign(sex=["F", "M", "f"] * 200)
    for each in (
        model("y", data, "+ I(sex == 'F')"),
        model(COX, data, "+ strata(sex)"),
        model("y", data, subset="sex == 'F'"),
    ):
        assert "'F' and 'f'" in warnings_of(each.fit())
    assert not warnings_of(model("y", data, "+ I(sex == 'M')", subset="age > 0").fit())


@pytest.mark.parametrize(
    ("outcome", "more", "family"),
    [("Surv(to_death, dead)", "", None), ("dead", "+ offset(log(to_death))", "poisson")],
)
def test_gaps_that_drop_the_censored(model, patients, warnings_of, outcome, more, family):
    data = patients.assign(
        to_death=patients.time.where((patients.dead == 1) | (patients.index < 4))
    )
    assert "Fill the column" in warnings_of(model(outcome, data, more, family=family).fit())
    filled = data.assign(to_death=data.to_death.fillna(data.time))
    assert model(outcome, filled, more, family=family).fit().nobs == 600
    at_random = data.assign(to_death=data.time.where(data.index % 3 > 0))
    assert not warnings_of(model(outcome, at_random, more, family=family).fit())


@pytest.mark.parametrize(
    ("outcome", "more"),
    [
        ("Surv(to_death.fillna(to_visit), dead)", ""),
        ("Surv(to_visit, dead)", ""),
        ("dead", "+ to_death"),
    ],
)
def test_errors_that_such_gaps_cause_say_so(model, patients, outcome, more):
    data = patients.assign(
        to_death=patients.time.where(patients.dead == 1),
        to_visit=patients.time.where(patients.dead == 0),
    )
    with pytest.raises(mf.DataError, match=r"(?i)fill the column in the data first") as caught:
        model(outcome, data, more)
    assert not re.search("more subjects|spelling", str(caught.value))


def test_times_of_zero(model, patients):
    data = patients.assign(time=np.floor(20 * patients.time))
    assert (data.time == 0).sum() > 30
    reference = smf.phreg("time ~ a + m", data, status=data.dead, ties="efron").fit()
    assert model(COX, data).fit().params.iloc[1] == pytest.approx(reference.params[0])
    assert model(COX, data).fit("debiased").bse.notna().all()


@pytest.fixture
def dated(patients):
    days = np.ceil(1000 * patients.time)
    entry = pd.Timestamp("2015-01-01") + pd.to_timedelta(patients.index, "D")
    return patients.assign(time=days, entry=entry, end=entry + pd.to_timedelta(days, "D"))


@pytest.mark.parametrize("kind", ["timestamps", "dates", "text"])
def test_durations_and_differences_of_dates(model, dated, assert_same, kind):
    data = dated.assign(followed=dated.end - dated.entry)
    if kind != "timestamps":
        to_cell = datetime.datetime.date if kind == "dates" else lambda day: f"{day:%Y-%m-%d}"
        data = data.assign(entry=data.entry.map(to_cell), end=data.end.map(to_cell))
    data.loc[0, ["followed", "end"]] = None
    for time in ("followed", "end - entry", "followed.dt.days"):
        assert_same(model(f"Surv({time}, dead)", data).fit(), model(COX, dated[1:]).fit())


def test_times_elsewhere_get_advice_that_works(model, dated):
    with pytest.raises(mf.DataError, match="Subtract the date of entry"):
        model("Surv(end, dead)", dated)
    with pytest.raises(mf.DataError, match="like 2015-01-31"):
        model("Surv(end - entry, dead)", dated.assign(end=dated.end.dt.strftime("%d/%m/%Y")))
    for outcome, more in (("dead", "+ offset(log({}))"), ("visits", "+ I({})")):
        with pytest.raises(mf.MedformulaError, match=r"\(end - start\).dt.days"):
            model(outcome, dated, more.format("end - entry"), family="poisson")
        advised = model(outcome, dated, more.format("(end - entry).dt.days"), family="poisson")
        assert advised.fit().nobs == 600


def test_on_the_command_line(model, dated, tmp_path, capsys):
    def run(outcome, *flags):
        assert (
            main(["fit", str(path), "m ~ a", f"{outcome} ~ a + m", "--format", "csv", *flags]) == 0
        )
        shown = capsys.readouterr()
        return float(shown.out.splitlines()[1].split(",")[2]), shown.err

    data = labelled(dated, "case", "control").assign(CNSR=1 - dated.dead)
    data.to_csv(path := tmp_path / "patients.csv", index=False)
    cases = model("ill", data, case_control=True).fit().params.iloc[0]
    assert run("status", "--case-control")[0] == pytest.approx(cases)
    assert "only because" in run("status", "--family", "binomial")[1]
    assert "I(CNSR == 0)" in run("Surv(time, CNSR)")[1]
    survival = model(COX, data).fit().params.iloc[0]
    assert run("Surv(end - entry, I(CNSR == 0))")[0] == pytest.approx(survival)
