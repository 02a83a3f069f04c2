import pickle

import numpy as np
import pytest
from scipy import stats

import medformula as mf
from medformula.inference.effects import Effects
from medformula.inference.testing.proportion import Share, proportions

LINES = "m ~ a + c; y ~ a + m + c"


@pytest.fixture
def fits(study):
    rng, gaps = np.random.default_rng(0), study.index < 60
    copies = (study.assign(c=study.c.mask(gaps, rng.normal(size=len(study)))) for _ in range(5))
    return [mf.Model(LINES, data=each).fit() for each in copies]


def test_rubins_rules(fits):
    pooled = mf.pool(fits)
    values, errors = (np.array([getattr(f, name) for f in fits]) for name in ("params", "bse"))
    between = 1.2 * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    np.testing.assert_allclose(pooled.params, values.mean(axis=0))
    np.testing.assert_allclose(pooled.bse, np.sqrt(total))
    table = pooled.tidy()
    assert (table["df"] < np.minimum(4 / (between / total) ** 2, 297)).all()
    assert (pooled.fmi >= between / total).all()
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(abs(pooled.tvalues), table["df"]))
    assert pooled.test.pvalue == pytest.approx(table["p_value"][0], rel=0.05)


def test_every_form(fits):
    pooled = mf.pool(fits)
    summary = pooled.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), pooled.report()):
        assert "mput" in text
    assert str(pickle.loads(pickle.dumps(pooled))) == str(pooled)
    assert len(mf.compare({"pooled": pooled, "first": fits[0]}).tidy()) == 6


def test_different_models_are_refused(fits, study):
    with pytest.raises(mf.MedformulaError, match=r"fit 6 differs .* covariates"):
        mf.pool([*fits, mf.Model("m ~ a; y ~ a + m", data=study).fit()])
    with pytest.raises(mf.MedformulaError, match="two or more"):
        mf.pool(fits[:1])


def test_the_proportion_and_the_indirect_effect_agree_about_zero():
    rows = {"indirect": (np.array([1.0]), 4.0), "total": (np.array([5.0]), 200.0)}
    effects = Effects.stacked(rows, np.diag([0.4**2, 0.1**2]))
    assert effects.margins(0.05)[0] > 1
    assert proportions(Share.of(effects), "log", 0.05).low[0] < 0


def imputed(data, seed, columns="c"):
    """A copy with other values in a fifth of each of some columns."""
    rng, copy = np.random.default_rng(seed), data.copy()
    for at, name in enumerate(columns):
        copy.loc[copy.index % 5 == at, name] = rng.normal(size=len(copy) // 5)
    return copy


REARRANGED = {
    "as it is": lambda data: data,
    "renamed": lambda data: data.assign(home=-data.home),
    "shuffled": lambda data: data.sample(frac=1, random_state=0),
    "renumbered": lambda data: data.sample(frac=1, random_state=0, ignore_index=True),
    "stacked": lambda data: data.set_axis(data.index + len(data)),
    "counted from 1": lambda data: data.set_axis(data.index + 1),
}


@pytest.mark.parametrize("how", REARRANGED)
def test_clusters_must_hold_the_same_rows(study, how):
    study.loc[7, "a"] = np.nan
    first = mf.Model(LINES, data=imputed(study, 0)).fit(cluster="home")
    copy = imputed(study, 1)
    plain, same, other = (
        mf.Model(LINES, data=data).fit(cluster="home")
        for data in (
            copy,
            REARRANGED[how](copy),
            REARRANGED[how](copy.assign(home=copy.index % 100)),
        )
    )
    np.testing.assert_allclose(mf.pool([first, same]).bse, mf.pool([first, plain]).bse)
    with pytest.raises(mf.MedformulaError, match=r"fit 2 differs .* its clusters"):
        mf.pool([first, other])


@pytest.mark.parametrize("how", ["shuffled", "stacked"])
def test_copies_need_no_complete_column(study, how):
    copies = imputed(study, 0, "cmy"), REARRANGED[how](imputed(study, 1, "cmy"))
    mf.pool([mf.Model(LINES, data=each).fit(cluster="home") for each in copies])


def test_other_rows_are_refused(study):
    gaps = [study.assign(y=study.y.mask(study.index == at)) for at in (0, 1)]
    for copies in (gaps, [study[:150], study[150:]]):
        with pytest.raises(mf.MedformulaError, match="its rows"):
            mf.pool([mf.Model(LINES, data=each).fit() for each in copies])


def test_weights_and_strata_may_be_imputed_but_matched_sets_may_not(study):
    copies = [imputed(study, seed).assign(w=np.roll(study.w, seed)) for seed in (0, 1)]
    mf.pool([mf.Model(LINES, data=each, weights="w").fit() for each in copies])
    lines = "m ~ a + c; Surv(time, died) ~ a + m + c + strata(w)"
    mf.pool([mf.Model(lines, data=each).fit() for each in copies])
    lines = "m ~ a + c; ill ~ a + m + c + strata(home)"
    copies[1]["home"] = study.index % 100
    fits = [mf.Model(lines, data=each, case_control=True).fit() for each in copies]
    with pytest.raises(mf.MedformulaError, match="its matched sets"):
        mf.pool(fits)
