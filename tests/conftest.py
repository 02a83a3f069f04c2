from pathlib import Path

import pandas as pd
import pytest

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
