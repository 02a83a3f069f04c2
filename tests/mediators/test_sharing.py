"""What does not depend on the outcome is worked out once, and never used where it does not hold."""

import gc
import weakref

import numpy as np
import pytest

from medformula.inference import prepare

pytestmark = pytest.mark.usefixtures("small_is_large")


@pytest.fixture
def first_passes(monkeypatch):
    calls, original = [], prepare._Projection.preparation
    monkeypatch.setattr(
        prepare._Projection, "preparation", lambda *given: calls.append(1) or original(*given)
    )
    return calls


@pytest.mark.parametrize("p", [30, 1200])
@pytest.mark.parametrize("options", [{}, {"block": "log(M)", "weights": "w", "subset": "age < 1"}])
def test_a_second_outcome_has_the_numbers_of_a_fresh_model(
    wide, model_of, first_passes, p, options
):
    model = model_of(wide.M[:, :p], **options)
    model.fit(cov_type="HC1")
    found = model.update("z ~ .").fit(cov_type="HC1")
    timed = model.update("Surv(time, event) ~ .").fit()
    assert len(first_passes) == 1
    fresh = model_of(wide.M[:, :p], data=wide.data.assign(y=wide.data.z), **options)
    np.testing.assert_array_equal(found.cov_params(), fresh.fit(cov_type="HC1").cov_params())
    np.testing.assert_array_equal(
        timed.params, model_of(wide.M[:, :p], "cox", **options).fit().params
    )


CHANGES = {
    "a covariate": ([". ~ . + w"], {}),
    "one equation's covariate": (["B ~ . + w"], {}),
    "the exposure": ([], {"exposure": "age"}),
    "rows": ([], {"subset": "age < 1"}),
    "weights": ([], {"weights": "w"}),
    "functions": (["B = log(M)"], {}),
    "mediators": (["B = M - M_0"], {}),
    "an outcome with gaps": (["gappy ~ ."], {}),
    "strata": (["Surv(time, event) ~ . + strata(site)"], {}),
    "the sampling": (["ill ~ ."], {"case_control": True}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_other_change_starts_afresh(wide, model_of, first_passes, change):
    lines, options = CHANGES[change]
    data = wide.data.assign(gappy=wide.data.y.where(wide.data.age < 1))
    used, unused = (model_of(wide.M, data=data) for _ in range(2))
    used.fit()
    found = used.update(*lines, **options).fit()
    assert len(first_passes) == 2
    assert found.tidy().equals(unused.update(*lines, **options).fit().tidy())


@pytest.mark.parametrize("choices", [{"balance": False}, {"cluster": "home"}, {"tau": 2}], ids=str)
def test_other_options_share_only_what_holds(wide, model_of, choices):
    model = model_of(wide.M)
    model.fit()
    assert model.fit(**choices).tidy().equals(model_of(wide.M).fit(**choices).tidy())


def test_new_values_are_not_taken_for_the_old(wide, model_of):
    model, other = model_of(wide.M), wide.M[::-1].copy()
    model.fit()
    assert model.update(groups={"M": other}).fit().tidy().equals(model_of(other).fit().tidy())


def test_a_second_outcome_reads_a_file_twice(wide, model_of, counted):
    data, M = wide.draw(150, 8000)
    matrix = counted(M)
    model = model_of(matrix, data=data)
    model.fit()
    matrix.reads()
    model.update("z ~ .").fit()
    assert matrix.reads() < 2.1


def test_the_matrix_goes_with_its_model(wide, model_of):
    model = model_of(wide.M, block="log(M)")
    model.fit()
    held = weakref.ref(model._compiled.design().mediators)
    gc.disable()
    try:
        del model
        assert held() is None
    finally:
        gc.enable()
