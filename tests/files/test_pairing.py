"""One study, in every format, orientation and style of id, and shuffled, gives one result."""

import ast
import json
import pickle
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import statsmodels.formula.api as smf

import medformula as mf
from medformula.cli import main
from tests.files.vendors import WRITERS

LINES = "M ~ a; y ~ a + M"
N = 24
RNG = np.random.default_rng(0)
# The first feature is a trap: its values are the subjects' numbers, in another order.
VALUES = np.column_stack([RNG.permutation(N) + 1.0, RNG.normal(size=(N, 2)).round(4)])
PEOPLE = pd.DataFrame({"a": np.arange(N) % 2, "y": (VALUES.sum(1) + RNG.normal(size=N)).round(4)})
WHOLE = PEOPLE.assign(g1=VALUES[:, 0], g2=VALUES[:, 1], g3=VALUES[:, 2])
INDIRECT = (
    smf.ols("y ~ a", WHOLE).fit().params["a"]
    - smf.ols("y ~ a + g1 + g2 + g3", WHOLE).fit().params["a"]
)
STYLES = {
    "text": [f"S-{k}" for k in range(N)],
    "from 1": list(range(1, N + 1)),
    "from 0": list(range(N)),
    "padded": [f"{k:03}" for k in range(1, N + 1)],
    "large": [99_990 + k for k in range(N)],
}


def anndata_file(matrix, path, in_obs):
    anndata = pytest.importorskip("anndata")
    ids = matrix.index.to_numpy(object if isinstance(matrix.index[0], str) else None)
    names = pd.Index(map(str, range(N) if in_obs else ids), dtype=object)
    obs = pd.DataFrame({"eid": ids} if in_obs else {}, index=names)
    var = pd.DataFrame(index=matrix.columns.astype(object))
    anndata.AnnData(matrix.to_numpy(), obs, var).write_h5ad(path)


def r_frame(frame, path):
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    rdata.write_rds(path, frame.set_axis(frame.index.astype(str).astype(object)))


def with_ids(matrix, name="eid"):
    return matrix.reset_index(names=name)


def numbered(frame):
    """As `write.csv` writes a frame with no row names."""
    return frame.set_axis(range(1, len(frame) + 1))


def long_form(matrix):
    return with_ids(matrix).melt("eid").sample(frac=1, random_state=0)


FILES = {
    "row names.csv": lambda m, p: m.to_csv(p),
    "id first.csv": lambda m, p: with_ids(m).to_csv(p, index=False),
    "id last.csv": lambda m, p: m.assign(eid=m.index).to_csv(p, index=False),
    "id after row numbers.csv": lambda m, p: numbered(with_ids(m)).to_csv(p),
    "other name.csv": lambda m, p: numbered(with_ids(m, "sample")).to_csv(p),
    "saved twice.csv": lambda m, p: with_ids(m).reset_index(names="X").to_csv(p, index=False),
    "numbered features.csv": lambda m, p: with_ids(m.set_axis([1, 2, 3], axis=1)).to_csv(p),
    "features of R.csv": lambda m, p: m.set_axis(["X1", "X2", "X3"], axis=1).to_csv(p),
    "across.tsv.gz": lambda m, p: m.T.to_csv(p, sep="\t"),
    "across after row numbers.csv": lambda m, p: numbered(with_ids(m.T, "probe")).to_csv(p),
    "across with id.csv": lambda m, p: with_ids(m.T, "eid").to_csv(p, index=False),
    "across by Entrez.csv": lambda m, p: m.T.set_axis([7, 2, 9]).rename_axis("gene").to_csv(p),
    "long.csv": lambda m, p: long_form(m).to_csv(p, index=False),
    "row names.xlsx": lambda m, p: m.to_excel(p),
    "across.xlsx": lambda m, p: m.T.to_excel(p),
    "row names.parquet": lambda m, p: m.to_parquet(p),
    "id first.parquet": lambda m, p: m.rename_axis("eid").to_parquet(p),
    "across.parquet": lambda m, p: m.T.rename(columns=str).to_parquet(p),
    "id first.dta": lambda m, p: pyreadstat.write_dta(with_ids(m), p),
    "id first.sav": lambda m, p: pyreadstat.write_sav(with_ids(m), p),
    "row names.rds": r_frame,
    "across.rds": lambda m, p: r_frame(m.T.rename(columns=str), p),
    "stated.rds": lambda m, p: r_frame(with_ids(m).set_axis(m.index[::-1]), p),
    "row names.h5ad": lambda m, p: anndata_file(m, p, False),
    "in obs.h5ad": lambda m, p: anndata_file(m, p, True),
    **WRITERS,
}


def indirect(people, matrix):
    return mf.Model(LINES, data=people, groups={"M": matrix}).fit().params.iloc[0]


@pytest.fixture
def command(capsys):
    def run(*words):
        code = main(["fit", *map(str, words), "--format", "json"])
        out, error = capsys.readouterr()
        return error if code else json.loads(out)["effects"][0]["estimate"]

    return run


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", FILES)
def test_one_result_on_every_route(tmp_path, command, name, style):
    ids, path = pd.Index(STYLES[style]), tmp_path / name
    rng = np.random.default_rng(list(map(ord, name + style)))
    people = PEOPLE.set_axis(ids).rename_axis("eid").iloc[rng.permutation(N)]
    people.to_csv(tmp_path / "people.csv")
    options = {"names": "variable", "values": "value"} if name == "long.csv" else {}
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    for order in (np.arange(N), rng.permutation(N)):
        FILES[name](pd.DataFrame(VALUES, ids, ["g1", "g2", "g3"]).iloc[order], path)
        if (name, style) == ("row names.parquet", "from 0") and order[0] < order[1:].min():
            continue  # this file has no ids at all
        matrix = mf.read_matrix(path, people.index, **options)
        assert matrix.shape == (N, 3)
        assert indirect(people, matrix) == pytest.approx(INDIRECT)
    words = tmp_path / "people.csv", LINES, "--mediators", path, "--id", "eid", *flags
    assert command(*words) == pytest.approx(INDIRECT)


IDS = pd.Index(STYLES["from 1"])
MATRIX = pd.DataFrame(VALUES, IDS, ["g1", "g2", "g3"])
SHUFFLED = MATRIX.iloc[RNG.permutation(N)]
NUMBERED = PEOPLE.set_axis(IDS).rename_axis("eid")
SQUARE = SHUFFLED.set_axis([1, 2, 3], axis=1).assign(**{str(k): 0.5 for k in range(4, N + 1)})
DOUBTFUL = {
    "both ways": (SQUARE, "subjects_in='rows'"),
    "both ways, across": (SQUARE.T, "subjects_in='columns'"),
    "row names or a column": (with_ids(SHUFFLED, "sample").set_axis(IDS[::-1]), "id='sample'"),
    "a column or row names": (SHUFFLED.assign(subject=IDS), "id='row_name'"),
    "numbers by any name": (SHUFFLED.rename_axis("mouse").iloc[:, [1, 0, 2]], "id='mouse'"),
    "a later column": (SHUFFLED.assign(subject=SHUFFLED.index).set_index("g2"), "id='subject'"),
    "row names or id": (SHUFFLED.assign(id=IDS), "id='row_name'"),
    "an id of other things": (SHUFFLED.assign(eid=IDS + 500), "id='row_name'"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_two_readings_are_refused_and_the_option_works(tmp_path, command, name):
    (frame, advice), path = DOUBTFUL[name], tmp_path / "omics.csv"
    frame.to_csv(path)
    NUMBERED.to_csv(tmp_path / "people.csv")
    with pytest.raises(mf.DataError, match=advice) as refusal:
        mf.read_matrix(path, IDS, id="eid")
    key, value = advice.split("=")
    matrix = mf.read_matrix(path, IDS, **{key: ast.literal_eval(value)})
    kept = [name for name in matrix if re.fullmatch("g?[123]", name)]
    assert indirect(NUMBERED, matrix[kept]) == pytest.approx(INDIRECT)

    flags = re.search(rf"{advice} \((.*?)\)", str(refusal.value))[1]
    block = "M = " + " + ".join(f"`{name}`" for name in kept)
    words = tmp_path / "people.csv", block, LINES, "--mediators", path, "--id", "eid"
    assert flags in command(*words)
    assert command(*words, *flags.split()) == pytest.approx(INDIRECT)


def test_measurements_are_never_ids(saved):
    with pytest.raises(mf.DataError, match="save the file with a column of ids"):
        mf.read_matrix(saved(MATRIX.to_csv(index=False)), IDS)


def test_numbers_that_no_count_is_like_are_ids_under_any_name(saved):
    path = saved(SHUFFLED.set_axis(SHUFFLED.index + 1000).rename_axis("mouse").to_csv())
    assert mf.read_matrix(path, IDS + 1000).loc["1003", "g2"] == VALUES[2, 1]


def test_a_feature_may_be_called_x(saved):
    path = saved(SHUFFLED[["g2"]].set_axis(["X"], axis=1).assign(eid=IDS).to_csv(index=False))
    assert list(mf.read_matrix(path, IDS, id="eid")) == ["X"]


def test_measurements_never_name_features(saved):
    text = '"",other,S1,S2\n1,40,5,6\n2,17,7,8\n3,23,9,1\n'
    assert list(mf.read_matrix(saved(text), ["S1", "S2"])) == ["1", "2", "3"]


def test_a_stated_id_wins_over_headers_that_fit_as_well(saved):
    path = saved(SQUARE.rename_axis("eid").to_csv())
    assert mf.read_matrix(path, IDS, id="eid").loc["5", "2"] == VALUES[4, 1]
    fewer = saved(SQUARE.iloc[1:].rename_axis("eid").to_csv())
    with pytest.raises(mf.DataError, match="subjects_in"):
        mf.read_matrix(fewer, IDS, id="eid")


@pytest.mark.parametrize("rows", [range(N), range(1, N)])
def test_row_numbers_that_are_off_by_one_or_too_few(saved, rows):
    with pytest.raises(mf.DataError, match="only count its rows"):
        mf.read_matrix(saved(MATRIX.iloc[: len(rows), 1:].set_axis(rows).to_csv()), IDS)


@pytest.mark.parametrize(
    ("columns", "order", "words"),
    [(["g2"], IDS, None), (["g2"], IDS[::-1], "in this order"), (["g1", "g2"], IDS, "'g1' also")],
)
def test_row_numbers_get_a_warning_if_anything_could_pair_otherwise(saved, columns, order, words):
    matrix = mf.read_matrix(saved(MATRIX[columns].to_csv()), order)
    model = mf.Model(LINES, data=NUMBERED.loc[order], groups={"M": matrix})
    for each in (model, model.update("y ~ a + M"), pickle.loads(pickle.dumps(model))):
        found = [note for note in each.fit().notes if "only count its rows" in note]
        assert [words in note for note in found] == [True] * bool(words)


def test_row_numbers_of_the_subjects_file(tmp_path, command):
    SHUFFLED.rename_axis("id").to_csv(tmp_path / "omics.csv")
    words = tmp_path / "people.csv", LINES, "--mediators", tmp_path / "omics.csv", "--id", "id"
    numbered(PEOPLE).to_csv(words[0])
    assert command(*words) == pytest.approx(INDIRECT)
    PEOPLE.to_csv(words[0])
    assert "only count its rows" in command(*words)
    NUMBERED.rename_axis("id").to_csv(words[0])
    assert "not in a column 'idd'" in command(*words, "--mediators-id", "idd")


def test_columns_that_no_model_uses_may_hold_anything(tmp_path):
    odd = {"visits": [[1, 2]] * N, "about": [{"k": 1}] * N, "day": pd.Timestamp("2020-01-01")}
    SHUFFLED.assign(**odd).to_parquet(path := tmp_path / "a.parquet")
    assert indirect(NUMBERED, mf.read_matrix(path, IDS).iloc[:, :3]) == pytest.approx(INDIRECT)


def test_a_long_id_keeps_its_digits_when_it_loses_its_point(saved):
    matrix = mf.read_matrix(saved("id,g\n7,0.5\n9007199254740993.0,1.5\n"), [2**53 + 1, 7])
    assert matrix.loc["9007199254740993", "g"] == 1.5


def test_r_writes_a_round_id_with_a_power(saved):
    matrix = mf.read_matrix(saved("id,g\n99999,0.5\n1e+05,1.5\n"), [100_000, 99_999])
    assert matrix.loc["100000", "g"] == 1.5


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (SHUFFLED, "the index 'eid' of data, and the index of M"),
        (VALUES, "the order of the rows of data and M"),
        ("rows.csv", "the index 'eid' of data, and the column 'sample' of M"),
        ("across.csv", "the index 'eid' of data, and the headers of M"),
    ],
)
def test_the_summary_says_what_was_paired(tmp_path, table, words):
    SHUFFLED.rename_axis("sample").to_csv(tmp_path / "rows.csv")
    SHUFFLED.T.to_csv(tmp_path / "across.csv")
    table = mf.read_matrix(tmp_path / table, IDS) if isinstance(table, str) else table
    model = mf.Model(LINES, data=NUMBERED, groups={"M": table})
    for shown in (model, model.fit(), model.update("y ~ a + M").fit()):
        assert re.search(f"Paired on +{words}\n", str(pickle.loads(pickle.dumps(shown))))
    assert "Paired on" not in str(mf.Model("g1 ~ a; y ~ a + g1", data=WHOLE))


def test_frames_whose_other_ids_contradict_their_indexes():
    people = NUMBERED.assign(sample=SHUFFLED.index)
    with pytest.raises(mf.DataError, match=r"set_index\('sample'\)"):
        indirect(people, MATRIX.set_axis(SHUFFLED.index).rename_axis("sample"))
    renumbered = with_ids(SHUFFLED).assign(eid=lambda frame: frame.eid.replace(N, N + 1))
    with pytest.raises(mf.DataError, match=r"set_index\('eid'\)"):
        indirect(NUMBERED.reset_index(), renumbered)


def test_anndata_as_a_group():
    anndata = pytest.importorskip("anndata")
    whole = anndata.AnnData(SHUFFLED.rename(index=str))
    assert indirect(NUMBERED, whole) == pytest.approx(INDIRECT)


def test_anndatas_row_numbers_are_no_ids():
    people = PEOPLE.set_axis(map(str, range(N)))
    for matrix in (MATRIX.rename_axis("eid"), MATRIX, MATRIX.rename(index=str)):
        with pytest.raises(mf.DataError, match="only row numbers"):
            indirect(people, matrix)
    assert indirect(people, MATRIX.set_axis(people.index)[::-1]) == pytest.approx(INDIRECT)
    from_0 = {"M": MATRIX.set_axis(range(N)).rename_axis("eid")[::-1]}
    assert "their row numbers" in mf.Model(LINES, data=people, groups=from_0).fit().notes[-1]
    with pytest.raises(mf.DataError, match="only row numbers"):
        mf.Model(LINES, data=people.assign(subject=SHUFFLED.index - 1), groups=from_0)
