import numpy as np
import pandas as pd
import pytest

import medformula as mf


def cohort(seed=0, n=600, p=6, gaps=0.0):
    """m0 and m1 mediate. m2 is only moved, and m3 only acts."""
    rng = np.random.default_rng(seed)
    family = np.arange(n) // 3
    a, c = rng.integers(0, 2, n), rng.normal(size=n)
    values = rng.normal(size=(n, p)) + 0.4 * rng.normal(size=(n // 3, p))[family] + 0.3 * c[:, None]
    values[:, :3] += np.outer(a, [0.8, -0.7, 0.6])
    signal = 0.4 * a + 0.3 * c + values[:, :4] @ [0.45, -0.4, 0.0, 0.3]
    time = rng.exponential(np.exp(-signal))
    columns = {
        "a": a,
        "c": c,
        "dose": a + rng.normal(size=n),
        "level": rng.choice(["low", "mid", "top"], n),
        "size": rng.uniform(1, 3, n),
        "sex": rng.choice(["F", "M"], n),
        "family": family,
        "site": rng.integers(0, 4, n),
        "region": family // 20,
        "y": signal + rng.normal(size=n),
        "ill": 1 * (rng.logistic(size=n) < signal - 1),
        "visits": rng.poisson(np.exp(signal / 2)),
        "entry": time * rng.uniform(0, 0.6, n),
        "time": time,
        "coarse": np.ceil(40 * time),
        "event": 1 * (rng.random(n) < 0.6),
    }
    values = np.where(rng.random((n, p)) < gaps * (np.arange(p) > 0), np.nan, values + 6)
    return pd.DataFrame(columns).join(pd.DataFrame(values).add_prefix("m"))


def model_of(data, outcome="y ~ a + M + c", first="M ~ a + c", block="starts_with('m')", **given):
    return mf.Model(f"M = {block}", first, outcome, data=data, **given)


@pytest.fixture(scope="session")
def people():
    return cohort(gaps=0.02)
