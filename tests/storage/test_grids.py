"""Grids and tables of every mediator open again, and their checkpoints resume."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.many import each, grid

STORED = Path(__file__).parents[1] / "stored"


def make_grid():
    """Whole numbers, which are the same on every machine."""
    k = np.arange(120)
    values = np.outer(k + 1, np.arange(4) + 3) ** 2 % 101 + 20.0 * (k % 2)[:, None]
    values[3, 1], values[:, 3] = np.nan, 1
    columns = {"a": k % 2, "y": k * 37 % 83 + values[:, 0], "days": k * 29 % 97 + 1}
    data = pd.DataFrame(columns | {"dead": k % 3 > 0, "site": k // 60})
    model = mf.Model("M ~ a; y ~ a + M", data=data, groups={"M": values}, context={})
    outcomes = {"Level": "y", "Death": ("Surv(days, dead)", {"subset": "y > 30"}), "Typo": "z"}
    return model.grid(outcomes=outcomes, by="site")


def make_things():
    models = make_grid()
    return {
        "grid": models,
        "each": models.each(),
        "fit": models.fit(),
        "table": models.each().table(),
    }


def test_format_11_opens(tmp_path):
    stored = pickle.loads((STORED / "format-11.pickle").read_bytes())
    things = stored["things"]
    for kind, figures in stored["figures"].items():
        np.testing.assert_allclose(things[kind].tidy()[list(figures)], pd.DataFrame(figures))
        assert "Typo / site = 0" in str(things[kind])
    cell = {"outcome": "Level", "group": 1}
    for result in (things["fit"], things["grid"].fit()):
        assert result.result(**cell).nobs == 60
    assert things["each"].result("M_1", **cell).nobs == 60
    things["table"].save(tmp_path / "table.xlsx")
    assert len(pd.read_excel(tmp_path / "table.xlsx", "Figures", engine="openpyxl")) == 24


@pytest.mark.parametrize(("kind", "module"), [("each", each), ("fit", grid)])
def test_a_checkpoint_of_version_1_resumes(kind, module, tmp_path, monkeypatch):
    run = getattr(make_grid(), kind)
    expected = run(n_jobs=1)
    monkeypatch.setattr("medformula.many.checkpoint.REVISION", 7)  # the one that wrote it
    monkeypatch.setattr(module, "_fit", None)
    resumed = run(n_jobs=1, checkpoint=shutil.copy(STORED / f"{kind}-1.checkpoint", tmp_path))
    assert resumed.tidy()["nobs"].equals(expected.tidy()["nobs"])
    assert resumed.tidy()["estimate"].notna().sum() >= 12


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-7", "format-9"])
def test_an_earlier_result_has_the_new_tests_and_scales(name):
    result = pickle.loads((STORED / f"{name}.pickle").read_bytes())["things"]["result"]
    today = result._analysis.refit().estimate.effects.values
    assert result.proportion("difference")["estimate"].item() == pytest.approx(today[0] / today[2])
    assert result.any_path().joint_pvalue == result.test.pvalue
