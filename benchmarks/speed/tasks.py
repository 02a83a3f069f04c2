"""Times some everyday work by the public interface, and prints the seconds as JSON."""

import copy
import json
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import medformula as mf


def best(task: Callable[[], Any], repeats: int) -> float:
    return min(timeit.repeat(task, number=1, repeat=repeats + 1))


def first(model: mf.Model, repeats: int, *method: str, **options: Any) -> float:
    """The best first fit. A copy of a model starts with nothing that the model has prepared."""
    fits = (partial(copy.deepcopy(model).fit, *method, **options) for _ in range(repeats + 1))
    return min(timeit.timeit(fit, number=1) for fit in fits)


def model(n: int, p: int, kind: str = "linear", events: float = 0.7) -> mf.Model:
    """The mediators share eight factors, and the exposure moves ten of them."""
    rng, exposure = np.random.default_rng(0), np.arange(n) % 2
    values = rng.normal(size=(n, p)) + rng.normal(size=(n, 8)) @ rng.normal(0, 0.25, (8, p))
    values += np.outer(exposure, rng.normal(0, 0.2, p) + (np.arange(p) < 10))
    outcome = 0.3 * values[:, :5].sum(axis=1) + rng.normal(size=n)
    time = np.exp(-outcome)
    end = np.quantile(time, events)
    time, event = np.minimum(time, end), time < end
    entry = rng.uniform(0, end, n)
    family, arrays = {
        "linear": (None, outcome),
        "logistic": ("binomial", event),
        "Poisson": ("poisson", rng.poisson(np.exp(outcome / 3))),
        "Cox": ("cox", np.c_[time, event]),
        "tied Cox": ("cox", np.c_[np.ceil(8 * time / end), event]),
        "delayed-entry Cox": ("cox", np.c_[entry, entry + time, event]),
    }[kind]
    return mf.Model.from_arrays(exposure, values, arrays, rng.normal(size=(n, 2)), family=family)


def replication(result: mf.Result, count: int) -> float:
    """The difference between two runs leaves out what they share."""
    few, more = (best(partial(result.calibrate, k, n_jobs=1), 2) for k in (1, 1 + count))
    return (more - few) / count / len(result.calibrate(1, n_jobs=1).tidy())


def times() -> Iterator[tuple[str, float]]:
    for n, p, repeats in ((200, 10, 200), (300, 300, 50), (200, 5000, 15), (300, 50_000, 2)):
        yield f"a fit, {n:,} × {p:,}", first(model(n, p), repeats)
    for kind in ("logistic", "Poisson", "Cox", "tied Cox", "delayed-entry Cox"):
        for n, p, repeats in ((500, 3, 50), (200, 100, 30), (200, 5000, 10), (2000, 500, 3)):
            yield f"a {kind} fit, {n:,} × {p:,}", first(model(n, p, kind), repeats)
    for kind in ("logistic", "Cox"):
        yield f"a {kind} fit, 20,000 × 1,000", first(model(20_000, 1000, kind, 0.02), 1)
    for p in (300, 1000):
        yield f"a `published` fit, 300 × {p:,}", first(model(300, p), 10, "published")
    families = np.arange(10_000) // 4
    yield (
        "a clustered fit, 10,000 × 500",
        first(model(10_000, 500), 2, cluster=families),
    )
    yield "a robust fit, 20,000 × 1,000", first(model(20_000, 1000), 2, cov_type="HC1")
    large = model(300, 60_000)
    yield "a Cox fit, 300 × 60,000", first(model(300, 60_000, "Cox"), 2)
    yield "a weighted fit, 300 × 60,000", first(large.update(weights=1 + np.arange(300) % 3), 2)
    yield "`rank_normal()`, 300 × 60,000", first(large.update("M = rank_normal(.)"), 1)
    yield "a model from its pickle, 300 × 60,000", best(partial(copy.deepcopy, large), 2)
    tests = (partial(copy.deepcopy(large).fit().mediators, test=True) for _ in range(2))
    yield "`mediators(test=True)`, 300 × 60,000", min(timeit.timeit(e, number=1) for e in tests)
    yield "`bootstrap()`, 200 × 10", best(partial(model(200, 10).fit().bootstrap, 200, n_jobs=1), 2)

    wide, rng = model(200, 5000), np.random.default_rng(0)
    result = wide.fit()
    yield "`mediators(test=True)`, 200 × 5,000", best(partial(result.mediators, test=True), 1)
    yield "`calibrate()`: a replication, 200 × 10", replication(model(200, 10).fit(), 20)
    yield "`calibrate()`: a replication, 200 × 5,000", replication(result, 12)
    names, sizes = result.mediators().index, 5 + rng.lognormal(np.log(14), 1.5, 800).astype(int)
    sets = {
        f"s{k}": list(rng.choice(names, min(size, 1500), replace=False))
        for k, size in enumerate(sizes)
    }
    yield "a scan of 800 sets", best(partial(wide.scan, sets), 1)
    some = dict(list(sets.items())[:25])
    yield "a set of a conditional scan", best(partial(wide.scan, some, conditional=True), 1) / 25


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The published method")
    print(json.dumps(dict(times())))
