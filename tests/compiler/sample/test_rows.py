"""Missing values, subsets, clusters, and designs for some of the mediators."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.preprocessing import StandardScaler

from medformula.errors import DataError, FormulaError, MedformulaError, TooFewRowsError

CG = ["cg1", "cg2", "cg3_chrX", "cg4"]


@pytest.fixture
def gappy(frame):
    frame.loc[:2, "age"] = frame.loc[2:4, "cg1"] = frame.loc[30:, "cg4"] = np.nan
    frame.loc[10:, "p1"] = np.nan
    return frame


def test_one_mask_over_the_columns_used(simple, gappy):
    before = gappy.copy()
    design = simple().design()
    assert design.equations.rows.tolist() == list(range(5, 30))
    np.testing.assert_array_equal(design.mediators.whole().T, gappy.loc[5:29, CG])
    assert design.rows_lost == (("with missing values", 35),)
    assert "35 of 60 rows" in str(design.notes[0])
    assert "max_missing=" in str(design.notes[1])
    pd.testing.assert_frame_equal(gappy, before)


@pytest.mark.parametrize("name", ["age", "cg2"])
def test_missing_raise(simple, frame, name):
    frame.loc[0, name] = np.nan
    with pytest.raises(DataError, match=rf"{name} \(1\)"):
        simple(missing="raise")


def test_a_model_without_complete_rows_can_be_shown_and_scanned(simple, real):
    data = real("tcga_luad_rppa.csv.gz")
    compiled = simple("smoking + age + sex", "starts_with('prot_')", "fev1_pct", data=data)
    overview = compiled.overview()
    assert (overview.rows_used, overview.block_sizes) == (0, (223,))
    with pytest.raises(
        TooFewRowsError, match=r"most gaps.*prot_.*max_missing.*impute.*M = \.\.\. -"
    ):
        compiled.design()
    complete = np.flatnonzero(data[compiled.mediator_names].notna().all())
    assert compiled.design(complete).mediators.shape == (148, 195)


@pytest.mark.parametrize("columns", [[1, 2], [0, 1], [3], [0, 2, 3]])
@pytest.mark.parametrize(
    "options", [{}, {"impute": "median"}, {"impute": KNNImputer()}, {"max_missing": 0.6}], ids=str
)
def test_a_set_equals_a_model_of_just_its_columns(simple, gappy, assert_same, columns, options):
    right, names = "diet + bs(age, df=4)", [CG[at] for at in columns]
    whole = simple(right, "scale(starts_with('cg'))", **options).design(np.array(columns))
    alone = simple(right, f"scale(all_of({names}))", **options).design()
    assert_same(whole, alone)
    assert (whole.notes, whole.rows_lost) == (alone.notes, alone.rows_lost)


def test_regressors_and_the_default_design_are_cached(simple, gappy):
    compiled = simple()
    assert compiled.design() is compiled.design()
    sets = [[1], [2], [0], [0, 1]] * 25
    with ThreadPoolExecutor(4) as pool:
        designs = list(pool.map(compiled.design, sets))
    assert len({id(design.equations) for design in designs}) == 2


@pytest.mark.parametrize("columns", [[], [0, 0], [-1], [4], [True, False], [0.5], [[0]]])
def test_bad_positions(simple, columns):
    with pytest.raises(MedformulaError, match="distinct positions"):
        simple().design(columns)


def test_max_missing_counts_the_rows_otherwise_usable(simple, gappy):
    design = simple(max_missing=2 / 57).design()
    assert list(design.mediator_names) == CG[:3]
    assert len(design.mediators.whole().T) == 55
    assert "Left out 1 mediator" in str(design.notes[0])
    compiled = simple(max_missing=0)
    assert compiled.overview().block_sizes == (2,)
    with pytest.raises(DataError, match="No mediator is left"):
        compiled.design([0])


@pytest.mark.parametrize(
    ("method", "reference"),
    [
        ("median", lambda x: x.fillna(x.median())),
        ("half_min", lambda x: x.fillna(x.min() / 2)),
        (KNNImputer(n_neighbors=2), KNNImputer(n_neighbors=2).fit_transform),
    ],
)
def test_imputation_comes_before_block_functions(simple, gappy, method, reference):
    gappy["cg2"] = np.nan
    design = simple(block="log(starts_with('cg'))", impute=method).design()
    expected = reference(gappy.loc[3:, ["cg1", "cg3_chrX", "cg4"]])
    np.testing.assert_allclose(design.mediators.whole().T, np.log(expected))
    assert "no values to impute from: cg2" in str(design.notes[0])
    assert "Imputed 32 missing values" in str(design.notes[2])
    assert not hasattr(method, "n_features_in_")


def test_imputations_that_make_no_sense(simple, gappy):
    with pytest.raises(DataError, match="'cg1' has gaps and the value -"):
        simple(data=gappy.assign(cg1=gappy.cg1 - 1), impute="half_min")
    with pytest.raises(DataError, match="fill every gap"):
        simple(impute=StandardScaler()).design()
    with pytest.raises(DataError, match="keep the columns"):
        simple(impute=SimpleImputer(add_indicator=True)).design()


@pytest.mark.parametrize(
    "condition",
    [
        "sex == 'F'",
        "sex != 'F' and `body mass` > @limit",
        "age > 30 & sex == 'F' | litter == 2",
        "30 < age < 60",
        "diet in ['hf', 'veg']",
        "not (diet not in ['hf'])",
        "~diet.str.startswith('h')",
    ],
)
def test_a_subset_equals_a_query(simple, frame, assert_same, condition):
    data, context = frame.rename(columns={"bmi": "body mass"}), {"limit": 23}
    kept = data.query(condition, local_dict=context, engine="python")
    expected = simple("a + center(age)", data=kept).design()
    mask = data.index.isin(kept.index)
    for subset in (condition, condition.replace("@", ""), mask, pd.Series(mask).iloc[::-1]):
        design = simple("a + center(age)", data=data, subset=subset, context=context).design()
        assert_same(design, expected)
        assert design.rows_lost == (("outside the subset", 60 - len(kept)),)
        assert f"keeps {len(kept)} of 60" in str(design.notes[0])


def test_a_gap_never_satisfies_a_subset(simple, frame):
    frame.loc[:9, ["sex", "bmi"]] = np.nan
    for subset in ("sex != 'F'", "not bmi > 25", "sex not in ['F']"):
        assert simple(subset=subset).design().equations.rows.min() > 9
    assert simple(subset="bmi.isna()").design().equations.rows.tolist() == list(range(10))


@pytest.mark.parametrize(
    ("subset", "error", "message"),
    [
        ("sex == 'f'", DataError, "keeps no row"),
        ("sex == F", FormulaError, "no column 'F'"),
        ("sex = 'F'", FormulaError, "not valid Python"),
        ("sex > 3", FormulaError, "cannot be evaluated"),
        ("age", DataError, "True or False"),
        (np.arange(60), DataError, "True or False"),
        ([True] * 5, DataError, "5 rows"),
    ],
)
def test_bad_subsets(simple, subset, error, message):
    with pytest.raises(error, match=message):
        simple(subset=subset)


def test_clusters(simple, frame):
    frame.loc[[0, 5], "diet"] = None
    frame.loc[5:6, "cg1"] = np.nan
    compiled, kept = simple(block="scale(starts_with('cg'))"), frame.dropna()
    for cluster in ("diet", frame.diet.tolist(), frame.diet.sample(frac=1, random_state=0)):
        design = compiled.design(cluster=cluster)
        codes = design.equations.sampling.clusters
        assert set(codes) == {0, 1, 2}
        assert len(set(zip(codes, kept.diet, strict=True))) == 3
        assert design.rows_lost == (("with missing values", 3),)
        np.testing.assert_allclose(design.mediators.whole().mean(axis=1), 0, atol=1e-12)
    assert compiled.design().equations.sampling.clusters is None


@pytest.mark.parametrize(
    ("cluster", "message"),
    [("Litter", "Did you mean litter"), ([1] * 60, "at least 2"), ([1, 2], "2 rows")],
)
def test_bad_clusters(simple, cluster, message):
    with pytest.raises(DataError, match=message):
        simple().design(cluster=cluster)
