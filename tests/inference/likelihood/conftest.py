import numpy as np
import pandas as pd
import pytest

import medformula as mf


@pytest.fixture(scope="session")
def patients():
    """300 subjects, 80 mediators, and an outcome of each kind."""
    rng, n = np.random.default_rng(0), 300
    data = pd.DataFrame({"a": rng.integers(0, 2, n), "age": rng.normal(50, 10, n)})
    values = rng.normal(size=(n, 80)) + np.outer(data.a, np.arange(80) < 3)
    log_risk = 0.4 * data.a + 0.6 * values[:, 0] - 0.3 * values[:, 5] + 0.02 * (data.age - 50)
    times, ends = rng.exponential(size=n) / np.exp(log_risk), rng.exponential(1.5, n)
    data = data.assign(
        time=np.minimum(times, ends),
        event=1 * (times < ends),
        ill=1 * (rng.logistic(size=n) < log_risk - 0.7),
        years=rng.uniform(1, 3, n),
        site=rng.choice(["north", "south", "west"], n),
        family=np.arange(n) // 3,
    )
    data["visits"] = rng.poisson(data.years * np.exp(log_risk - 1) * rng.gamma(2, 0.5, n))
    data["coarse"] = np.ceil(data.time * 4)
    return data.join(pd.DataFrame(values).add_prefix("m"))


@pytest.fixture(scope="session")
def make(patients):
    def model(
        outcome, more="", block="starts_with('m')", terms="a + age", data=patients, **options
    ):
        lines = f"M = {block}; M ~ {terms}; {outcome} ~ {terms} + M {more}"
        return mf.Model(lines, data=data, **{"context": {}, **options})

    return model
