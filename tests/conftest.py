import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.notes import cautions

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The path of a file beside the checkout; skips the test where it is absent."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def real(shared):
    """A fresh copy of a real data set, by file name."""
    frames = {}

    def read(name):
        if name not in frames:
            frames[name] = pd.read_csv(shared(f"data/{name}"))
        return frames[name].copy()

    return read


@pytest.fixture
def cohort():
    """200 subjects, in whom a and dose move m1, which moves y."""
    rng, n = np.random.default_rng(0), 200
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "age": rng.normal(50, 10, n)})
    data["dose"] = rng.normal(26, 3, n)
    data["m1"], data["m2"] = data.a + 0.2 * data.dose + rng.normal(size=n), rng.normal(size=n)
    data["y"] = 0.5 * data.a + 0.7 * data.m1 + 0.03 * data.age + rng.normal(size=n)
    return data.assign(site=rng.choice(["north", "south", "west"], n))


@pytest.fixture(scope="session")
def study():
    """Makes a model with the same terms in both equations, and the mediators m…."""

    def make(terms, data, outcome="y", **options):
        lines = f"M = starts_with('m'); M ~ {terms}; {outcome} ~ {terms} + M"
        return mf.Model(lines, data=data, context={"np": np}, **options)

    return make


@pytest.fixture(scope="session")
def warnings_of():
    """The warnings of a result, as one text."""
    return lambda result: " ".join(cautions(result._analysis.notes))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def pytest_configure(config):
    """The workers inherit this, and so do not fight over the cores."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
