"""Many more rows than mediators, against one product X'X."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import medformula as mf
from benchmarks.calibration.biobank import COHORTS, draw
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds


def biobank() -> Iterator[Figure]:
    for n, p in ((20_000, 1000), (50_000, 3000)):
        yield from _shape(n, p)
    yield from _growth()
    yield from _families(20_000, 1000)


def rare() -> Iterator[Figure]:
    """The tests of single mediators over the fit, for a disease that 2% get."""
    for factors, kind in ((0, "independent"), (30, "correlated")):
        cohort = COHORTS["large"]._replace(factors=factors)
        sample = draw(np.random.default_rng(0), cohort, 1000)
        seen = sample.equations.outcome
        for family, values in (("cox", np.c_[seen.time, seen.values]), ("binomial", seen.values)):
            arrays = sample.equations.exposure, sample.mediators, values
            model = mf.Model.from_arrays(*arrays, family=family)
            name, fit = f"20,000 × 1,000, {kind}, {family}", seconds(model.fit, 2)
            yield Figure(f"{name}: a fit", clock(fit))
            time = seconds(partial(model.fit().mediators, test=True), 2)
            yield Figure(
                f"{name}: `mediators(test=True)`", clock(time), *against(time / fit, most=5)
            )


def _draw(n: int, p: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(0)
    exposure, others = rng.integers(0, 2, n) * 1.0, rng.normal(size=(n, 4))
    matrix = rng.normal(size=(n, p))
    matrix[:, :20] += 0.2 * exposure[:, None]
    outcome = 0.5 * exposure + 0.1 * matrix[:, :5].sum(axis=1) + rng.normal(size=n)
    return exposure, matrix, outcome, others


def _growth() -> Iterator[Figure]:
    def time(n: int, p: int) -> float:
        return seconds(partial(mf.Model.from_arrays(*_draw(n, p)).fit, cov_type="HC1"), 3)

    base = time(20_000, 200)
    for n, p, needed in ((200_000, 200, 10), (20_000, 2000, 100)):
        what, larger = f"a robust fit, {n:,} × {p:,} over 20,000 × 200", time(n, p)
        yield Figure(what, clock(larger), f"{larger / base:.3g}", f"about {needed} or less")


def _families(n: int, p: int) -> Iterator[Figure]:
    exposure, matrix, outcome, others = _draw(n, p)
    timed = np.c_[np.exp(-outcome), np.arange(n) % 10 < 7]
    for family, values in (("binomial", outcome > 0), ("cox", timed)):

        def fit(family: str = family, values: np.ndarray = values) -> None:
            mf.Model.from_arrays(exposure, matrix, values, others, family=family).fit("mle")

        what, extra = f"{n:,} × {p:,}, {family} by maximum likelihood", extra_bytes(fit)
        yield Figure(f"{what}: from arrays to a result", clock(seconds(fit)))
        yield Figure(
            f"{what}: extra memory, over the matrix",
            f"{extra / 1e6:,.0f} MB",
            f"{extra / matrix.nbytes:.3g}",
        )


def _shape(n: int, p: int) -> Iterator[Figure]:
    name, repeats = f"{n:,} × {p:,}", 3 if p < 2000 else 1
    exposure, matrix, outcome, others = _draw(n, p)
    product = seconds(lambda: matrix.T @ matrix, repeats + 1)
    yield Figure(f"{name}: one product X'X", clock(product))
    build = partial(mf.Model.from_arrays, exposure, matrix, outcome, others)
    model, families = build(), np.arange(n) // 4
    plain, robust = model.fit(), model.fit(cov_type="HC1")
    clustered = model.fit(cluster=families)
    for what, task in (
        ("a robust fit", partial(model.fit, cov_type="HC1")),
        ("a fit with clusters of four", partial(model.fit, cluster=families)),
        ("`mediators(test=True)`", partial(plain.mediators, test=True)),
        ("the same, robust", partial(robust.mediators, test=True)),
        ("the same, clustered", partial(clustered.mediators, test=True)),
    ):
        time = seconds(task, repeats)
        yield Figure(f"{name}: {what}", clock(time), *against(time / product, most=5))
    for kind, result in (("classical", plain), ("robust", robust), ("clustered", clustered)):
        # There are eleven scenarios. The difference between two runs leaves out what they share.
        few, more = (seconds(partial(result.calibrate, k, n_jobs=1), repeats) for k in (1, 3))
        each, what = (more - few) / 22, f"{name}: `calibrate()`, {kind}"
        yield Figure(
            f"{what}, to set up", clock(few - 11 * each), f"{(few - 11 * each) / product:.3g}"
        )
        yield Figure(
            f"{what}, a replication on one core", clock(each), *against(each / product, most=0.5)
        )
    extra = extra_bytes(lambda: build().fit(cov_type="HC1"))
    size = f"{extra / 1e6:,.0f} MB"
    yield Figure(
        f"{name}: extra memory, over the matrix", size, *against(extra / matrix.nbytes, most=1.5)
    )
