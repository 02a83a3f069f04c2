"""Whatever is asked of a pooled result is Rubin's rules on the same question to each copy."""

import pickle
from pathlib import Path

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf

import medformula as mf

BLOCKS = "m1 ~ a + age; m2 ~ a + age; y ~ a + m1 + m2 + age"


@pytest.fixture
def copies(cohort):
    rng, is_missing = np.random.default_rng(1), cohort.index % 4 == 0
    return [
        cohort.assign(
            **{
                name: cohort[name].mask(is_missing, rng.permutation(cohort[name]))
                for name in ("dose", "age")
            }
        )
        for _ in range(4)
    ]


def rubin(estimates, errors):
    between = (1 + 1 / len(estimates)) * np.var(estimates, axis=0, ddof=1)
    return np.mean(estimates, axis=0), np.sqrt(np.mean(np.square(errors), axis=0) + between)


def assert_pooled(ours, theirs, value="estimate", error="std_error"):
    expected = rubin([each[value] for each in theirs], [each[error] for each in theirs])
    np.testing.assert_allclose([ours[value], ours[error]], expected)


def test_at_uses_each_copys_own_centre(copies):
    terms = "a * center(age)"
    lines = f"m1 ~ {terms}; y ~ {terms} + m1"
    fits = [mf.Model(lines, data=each, exposure=["a", "a:center(age)"]).fit() for each in copies]
    ours = pickle.loads(pickle.dumps(mf.pool(fits))).at(age=60)
    plain = [smf.ols("y ~ a * I(age - 60)", each).fit() for each in copies]
    expected = rubin([each.params["a"] for each in plain], [each.bse["a"] for each in plain])
    assert tuple(ours.iloc[2][["estimate", "std_error"]]) == pytest.approx(expected)
    assert_pooled(ours, [each.at(age=60) for each in fits])


def test_at_a_plain_exposure_is_the_pooled_effect(copies):
    pooled = mf.pool([mf.Model(BLOCKS, data=each).fit() for each in copies])
    np.testing.assert_allclose(pooled.at(a=(0, 1)).iloc[:, 2:], pooled.tidy().iloc[:, 2:])


def test_blocks_single_mediators_and_refits_are_pooled(copies):
    fits = [mf.Model(BLOCKS, data=each).fit() for each in copies]
    pooled = mf.pool(fits)
    assert_pooled(pooled.by_block(), [each.by_block() for each in fits])
    ours, theirs = pooled.mediators(test=True), [each.mediators(test=True) for each in fits]
    assert_pooled(ours, theirs, "beta", "beta_std_error")
    assert_pooled(ours, theirs, "theta_debiased", "theta_std_error")
    assert (ours["q_value"] < 0.05).tolist() == [True, False]
    crude = mf.Model(BLOCKS.replace(" + age", ""), data=copies[0]).fit()
    without = pooled.sensitivity().tidy().query("value == 'age'")
    assert without["estimate"].item() == pytest.approx(crude.params.iloc[0])


def test_the_ordinary_total_is_pooled_and_the_report_is_whole(copies, tmp_path):
    copies = [each.assign(y=1 * (each.y > each.y.median())) for each in copies]
    pooled = mf.pool([mf.Model(BLOCKS, data=each, family="binomial").fit() for each in copies])
    pooled.report(tmp_path / "pooled.docx")
    file = docx.Document(tmp_path / "pooled.docx")
    rows = {row.cells[0].text: row.cells[1].text for table in file.tables for row in table.rows}
    plain = np.mean([smf.logit("y ~ a + age", each).fit(disp=0).params["a"] for each in copies])
    assert float(rows["Total, ordinary regression"]) == pytest.approx(np.exp(plain), abs=6e-4)
    assert {"Through m1", "m1", "E-value of the estimate"} <= rows.keys()


def test_mediators_that_were_not_imputed_are_stored_once(cohort):
    matrix = np.random.default_rng(0).normal(size=(len(cohort), 400))
    fits = [
        mf.Model.from_arrays(cohort.a, matrix.copy(), cohort.y, cohort.age + shift * cohort.dose)
        for shift in range(5)
    ]
    assert len(pickle.dumps(mf.pool(each.fit() for each in fits))) < 2 * matrix.nbytes


def test_copies_that_used_other_mediators_have_their_effects_alone(copies):
    copies[0]["m2"] = 1.0
    pooled = mf.pool([mf.Model(BLOCKS, data=each).fit() for each in copies])
    assert "Leading" not in str(pooled)
    assert "Through" not in str(pooled.table())
    with pytest.raises(mf.MedformulaError, match="constant in some imputed copies"):
        pooled.mediators()


def test_what_an_earlier_release_pooled_has_a_report_but_no_more(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format-2.pickle"
    pooled = pickle.loads(stored.read_bytes())["things"]["pooled"]
    pooled.report(tmp_path / "old.docx")
    assert docx.Document(tmp_path / "old.docx").tables
    with pytest.raises(mf.MedformulaError, match="Pool it again"):
        pooled.at(a=(0, 1))
