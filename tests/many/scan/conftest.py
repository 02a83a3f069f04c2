import numpy as np
import pytest

import medformula as mf

LINES = "M ~ smoking + bs(age, df=4) + site", "fev1 ~ smoking + M + covariates"


def cpgs(first, last):
    return [f"cg{number:05}" for number in range(first, last + 1)]


@pytest.fixture(scope="module")
def cohort():
    """120 subjects, none of whom has every CpG."""
    data = mf.example_data().iloc[:120, :308].copy()
    for row in range(120):
        data.loc[row, f"cg{201 + row // 6:05}"] = np.nan
    data["cg00300"] = 0.5
    return data


@pytest.fixture(scope="module")
def model(cohort):
    return mf.Model("M = rank_normal(starts_with('cg'))", *LINES, data=cohort)


@pytest.fixture(scope="module")
def sets():
    return {
        "few": cpgs(55, 60),
        "many": cpgs(1, 150),
        "gappy": cpgs(198, 204),
        "no rows": cpgs(201, 220),
        "constant": ["cg00300"],
        "=1+1": [*cpgs(295, 300), "absent"],
        "unknown": ["absent"],
    }


@pytest.fixture(scope="module")
def many_sets():
    rng = np.random.default_rng(0)
    names = np.array(cpgs(1, 203))
    return {
        f"S{k}": list(rng.choice(names, rng.integers(2, 90), replace=False)) for k in range(150)
    }
