"""A matrix that stays on disk gives the numbers of the same matrix in memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import KNNImputer
from sklearn.linear_model import Lasso

import medformula as mf
from medformula.analysis.fitted import Analysis
from medformula.analysis.request import Request
from medformula.inference import prepare, screening
from medformula.mediators import as_source, source
from medformula.mediators.passes import Passes

pytestmark = pytest.mark.usefixtures("small_is_large")

FAMILIES = ["linear", "logistic", "poisson", "cox", "case-control"]


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("kind", ["memmap", "zarr", "hdf5", "unchunked hdf5", "dask"])
def test_every_store_in_either_orientation(wide, stored, assert_same, kind, is_transposed):
    arrays = wide.data.a.to_numpy(), wide.data.y.to_numpy()
    on_disk = stored(wide.M.T.copy() if is_transposed else wide.M, kind)
    found, expected = (
        mf.Model.from_arrays(arrays[0], each, arrays[1]).fit() for each in (on_disk, wide.M)
    )
    assert not found._analysis.design.mediators.is_in_memory
    assert_same(found, expected)
    assert any("transposed" in note for note in found.notes) == is_transposed


DESIGNS = {
    "plain": ({}, {}),
    "robust": ({}, {"cov_type": "HC1"}),
    "clusters": ({}, {"cluster": "home"}),
    "weights": ({"weights": "w"}, {}),
    "several terms": ({"right": "C(site) + a + age", "exposure": ["C(site)", "a"]}, {}),
    "factors": ({}, {"latent": 1}),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_design(wide, model_of, stored, assert_same, family, design):
    options, choices = DESIGNS[design]
    if family == "case-control" and design == "weights":
        options = {"prevalence": 0.2}
    found, expected = (
        model_of(each, family, **options).fit(**choices)
        for each in (stored(wide.M, "memmap"), wide.M)
    )
    assert_same(found, expected)
    assert found.notes == expected.notes


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_from_dask(wide, model_of, stored, assert_same, family):
    assert_same(model_of(stored(wide.M, "dask"), family).fit(), model_of(wide.M, family).fit())


@pytest.mark.parametrize(
    "choices", [{"method": "sparse"}, {"pilot": Lasso(0.2)}, {"balance": False}], ids=str
)
def test_other_methods(wide, model_of, stored, assert_same, choices):
    found, expected = (model_of(M).fit(**choices) for M in (stored(wide.M, "memmap"), wide.M))
    assert_same(found, expected)


@pytest.mark.parametrize("family", ["linear", "cox"])
@pytest.mark.parametrize("kind", ["memmap", "dask"])
def test_fewer_mediators_than_rows(wide, model_of, stored, assert_same, family, kind):
    M = wide.M[:, :6]
    found, expected = (model_of(each, family).fit(cov_type="HC1") for each in (stored(M, kind), M))
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.mediators(test=True), expected.mediators(test=True))
    pd.testing.assert_frame_equal(found.bootstrap(20, n_jobs=1), expected.bootstrap(20, n_jobs=1))


VIEWS = {
    "a selector": {"block": "M & ends_with('1')"},
    "functions": {"block": "scale(log(M))", "impute": "half_min"},
    "ranks": {"block": "rank_normal(M)", "impute": "median", "subset": "age > -1"},
    "log ratios": {"block": "clr(M - M_3 - M_700 - M_9)"},
    "rows lost to gaps": {"max_missing": 0.1},
    "an imputer": {"impute": KNNImputer()},
    "with a column of the data": {"block": "M_1 + z + log(M - M_1)", "impute": "median"},
}


@pytest.mark.parametrize("kind", ["hdf5", "dask"])
@pytest.mark.parametrize("view", VIEWS)
def test_views(wide, model_of, stored, assert_same, view, kind):
    M = wide.M.copy()
    M[:5, 3], M[7, 700], M[::4, 9], M[:, 21] = np.nan, np.nan, np.nan, 2.0
    found, expected = (model_of(each, **VIEWS[view]).fit() for each in (stored(M, kind), M))
    assert_same(found, expected)
    assert found.notes == expected.notes
    assert found.mediators().index.equals(expected.mediators().index)


def test_filled_gaps_are_those_of_pandas(wide, model_of, stored):
    frame = wide.frame.iloc[:, :50].mask(np.random.default_rng(0).random((150, 50)) < 0.1)
    for method, fill in (("median", frame.median()), ("half_min", frame.min() / 2)):
        design = model_of(stored(frame.to_numpy(), "memmap"), impute=method)._compiled.design()
        np.testing.assert_allclose(design.mediators.whole().T, frame.fillna(fill), rtol=1e-6)


def test_an_interaction_and_blocks(wide, stored, assert_same):
    def fit(M, outcome):
        blocks = "P = M & ends_with('1'); Q = M - P; P ~ a + age; Q ~ a + age"
        return mf.Model(blocks, outcome, data=wide.data, groups={"M": M}).fit()

    on_disk = stored(wide.M, "memmap")
    assert_same(*(fit(M, "y ~ a * (P + Q) + age") for M in (on_disk, wide.M)))
    found, expected = (fit(M, "y ~ a + P + Q + age").by_block() for M in (on_disk, wide.M))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_mediators_in_very_different_units(wide, stored, assert_same):
    """Beside the tiny ones' weights, the others' look like rounding."""
    M = wide.M * np.where(np.arange(1200) % 2, 1e9, 1e-9)
    passes = Passes(as_source(M), lambda share: None, 4)
    passes.units, weights = M.std(axis=0), 1 / M.std(axis=0)
    for own in (weights, weights * (weights > 1)):
        np.testing.assert_allclose(passes.combine(own), M @ own)
    fits = (
        mf.Model.from_arrays(wide.data.a, e, wide.data.y).fit() for e in (stored(M, "memmap"), M)
    )
    assert_same(*fits)


@pytest.mark.parametrize("family", ["linear", "cox"])
def test_what_follows_a_fit(wide, model_of, stored, monkeypatch, family):
    monkeypatch.setattr("medformula.solvers.nodewise._HELD", 0)
    M = wide.M[:, :400]
    found, expected = (
        model_of(each, family).fit(cov_type="HC1") for each in (stored(M, "hdf5"), M)
    )
    for table in (lambda fit: fit.mediators(test=True), lambda fit: fit.influence()):
        pd.testing.assert_frame_equal(table(found), table(expected), rtol=1e-3, atol=1e-4)
    assert str(found) == str(expected)
    assert "M_0" in found.report()


@pytest.mark.parametrize("options", [{}, {"conditional": True}, {"n_jobs": 2}], ids=str)
def test_scans(wide, model_of, stored, options, tmp_path):
    sets = {f"set {at}": [f"M_{k}" for k in range(at, 1200, 150)] for at in range(0, 40, 10)}
    found = model_of(stored(wide.M, "memmap")).scan(sets, checkpoint=tmp_path / "c", **options)
    expected = model_of(wide.M).scan(sets, **options)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-4)
    resumed = model_of(wide.M).scan(sets, checkpoint=tmp_path / "c", **options)
    pd.testing.assert_frame_equal(resumed.tidy(), found.tidy(), check_exact=True)


@pytest.fixture
def checks(monkeypatch):
    """An entry for each time that a lasso was checked against all the mediators."""
    made, has_missed = [], screening.Screen.has_missed
    monkeypatch.setattr(
        screening.Screen, "has_missed", lambda *given: made.append(1) or has_missed(*given)
    )
    return made


@pytest.mark.parametrize("family", ["linear", "cox"])
def test_a_mediator_that_the_first_candidates_miss_is_found(
    wide, model_of, counted, assert_same, monkeypatch, checks, family
):
    """Its neighbour hides it until that is in the model."""
    M, hidden = wide.M.copy(), np.random.default_rng(1).normal(0, 1.5, 150)
    M[:, 0] += hidden
    M[:, 900] = hidden
    monkeypatch.setattr(screening, "_CANDIDATES", 1)
    assert_same(model_of(counted(M), family).fit(), model_of(M, family).fit())
    assert len(checks) > 1


def test_without_room_for_the_products_of_the_rows(
    wide, model_of, counted, assert_same, monkeypatch
):
    expected = model_of(wide.M).fit()
    monkeypatch.setattr(prepare, "memory_limit", lambda: 1)
    assert_same(model_of(counted(wide.M)).fit(), expected)
    monkeypatch.setattr("medformula.solvers.ridge._MOST_ROWS", 1)
    assert_same(model_of(counted(wide.M)).fit(), expected)


@pytest.mark.parametrize(
    ("family", "options", "most"),
    [
        ("linear", {}, 4),
        ("linear", {"weights": "w", **DESIGNS["several terms"][0]}, 4),
        ("cox", {}, 6),
        ("logistic", {}, 6),
        ("case-control", {}, 8),
        ("cox", {"weights": "w", "right": "a + age + strata(site)"}, 8),
    ],
)
def test_the_number_of_passes(wide, model_of, counted, checks, family, options, most):
    """A lasso that missed a mediator needs one more."""
    data, M = wide.draw(150, 8000)
    matrix = counted(M)
    model = model_of(matrix, family, data, **options)
    assert 1 <= matrix.reads() < 1.05
    model.fit()
    assert len(checks) <= 2
    assert matrix.reads() < most + len(checks) - 1 + 0.05
    assert matrix.largest <= M.size / 8


def test_memory_is_a_small_share_of_the_matrix(wide, model_of, stored, monkeypatch):
    monkeypatch.setattr(source, "_CELLS_FROM_DISK", 1 << 16)
    data, M = wide.draw(400, 20_000)
    on_disk = stored(M, "memmap")
    model_of(on_disk[:, :3000], "cox", data, block="log(M)").fit()  # for the imports
    tracemalloc.start()
    try:
        model_of(on_disk, "linear", data, block="log(M)", subset="age < 2", weights="w").fit()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * M.nbytes


def test_progress_only_rises(wide, model_of, counted):
    shares = []
    Analysis.run(model_of(counted(wide.M), "cox")._compiled.design(), Request.of(), shares.append)
    assert len(shares) > 40
    assert np.diff(shares).min() >= 0
    assert 0.8 < shares[-1] <= 1


def test_a_method_that_needs_the_whole_matrix_says_so(wide, model_of, counted, monkeypatch):
    monkeypatch.setattr(source, "memory_limit", lambda: wide.M.nbytes)
    result = model_of(counted(wide.M)).fit()
    with pytest.raises(mf.DataError, match="1,200 mediators in memory at once"):
        result.calibrate(2)
