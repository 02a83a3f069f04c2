"""What is stored opens again: today's pickles, and the files in `stored/` from each format.

Those files stand for what users have on disk. Add to them, and never write them again.
"""

import pickle
import pickletools
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.inference import tuning
from medformula.many import checkpoint
from medformula.many.scan import run
from medformula.notes import runs
from medformula.storage import FORMAT

STORED = Path(__file__).parents[1] / "stored"
EARLIER = "An earlier estimator"
SETS = {"a": ["m0", "m1"], "b": [f"m{k}" for k in range(2, 30)], "c": ["absent"]}


def make_model():
    """On whole numbers, which are the same on every machine."""
    k = np.arange(40)
    data = pd.DataFrame({"a": k % 2, "x": k * 7 % 11, "family": k // 2, "y": k * k % 13 + k % 2})
    matrix = pd.DataFrame((np.outer(k + 1, k[:31] + 3) ** 2 % 101) * 1.0).add_prefix("m")
    groups = {"Table": matrix, "Odd": mf.ends_with("m30") & mf.matches("3")}
    lines = "M = Table - Odd; M ~ a + np.abs(x); y ~ a + M + covariates"
    return mf.Model(lines, data=data, groups=groups, subset="x < 10")


def make_everything():
    model = make_model()
    result, k = model.fit(cluster="family"), np.arange(40)
    return {
        "model": model,
        "result": result,
        "summary": result.summary(),
        "scan": model.scan(SETS),
        "comparison": mf.compare([result, model.fit()]),
        "calibration": result.calibrate(3, n_jobs=1),
        "table": result.table(digits=2),
        "sensitivity": result.sensitivity(),
        "pooled": mf.pool([result, result]),
        "weighted": model.update(weights=1.0 + np.arange(40) % 3, labels={"y": "Score"}).fit(),
        "cox": mf.Model.from_arrays(
            k % 2, k * 7 % 11, np.c_[k * k % 13 + 1, k % 3 > 0], family="cox"
        ).fit(),
    }


@pytest.fixture(scope="module")
def everything():
    return make_everything()


def test_pickles_come_back_the_same(everything):
    back = pickle.loads(pickle.dumps(everything))
    for name, thing in everything.items():
        assert str(back[name]) == str(thing)
    assert str(back["model"].update(". ~ . + family").fit()) == str(
        everything["model"].update(". ~ . + family").fit()
    )
    assert str(back["scan"]["b"]) == str(everything["scan"]["b"])
    pd.testing.assert_frame_equal(
        back["result"].mediators(test=True), everything["result"].mediators(test=True)
    )


def test_a_model_from_arrays_pickles():
    rng = np.random.default_rng(0)
    model = mf.Model.from_arrays(np.arange(30) % 2, rng.normal(size=(30, 4)), rng.normal(size=30))
    assert str(pickle.loads(pickle.dumps(model)).fit()) == str(model.fit())


def test_a_results_pickle_names_no_private_class(everything):
    words = [argument for _, argument, _ in pickletools.genops(pickle.dumps(everything["result"]))]
    assert [w for w in words if isinstance(w, str) and "medformula" in w] == [
        "medformula.results.fit"
    ]


def test_a_newer_format_is_refused(everything):
    for thing in everything.values():
        with pytest.raises(mf.MedformulaError, match="Upgrade medformula"):
            type(thing).__new__(type(thing)).__setstate__(
                {**thing.__getstate__(), "format": FORMAT + 1}
            )


def test_pickles_of_format_1_open():
    stored = pickle.loads((STORED / "format-1.pickle").read_bytes())
    things, numbers = stored["things"], stored["numbers"]
    for name, values in numbers.items():
        np.testing.assert_allclose(things[name].tidy().select_dtypes("float"), values)
    assert all(len(str(thing).splitlines()) > 8 for thing in things.values())
    assert things["model"].fit().params.iloc[2] == pytest.approx(things["result"].params.iloc[2])
    assert len(things["result"].mediators()) == 30


def test_a_checkpoint_of_version_1_resumes(tmp_path, monkeypatch):
    """It does not say which estimator wrote it, so only least squares is taken on trust."""
    model, fitted, fit_set = make_model(), [], run.fit_set
    expected = model.scan(SETS)
    monkeypatch.setattr(run, "fit_set", lambda *given: fitted.append(given[1]) or fit_set(*given))
    scan = model.scan(SETS, checkpoint=shutil.copy(STORED / "version-1.checkpoint", tmp_path))
    pd.testing.assert_frame_equal(scan.tidy(), expected.tidy())
    assert set(scan.notes) - set(expected.notes) == {str(runs.fitted_again(1))}
    assert [len(members) for members in fitted] == [28]


def test_numbers_of_an_earlier_estimator_are_replaced(tmp_path, monkeypatch):
    model, path = make_model(), tmp_path / "scan.checkpoint"
    with monkeypatch.context() as earlier:
        earlier.setattr(checkpoint, "REVISION", 1)
        earlier.setattr(tuning, "RIDGE_SHARE", 0.0)
        model.scan(SETS, checkpoint=path)
    scan = model.scan(SETS, checkpoint=path)
    pd.testing.assert_frame_equal(scan.tidy(), model.scan(SETS).tidy())
    assert any("differ for 1 set" in note for note in scan.notes)


def test_notes_selectors_and_tests_of_format_1_open():
    stored = pickle.loads((STORED / "format-1-notes.pickle").read_bytes())
    result = stored["result"]
    assert [note for note in result.notes if EARLIER not in note] == stored["notes"]
    assert result.test == stored["test"]
    assert len(stored["methods"]) == 2
    page = result.report()
    assert all(sentence in page for sentence in stored["methods"])
    picked = [each.select(["a", "ac", "b", "d"]).tolist() for each in stored["selectors"]]
    assert picked == stored["picked"]


def test_an_old_checkpoint_takes_new_sets_and_keeps_its_own(tmp_path, monkeypatch):
    model, sets = make_model(), SETS | {"d": ["m3", "m4"]}
    path = shutil.copy(STORED / "version-1.checkpoint", tmp_path)
    expected = model.scan(sets, checkpoint=path).tidy()
    monkeypatch.setattr(run, "fit_set", None)
    pd.testing.assert_frame_equal(model.scan(sets, checkpoint=path).tidy(), expected)


def test_pickles_of_format_2_open():
    stored = pickle.loads((STORED / "format-2.pickle").read_bytes())
    things = stored["things"]
    for name, values in stored["numbers"].items():
        np.testing.assert_allclose(things[name].tidy().select_dtypes("float"), values)
    assert all(len(str(thing).splitlines()) > 8 for thing in things.values())
    assert [note for note in things["result"].notes if EARLIER not in note] == stored["notes"]
    assert things["result"].influence().shape == (things["result"].nobs, 3)
    assert "Score" in things["weighted"].report(sensitivity=False)
    assert things["model"].fit().params.iloc[2] == pytest.approx(things["result"].params.iloc[2])


def test_a_checkpoint_of_version_2_refits_what_the_default_made(tmp_path, monkeypatch):
    model, fitted, fit_set = make_model(), [], run.fit_set
    expected = model.scan(SETS)
    monkeypatch.setattr(run, "fit_set", lambda *given: fitted.append(given[1]) or fit_set(*given))
    scan = model.scan(SETS, checkpoint=shutil.copy(STORED / "version-2.checkpoint", tmp_path))
    pd.testing.assert_frame_equal(scan.tidy(), expected.tidy())
    assert [len(members) for members in fitted] == [28]
    assert any("differ for 1 set" in note for note in scan.notes)


@pytest.fixture(scope="module")
def earlier():
    """Fits by the earlier default, with all that they showed then."""
    return pickle.loads((STORED / "format-2-debiased.pickle").read_bytes())


@pytest.mark.parametrize("name", ["fooled", "cox", "interaction", "blocks"])
@pytest.mark.parametrize("again", [False, True])
def test_an_earlier_estimators_result_keeps_its_numbers_and_says_so(earlier, name, again):
    result, shown = earlier["results"][name], earlier["shown"][name]
    result = pickle.loads(pickle.dumps(result)) if again else result
    for method in ("tidy", "mediators", "influence"):
        np.testing.assert_allclose(getattr(result, method)().select_dtypes("float"), shown[method])
    assert result.balanced_mediators == shown["balanced"]
    assert result.diagnostics.to_dict() == shown["diagnostics"]
    assert result.sensitivity().rho_zero.tolist() == pytest.approx(shown["rho"])
    assert sum(EARLIER in note for note in result.notes) == 1
    assert len(result.notes) == shown["n_notes"] + 1
    assert result.calibrate(1, n_jobs=1).tidy()["replications"].min() == 1


def test_it_keeps_its_warnings_and_all_that_it_offered(earlier):
    fooled, blocks = earlier["results"]["fooled"], earlier["results"]["blocks"]
    assert any("may be spurious" in note for note in fooled.notes)
    assert "used medformula before version 0.2.0" in fooled.report(sensitivity=False)
    assert fooled.test == earlier["test"]
    assert blocks.by_block()["estimate"].notna().all()
    assert "q_value" in blocks.mediators(test=True)
    for name in ("scan", "pooled", "sensitivity", "calibration", "comparison"):
        assert any("earlier estimator" in note for note in earlier[name].notes), name
    assert not any(EARLIER in note for note in earlier["few"].notes)


def test_fits_by_two_estimators_are_not_pooled(earlier):
    with pytest.raises(mf.MedformulaError, match="earlier release"):
        mf.pool([earlier["results"]["blocks"], earlier["model"].fit()])


@pytest.mark.parametrize("version", [3, 4, 5, 6, 7, 8, 9])
def test_later_pickles_open(version):
    stored = pickle.loads((STORED / f"format-{version}.pickle").read_bytes())
    things = stored["things"]
    for name, values in stored["numbers"].items():
        np.testing.assert_allclose(things[name].tidy().select_dtypes("float"), values)
    assert all(len(str(thing).splitlines()) > 8 for thing in things.values())
    assert things["result"].notes == stored["notes"]
    assert things["result"].influence().shape == (things["result"].nobs, 3)


def test_a_stored_model_opens_although_a_new_one_would_be_refused():
    for stored in pickle.loads((STORED / "format-2-unchecked.pickle").read_bytes()).values():
        model = pickle.loads(pickle.dumps(stored["model"]))
        np.testing.assert_allclose(model.fit().params, stored["estimates"])


def test_a_stored_model_remembers_its_file():
    model = pickle.loads((STORED / "format-6.pickle").read_bytes())["things"]["from files"]
    assert "the row names of M" in str(model)
    assert any("only count its rows" in note for note in model.fit().notes)
    with pytest.raises(mf.DataError, match="could be 1234"):
        model.update("y ~ a + M + odd")


def test_format_7_keeps_the_copies_the_clusters_name_and_the_refits_warnings():
    things = pickle.loads((STORED / "format-7.pickle").read_bytes())["things"]
    np.testing.assert_allclose(things["pooled"].at(a=(0, 1))["estimate"], things["pooled"].params)
    assert "clustered by family" in things["result"].summary().as_text(200)
    assert any("degrees of freedom" in text for text in things["refits"].tidy()["warnings"])


def test_joblib_changes_nothing(everything, tmp_path):
    joblib.dump(everything, tmp_path / "stored")
    for name, thing in joblib.load(tmp_path / "stored").items():
        assert str(thing) == str(everything[name])
