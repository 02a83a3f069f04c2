import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def study():
    """One mediator m, 150 more that share a factor, and an outcome of each kind."""
    rng, n = np.random.default_rng(11), 300
    a, c, factor = rng.integers(0, 2, n), rng.normal(size=n), rng.normal(size=n)
    m = 0.8 * a + 0.3 * c + rng.normal(size=n)
    signal = 0.3 * a + 0.5 * m + 0.3 * c
    columns = {f"g{k}": factor + 0.4 * a * (k < 9) + rng.normal(size=n) for k in range(150)}
    return pd.DataFrame(
        {
            "a": a,
            "c": c,
            "m": m,
            "y": signal + 0.3 * a * m + rng.normal(size=n),
            "ill": (rng.logistic(size=n) < signal - 0.5) * 1,
            "visits": rng.poisson(np.exp(signal / 2)),
            "time": rng.exponential(np.exp(-signal)),
            "died": rng.random(n) < 0.7,
            "w": rng.integers(1, 4, n),
            "home": np.arange(n) // 3,
            **columns,
        }
    )
