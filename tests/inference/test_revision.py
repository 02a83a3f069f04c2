"""The numbers belong to a `REVISION`. Stored results and checkpoints rely on that.

So no part of an estimator or of its variance can change, or be switched off, unnoticed. Other tests
show that the numbers are right. After a change that is meant, raise `REVISION` and the package's
version, and run `python -m tests.inference.test_revision` to record the new ones.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import medformula as mf
from medformula.inference.record import REVISION

RECORDED = Path(__file__).with_name(f"revision-{REVISION}.json")
OUTCOMES = {
    "linear": ("y ~ a + P + Q + c", {}),
    "no effect": ("noise ~ a + P + Q + c", {}),
    "other covariates": ("y ~ a + P + Q + size", {}),
    "many covariates": ("y ~ a + P + Q + c + C(site)", {}),
    "family effects": ("y ~ a + P + Q + c + C(family)", {}),
    "interaction": ("y ~ a * M + c", {}),
    "weighted": ("y ~ a + P + Q + c", {"weights": "size"}),
    "logistic": ("ill ~ a + P + Q + c", {"family": "binomial"}),
    "weighted logistic": ("ill ~ a + P + Q + c", {"family": "binomial", "weights": "size"}),
    "counts": ("visits ~ a + P + Q + c", {"family": "poisson"}),
    "cox": ("Surv(time, event) ~ a + P + Q + c", {}),
    "tied cox": ("Surv(coarse, event) ~ a + P + Q + c", {}),
    "stratified cox": ("Surv(time, event) ~ a + P + Q + c + strata(family)", {}),
    "person-time": ("event ~ a + P + Q + c + offset(log(time))", {"family": "poisson"}),
    "periods": ("event ~ a + P + Q + c", {"family": "binomial"}),
    "weighted cox": ("Surv(time, event) ~ a + P + Q + c", {"weights": "size"}),
    "familial": ("I(family % 3 == 0) ~ a + P + Q + c", {"family": "binomial"}),
    "one surprise": ("surprise ~ a + P + Q + c", {"family": "binomial"}),
    "case-control": ("ill ~ a + P + Q + c", {"case_control": True}),
    "matched": ("ill ~ a + P + Q + c + strata(family)", {"case_control": True}),
}
FITS = [
    *((name, "usual") for name in OUTCOMES),
    *((name, errors) for name in ("linear", "cox") for errors in ("HC1", "clustered", "latent")),
    ("familial", "clustered"),
    ("stratified cox", "HC1"),
    ("family effects", "clustered"),
    ("linear", "published"),
    ("linear", "sparse"),
]
OPTIONS = {
    "usual": {},
    "HC1": {"cov_type": "HC1"},
    "clustered": {"cluster": "family"},
    "latent": {"latent": 2},
    "published": {"method": "published"},
    "sparse": {"method": "sparse"},
}


def cohort():
    """Families of four are much alike. The exposure moves one region, but for its first member."""
    rng, n, p = np.random.default_rng(0), 160, 150
    family, a = np.arange(n) // 4, rng.integers(0, 2, n)
    shared = 2 * rng.normal(size=(40, p))[family] + 2 * rng.normal(size=(n, 1)) * (np.arange(p) < 9)
    values = (rng.normal(size=(n, p)) + shared) / 2.5
    values += np.outer(a, np.r_[0, [1.5] * 8, np.linspace(-0.6, 0.6, p - 9)])
    signal = 0.3 * a + values[:, [0, 1, 40]] @ [0.5, 0.5, -0.6]
    noise, time = (
        rng.normal(size=n) / 2 + rng.normal(size=40)[family],
        rng.exponential(np.exp(-signal)),
    )
    columns = {
        "a": a,
        "c": rng.normal(size=n),
        "family": family,
        "site": np.arange(n) % 30,
        "size": rng.uniform(1, 2, n) * (1 + (signal + noise > 1)),
        "noise": noise,
        "y": signal + noise,
        "ill": 1 * (rng.logistic(size=n) < signal - 0.5),
        "visits": rng.poisson(np.exp(signal) * rng.gamma(2, 0.5, n)),
        "time": time,
        "coarse": np.ceil(3 * time),
        "event": rng.random(n) < 0.8,
    }
    columns["surprise"] = 1 * (
        (columns["c"] + signal / 3 > 0.5) | (columns["c"].argsort().argsort() == 0)
    )
    return pd.DataFrame(columns).join(pd.DataFrame(values).add_prefix("m"))


def numbers(name, errors):
    outcome, given = OUTCOMES[name]
    blocks = "P = between('m0', 'm19'); Q = starts_with('m') - P; P ~ a + c; Q ~ a + c"
    if name == "interaction":
        blocks = "M = starts_with('m'); M ~ a + c"
    data = cohort()
    if name == "periods":
        data = data.loc[data.index.repeat(data.coarse.clip(upper=4))].reset_index(names="id")
        data["event"] &= ~data["id"].duplicated(keep="last")
    result = mf.Model(blocks, outcome, data=data, **given).fit(**OPTIONS[errors])
    found = [result.params, result.cov_params()]
    if name != "interaction":
        found.append(
            result.mediators(test=True)[["theta_std_error", "theta_conf_low", "q_value"]].sum()
        )
    if name != "interaction" and "case_control" not in given:
        found.append(result.by_block()[["estimate", "std_error"]])
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.parametrize(("name", "errors"), FITS)
def test_the_numbers_are_those_of_this_revision(name, errors):
    recorded = json.loads(RECORDED.read_text())[f"{name}, {errors}"]
    np.testing.assert_allclose(numbers(name, errors), recorded, rtol=1e-5, atol=1e-8)


if __name__ == "__main__":
    rounded = ([float(f"{value:.8g}") for value in numbers(*each)] for each in FITS)
    lines = (f' "{", ".join(fit)}": {row}' for fit, row in zip(FITS, rounded, strict=True))
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
