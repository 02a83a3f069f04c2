"""A small part of the calibration study. Each bound is the target less three Monte Carlo errors."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import designs, extras, hard
from benchmarks.calibration.cells import rates
from medformula.inference import Options

pytestmark = pytest.mark.slow

DEFAULT = {"default": Options()}


def margin(replications, rate=0.05):
    return 3 * np.sqrt(rate * (1 - rate) / replications)


def test_the_study_has_the_papers_settings(shared):
    for name, cells in (("size", designs.null_settings()), ("power", designs.power_settings())):
        ours = pd.DataFrame(cells)
        theirs = pd.read_csv(shared(f"paper/{name}.csv"))[list(ours)]
        assert set(ours.itertuples(index=False)) == set(theirs.itertuples(index=False))


def test_size():
    cells = [cell for cell in designs.null_settings() if cell["n"] == 50][::7]
    rows = [rates(designs.structural, cell, 600, DEFAULT) for cell in cells]
    sizes = np.array([row["default_rejects"] for row in rows])
    assert not any(row["default_failed"] for row in rows)
    assert sizes.max() <= 0.085 + margin(600, 0.085)
    assert sizes.mean() <= 0.05 + margin(600 * len(cells))


@pytest.mark.parametrize(("c1", "c2", "guo"), [(0.5, 1.0, 0.708), (1.0, 0.25, 0.528)])
def test_power(c1, c2, guo):
    row = rates(designs.structural, {"n": 50, "c1": c1, "c2": c2}, 200, DEFAULT)
    assert row["default_rejects"] >= guo - margin(200, guo)


@pytest.mark.parametrize("errors", ["unequal", "clustered"])
def test_robust_coverage(errors):
    row = extras.robust_rates(200, {"data": "ar", "p": 20, "theta": "aligned", "errors": errors})
    assert min(row["robust_indirect"], row["robust_direct"]) >= 0.92 - margin(200, 0.08)
    assert row["classical_direct"] < row["robust_direct"] - 0.05


@pytest.mark.parametrize("theta", designs.THETAS)
def test_plasmode_coverage(shared, theta):
    shared("data/gastrectomy.csv.gz")
    cell = {"data": "gastrectomy", "p": 418, "theta": theta, "twist": "strong"}
    row = rates(designs.plasmode, cell, 100, DEFAULT)
    assert min(row["default_indirect"], row["default_direct"]) >= 0.92 - margin(100, 0.08)


@pytest.mark.parametrize("kind", hard.KINDS)
def test_unmoved_mediators_among_moved_ones_are_no_mediation(kind):
    row = hard.hard_rates(30, {"design": "five unmoved among eight factors", "kind": kind})
    assert not row["default_failed"]
    assert row["default_rejects"] <= 0.05 + margin(row["replications"])


def test_an_effect_is_found_at_an_arrays_width():
    row = hard.hard_rates(30, {"design": "wide and independent", "kind": "linear"})
    assert row["default_rejects"] >= 0.74 - margin(30, 0.74)
