import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from medformula.simulation import calibration


def test_the_decomposition_is_that_of_two_regressions(study):
    result = mf.Model("m ~ a + c; y ~ a * m + c", data=study).fit()
    first = smf.ols("m ~ a + c", study).fit().params
    second = smf.ols("y ~ a * m + c", study).fit().params
    unexposed = first.Intercept + first.c * study.c.mean()
    expected = {
        "pure_indirect": second.m * first.a,
        "mediated_interaction": second["a:m"] * first.a,
        "total_indirect": (second.m + second["a:m"]) * first.a,
        "pure_direct": second.a + second["a:m"] * unexposed,
        "total_direct": second.a + second["a:m"] * (unexposed + first.a),
    }
    table = result.decomposition().set_index("effect")["estimate"]
    np.testing.assert_allclose(table[list(expected)], list(expected.values()))
    assert table["total"] == pytest.approx(table["pure_direct"] + table["total_indirect"])


def test_many_mediators_by_update_and_through_a_pickle(study):
    model = mf.Model("M = starts_with('g') + m; M ~ a + c; y ~ a + M + c", data=study)
    result = model.update("y ~ . + a:M").fit()
    written = mf.Model("M = starts_with('g') + m; M ~ a + c; y ~ a * M + c", data=study).fit()
    np.testing.assert_allclose(result.params, written.params)
    assert pickle.loads(pickle.dumps(result)).decomposition().equals(result.decomposition())
    assert "interaction" in str(result.summary()).lower()
    assert "interaction" in result.report(sensitivity=False)


@pytest.mark.parametrize(
    ("lines", "family"),
    [("m ~ c + a; y ~ c * m + a", None), ("m ~ a; ill ~ a * m", "binomial")],
)
def test_other_exposures_and_families_are_refused(study, lines, family):
    with pytest.raises(mf.MedformulaError, match="nteract"):
        mf.Model(lines, data=study, family=family).fit()


def test_no_decomposition_without_an_interaction(study):
    with pytest.raises(mf.MedformulaError, match="needs an interaction"):
        mf.Model("m ~ a; y ~ a + m", data=study).fit().decomposition()


@pytest.mark.parametrize("mediators", ["m", "starts_with('g')"])
def test_calibration_gives_each_level_its_own_noise(study, monkeypatch, mediators):
    study["y"] = np.where(study.a, 0.5, 3.0) * np.random.default_rng(0).normal(size=len(study))
    result = mf.Model(f"M = {mediators}; M ~ a; y ~ a * M", data=study).fit()
    outcomes, estimate = [], calibration.estimate

    def watched(mediators, equations, options):
        outcomes.append(equations.outcome.values)
        return estimate(mediators, equations, options)

    monkeypatch.setattr(calibration, "estimate", watched)
    assert not result.calibrate(1, n_jobs=1).notes
    spread = [outcomes[0][study.a == level].std() for level in (0, 1)]  # with neither path
    np.testing.assert_allclose(spread, [3.0, 0.5], rtol=0.15)
