"""Files that R itself wrote, with `r/make.R`."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import medformula as mf
from medformula.cli import main

R = Path(__file__).parent / "r"
PEOPLE = pd.read_csv(R / "people.csv", index_col=0)
VALUES = pd.read_csv(R / "values.csv", index_col=0).T
INDIRECT = (
    smf.ols("y ~ a", PEOPLE).fit().params["a"]
    - smf.ols("y ~ a + p1 + p2 + p3", PEOPLE.join(VALUES)).fit().params["a"]
)
LINES = "M ~ a; y ~ a + M"
EXPERIMENTS = {
    "expression_set.rds": {},
    "list_of_one_set.rds": {},
    "summarized.rds": {},
    "ranged.RData": {"values": "beta"},
}


def cells(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.mark.parametrize("saving", ["", "_version_2", "_ascii", "_native"])
def test_columns_keep_their_meaning(saving):
    with pytest.warns(UserWarning, match="'visits' is of R's class list"):
        table = mf.read_table(R / f"classes{saving}.rds")
    time = pd.Timestamp
    assert [(name, cells(column)) for name, column in table.iloc[:, :-1].items()] == [
        ("TP53", [1.5, None, 3]),
        ("TP53", [10, 20, None]),
        ("sex", ["F", "M", "F"]),
        ("smokes", ["yes", "no", "yes"]),
        ("score", [None, 4, None]),
        ("reads", [3_000_000_000, None, 2**53 + 1]),
        ("day", [time("2020-01-01"), None, time("1970-01-01")]),
        ("drawn", [time("2020-07-01 06:30:15Z"), None, time("1999-12-31 22:00Z")]),
        ("stay", [1.5, 2, None]),
        ("ill", [True, None, False]),
        ("grade", ["low", None, "high"]),
        ("kept", ["u", "(NA)", "u"]),
        ("town", ["Köln", "Malmö C", None]),
        ("code", ["7", "8", "9"]),
        ("parsed", [time("2021-03-04 05:06:07"), None, time("2000-01-01")]),
        ("z", [-1, 0, 1]),
        ("s.time", [5, 6, 7]),
        ("s.status", [1, 0, 1]),
        ("inner.u", [1, 2, 3]),
        ("inner.v", ["a", "b", "c"]),
    ]
    assert list(table["sex"].cat.categories) == ["M", "F"]
    assert table["grade"].cat.ordered
    assert table["drawn"][0].hour == 8
    assert table.attrs["labels"] == {"sex": "Sex"}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_gives_subjects_and_mediators(tmp_path, capsys, name):
    options = EXPERIMENTS[name]
    people = mf.read_table(R / name).set_index("row_name")
    assert people.astype({"sex": str}).to_dict() == PEOPLE.to_dict()
    assert list(people["sex"].cat.categories) == ["m", "f"]
    for ids, id in ((PEOPLE.index, None), (PEOPLE["id"].astype(str), "id")):
        matrix = mf.read_matrix(R / name, list(ids)[::-1], id=id, **options)
        assert matrix.to_dict() == VALUES.set_axis(ids).to_dict()
    by_gene = mf.read_matrix(R / name, PEOPLE.index, names="symbol", **options)
    assert list(by_gene) == ["TP53", "IL6", "TP53_2"]

    PEOPLE[::-1].to_csv(tmp_path / "people.csv", index=False)
    flags = [f"--{key}={value}" for key, value in options.items()]
    for files in ([R / name], [tmp_path / "people.csv", "--mediators", R / name, "--id", "id"]):
        assert main(["fit", *map(str, files), LINES, *flags, "--format", "json"]) == 0
        effects = json.loads(capsys.readouterr().out)["effects"]
        assert effects[0]["estimate"] == pytest.approx(INDIRECT)


def test_an_assay_is_chosen_by_name():
    with pytest.raises(mf.DataError, match=r"'counts' and 'beta'.*values='counts'"):
        mf.read_matrix(R / "ranged.RData", PEOPLE.index)
    for name, assay, factor in (
        ("ranged.RData", "counts", 8),
        ("expression_set.rds", "se.exprs", 2),
    ):
        matrix = mf.read_matrix(R / name, PEOPLE.index, values=assay, na_values=factor / 8)
        np.testing.assert_array_equal(matrix, factor * VALUES.mask(VALUES == 1 / 8))


def test_a_list_offers_its_tables():
    with pytest.raises(mf.DataError, match=r"no 'x'.*sheet='study\$people'"):
        mf.read_table(R / "list.RData", sheet="x")
    assert mf.read_table(R / "list.RData", sheet="study$people")["y"].tolist() == list(PEOPLE["y"])
    for sheet in ("values", "study$omics$values"):
        assert mf.read_matrix(R / "list.RData", PEOPLE.index, sheet=sheet).equals(VALUES)


def test_advice_names_the_flag_of_the_right_role_in_one_file(capsys):
    path = str(R / "list.RData")
    words = ["fit", path, LINES, "--mediators", path, "--id", "row_name", "--data-sheet", "people"]
    assert main([*words, "--mediators-sheet", "absent"]) == 2
    assert "--mediators-sheet 'study$people'" in capsys.readouterr().err
    assert main([*words, "--mediators-sheet", "values"]) == 0


def test_a_workspace_with_code_models_and_many_objects():
    assert mf.read_table(R / "workspace.RData")["y"].tolist() == list(PEOPLE["y"])
    assert list(mf.read_table(R / "workspace.RData", sheet="fit$model")) == ["id", "a", "y"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("imputed.rds", "class mids.*mice::complete"), ("delayed.rds", "DelayedMatrix.*as.matrix")],
)
def test_what_cannot_be_read_is_named_with_the_remedy(name, words):
    with pytest.raises(mf.DataError, match=words) as refusal:
        mf.read_matrix(R / name, PEOPLE.index)
    assert "damaged" not in str(refusal.value)


def test_a_file_cut_anywhere_is_refused(saved):
    content = gzip.decompress((R / "summarized.rds").read_bytes())
    for length in range(1, len(content), 37):
        with pytest.raises(mf.DataError, match="damaged"):
            mf.read_table(saved(content[:length], "cut.rds"))
