import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import medformula as mf
from tests.many.scan.conftest import LINES, cpgs

FIGURES = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "family"}, {"cov_type": "HC1", "method": "debiased"}, {"impute": "median"}],
)
def test_each_row_equals_the_single_fit(cohort, model, sets, options):
    scan = model.scan(sets, **options)
    table = scan.tidy(0.1).set_index("set")
    for name in ("few", "many", "gappy", "=1+1"):
        members = [member for member in sets[name] if member in cohort]
        alone = mf.Model("M = rank_normal(S)", *LINES, data=cohort, groups={"S": members})
        single, row = alone.fit(**options), table.loc[name]
        np.testing.assert_allclose(row[FIGURES].astype(float), single.tidy(0.1)[FIGURES].iloc[0])
        assert row["p_value"] == pytest.approx(single.test.pvalue)
        assert (row["nobs"], row["n_mediators"]) == (single.nobs, single.n_mediators)
        assert (row["s_A"], row["s_M"]) == tuple(single.diagnostics[["s_A", "s_M"]])
        pd.testing.assert_frame_equal(scan[name].mediators(), single.mediators())


def test_a_set_that_cannot_be_fitted_gets_its_reason(model, sets):
    with pytest.raises(mf.DataError, match="0 of 120 rows"):
        model.fit()
    scan = model.scan(sets)
    table = scan.tidy().set_index("set")
    assert list(table.index) == list(sets)
    assert list(table.index[table["p_value"].isna()]) == ["no rows", "constant", "unknown"]
    assert "0 of 120 rows" in table["note"]["no rows"]
    assert "constant" in table["note"]["constant"]
    assert "Dropped 24 of 120" in table["note"]["gappy"]
    assert table["note"]["few"] == ""
    assert table["n_unmatched"]["=1+1"] == 1
    assert "3 sets could not be fitted" in scan.summary().as_text()
    assert max(map(len, str(scan).splitlines())) <= 80


def test_a_scan_in_which_nothing_fits_still_shows_itself(model):
    assert "could not be fitted" in str(model.scan({"constant": ["cg00300"]}))


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "fdr_bh", "fdr_by"])
def test_adjustments_count_each_tested_set_once(cohort, many_sets, adjust):
    lines = "M = starts_with('cg'); M ~ smoking + sex; fev1 ~ smoking + sex + M"
    model = mf.Model(lines, data=cohort, exposure=["smoking", "sex"])
    table = model.scan({**many_sets, "constant": ["cg00300"]}, adjust=adjust).tidy()
    assert len(table) == 2 * 151
    tested = table.drop_duplicates("set").iloc[:-1]
    np.testing.assert_allclose(
        tested["p_adjusted"], multipletests(tested["p_value"], method=adjust)[1]
    )
    assert (tested["p_adjusted"] < 1).any()


def test_every_way_of_giving_sets(model, tmp_path):
    given = {"a": cpgs(1, 9), "b": cpgs(50, 59)}
    expected = model.scan(given).tidy()
    pairs = pd.DataFrame([(name, cpg) for name in given for cpg in given[name]], columns=["x", "y"])
    gmt, csv = tmp_path / "sets.gmt", tmp_path / "sets.csv"
    gmt.write_text("".join("\t".join([name, "about", *given[name]]) + "\n" for name in given))
    pairs.to_csv(csv, index=False)
    for sets in (
        gmt,
        str(csv),
        pairs,
        pairs[["y", "x"]],
        pairs.set_index("y")["x"],
        pairs.rename(columns={"x": "pathway"}).assign(source="GO"),
        {"a": mf.starts_with("cg0000"), "b": mf.between("cg00050", "cg00059")},
        {"a": given["a"][::-1] * 2, "b": set(given["b"])},
    ):
        pd.testing.assert_frame_equal(model.scan(sets).tidy(), expected)


def test_mapping_is_many_to_many(model):
    expected = model.scan({"a": cpgs(1, 3), "b": cpgs(2, 4)}).tidy()
    genes = {"cg00001": "P", "cg00002": ["P", "Q"], "cg00003": "P;Q", "cg00004": 7157.0}
    genes["cg00005"] = None
    table = pd.Series(genes).explode().rename_axis("probe").reset_index(name="gene")
    for mapping in (genes, table, table[["gene", "probe"]], table.assign(n=1).set_index("probe")):
        if isinstance(mapping, pd.DataFrame) and "n" in mapping:
            mapping = mapping.assign(chromosome="1")
        scan = model.scan({"a": ["P"], "b": ["Q", 7157]}, mapping=mapping)
        pd.testing.assert_frame_equal(scan.tidy(), expected)
        assert "no gene for 296 of 300" in scan.notes[0]


def test_sizes_count_the_members_that_match(model, sets):
    scan = model.scan(sets, min_size=6, max_size=6)
    assert list(scan.tidy()["set"]) == ["few", "=1+1"]
    assert "Left out 5 of 7 sets with fewer than 6 or more than 6 mediators." in scan.notes


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [
        ({"a": ["TP53", "EGFR"]}, {}, "'TP53' and 'EGFR'; the model has 'cg00001'.*mapping="),
        ({"a": ["TP53"]}, {"mapping": {"probe1": "TP53"}}, "mapping= lists"),
        ({"a": "cg00001"}, {}, "must be a list"),
        ({}, {}, "no sets"),
        (3, {}, "a dict or a table"),
        (pd.DataFrame(np.eye(3)), {}, "needs two columns"),
        ({"a": ["cg00001"]}, {"min_size": 2}, "No set is left"),
        ({"a": ["cg00001"]}, {"min_size": 3, "max_size": 2}, "above max_size"),
        ({"a": ["cg00001"]}, {"adjust": "sidak"}, "adjust must be"),
        ({"a": ["cg00001"]}, {"n_jobs": 0}, "n_jobs must be"),
        ({"a": ["cg00001"]}, {"client": "local"}, "Client"),
        ({"a": ["cg00001"]}, {"cluster": "famly"}, "Did you mean family"),
        ({"a": ["cg00001"]}, {"metod": "ols"}, "no option metod="),
    ],
)
def test_bad_input(model, sets, options, message):
    with pytest.raises(mf.MedformulaError, match=message):
        model.scan(sets, **options)


def test_an_unknown_set_is_named(model, sets):
    with pytest.raises(mf.MedformulaError, match="'gappy'"):
        model.scan(sets).result("gapy")


def test_progress_is_quiet_in_a_pipe_unless_asked_for(model, sets, capfd):
    model.scan(sets)
    assert capfd.readouterr() == ("", "")
    model.scan(sets, progress=True)
    assert "7/7" in capfd.readouterr().err


@pytest.mark.parametrize("name", ["do_liver", "do_liver_full"])
def test_hallmark_sets(real, shared, name):
    model = mf.Model(
        "M = starts_with('prot_'); M ~ diet + sex + litter; weight_26wk ~ diet + M + covariates",
        data=real(f"{name}.csv.gz"),
    )
    table = model.scan(shared("data/do_liver_hallmark.gmt")).tidy()
    assert (len(table), table["n_mediators"].min(), table["n_mediators"].max()) == (50, 3, 155)
    assert table["p_value"].notna().all()


def test_a_set_that_loses_the_reference_level_says_so(cohort):
    data = cohort.assign(cg00001=cohort["cg00001"].where(cohort["site"] != "north"))
    model = mf.Model("M = starts_with('cg0000'); M ~ site; fev1 ~ site + M", data=data)
    scan = model.scan({"whole": ["cg00002"], "gappy": ["cg00001"]})
    assert list(scan.tidy()["term"]) == ["site[T.south]", "site[T.west]", "site[T.west] vs south"]
    assert "against 'south'" in scan.notes[0]
    assert "reference: north" in str(scan)


def test_a_set_on_whose_rows_the_outcome_has_two_values_says_so(cohort):
    data = cohort.assign(y=10.0 * (cohort["family"] % 3))
    data.loc[data["y"] == 20, "cg00001"] = np.nan
    model = mf.Model("M = starts_with('cg0000'); M ~ smoking; y ~ smoking + M", data=data)
    assert "risk differences" in model.scan({"a": ["cg00002"], "b": ["cg00001"]}).notes[0]


def test_cells_that_hold_several_names(model):
    expected = model.scan({"A": cpgs(1, 2), "B; or C": cpgs(2, 3)}).tidy()
    lists = pd.Series({"A": cpgs(1, 2), "B; or C": cpgs(2, 3)})
    manifest = pd.DataFrame({"set": ["A;A", "A;B; or C", "B; or C"], "chr": 1}, index=cpgs(1, 3))
    for sets in (lists, manifest):
        pd.testing.assert_frame_equal(model.scan(sets).tidy(), expected)
    mapping = dict(zip(cpgs(1, 3), ["P", "P /// Q", "Q, R"], strict=True))
    scan = model.scan({"A": ["P"], "B; or C": ["Q"]}, mapping=mapping)
    pd.testing.assert_frame_equal(scan.tidy(), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("sets.csv", "A,cg00001\nA,cg00002\nB,cg00003\n", "no header"),
        ("sets.csv", "A,B\ncg00001,cg00003\ncg00002,cg00004\n", "Both columns"),
        ("sets.gmt", "A\tcg00001\tcg00002\nB\tcg00003\tcg00004\n", "where its description"),
    ],
)
def test_files_that_would_lose_members_are_refused(model, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(mf.DataError, match=message):
        model.scan(tmp_path / name)
