import numpy as np
import pandas as pd
import pytest

import medformula as mf


@pytest.fixture
def patients():
    """600 subjects in whom a moves m, with an outcome of each kind."""
    rng, n = np.random.default_rng(0), 600
    a = rng.binomial(1, 0.5, n)
    m, years = 0.7 * a + rng.normal(size=n), rng.uniform(1, 5, n) + 2 * a
    risk = 0.3 * a + 0.6 * m
    time, end = rng.exponential(np.exp(-risk)), rng.uniform(0, 1, n)
    columns = {
        "age": rng.normal(50, 10, n),
        "y": risk + rng.normal(size=n),
        "ill": 1 * (rng.logistic(size=n) < risk - 0.5),
        "visits": rng.poisson(years * np.exp(0.4 * m - 1)),
        "time": np.minimum(time, end),
        "dead": 1 * (time < end),
    }
    return pd.DataFrame({"a": a, "m": m, "years": years, **columns})


@pytest.fixture(scope="session")
def model():
    """Makes a model of a, m and an outcome, with `more` in the outcome equation."""

    def make(outcome, data, more="", **options):
        return mf.Model(f"m ~ a; {outcome} ~ a + m {more}", data=data, context={}, **options)

    return make


@pytest.fixture(scope="session")
def assert_same():
    def check(result, expected, rtol=1e-7):
        np.testing.assert_allclose(result.params, expected.params, rtol=rtol)
        np.testing.assert_allclose(result.bse, expected.bse, rtol=rtol)

    return check
