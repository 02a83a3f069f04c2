"""One fit: against other code, from formulas, at scale, and from a cold start."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure as Picture
from sklearn.linear_model import LassoCV

import medformula as mf
from benchmarks.calibration.families import outcome_of
from benchmarks.common import DOCS, SHARED
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds
from medformula.simulation.structural import Draw, draw

LIVER = "M = starts_with('prot_'); M ~ diet + sex + litter; weight_26wk ~ diet + M + sex + litter"
JOBS = "job_seek ~ treat + econ_hard + sex + age; depress2 ~ treat + job_seek + covariates"


_CHECKS = (
    "compiler.build.review",
    "compiler.compiled.find_subjects",
    "compiler.compiled.picked_blocks",
    "compiler.encode.encoding.doubtful_levels",
    "compiler.encode.regressors.rare_indicator",
)


def sample(n: int, p: int, seed: int = 0) -> Draw:
    return draw(np.random.default_rng(seed), n, p, c1=1.0)


def from_arrays(*arrays: np.ndarray, family: str | None = None) -> mf.Result:
    return mf.Model.from_arrays(*arrays, family=family).fit(progress=False)


def _race(A: np.ndarray, M: np.ndarray, Y: np.ndarray) -> list[float]:
    return [
        seconds(mf.Model.from_arrays(A, M, Y).fit, 20),
        seconds(partial(LassoCV().fit, M, Y), 2),
    ]


def others() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    for n, p in ((300, 300), (200, 2000)):
        ours, theirs = np.mean([_race(*sample(n, p, seed)[:3]) for seed in range(3)], axis=0)
        yield Figure(f"{n} × {p:,}: a fit", clock(ours))
        yield Figure(
            f"{n} × {p:,}: one `LassoCV`", clock(theirs), *against(theirs / ours, least=20)
        )


def formulas() -> Iterator[Figure]:
    frame = pd.read_csv(SHARED / "data" / "do_liver.csv.gz")
    arrays = (
        (frame["diet"] == "hf").to_numpy(float),
        frame.filter(like="prot_").to_numpy(),
        frame["weight_26wk"].to_numpy(),
        np.column_stack((frame["sex"] == "M", frame["litter"])).astype(float),
    )
    whole = seconds(lambda: mf.Model(LIVER, data=frame).fit(), 30)
    bare, ready = seconds(partial(from_arrays, *arrays), 30), mf.Model.from_arrays(*arrays)
    yield Figure("`Model.from_arrays(...).fit()`", clock(bare))
    yield Figure(
        "`Model(formulas, data=frame).fit()`", clock(whole), *against(whole / bare, most=3)
    )
    yield Figure("`fit()` alone", clock(seconds(ready.fit, 30)))
    test = partial(ready.fit().mediators, test=True, progress=False)
    time, product = seconds(test, 3), seconds(lambda: arrays[1].T @ arrays[1], 5)
    yield Figure(
        "`mediators(test=True)`, all 4,486, over one X'X",
        clock(time),
        *against(time / product, most=6),
    )


def _nothing(*given: object) -> tuple[()]:
    return ()


def checks() -> Iterator[Figure]:
    """What the checks of the data add, before and after their notes are asked for."""
    for name, lines in (("jobs.csv", JOBS), ("do_liver.csv.gz", LIVER)):
        model, times = partial(mf.Model, lines, data=mf.read_table(SHARED / "data" / name)), []
        for _ in range(20):
            with ExitStack() as stack:
                for check in _CHECKS:
                    stack.enter_context(mock.patch(f"medformula.{check}", _nothing))
                bare = seconds(lambda model=model: model().fit(), 3)
            fit = seconds(lambda model=model: model().fit(), 3)
            times.append((bare, fit, seconds(lambda model=model: model().fit().notes, 3)))
        bare, fit, notes = np.min(times, axis=0)
        yield Figure(f"{name}: formulas to a result", clock(fit), *against(fit / bare, most=1.1))
        yield Figure(f"{name}: and its notes", clock(notes), f"{notes / bare:.3g}")


def families() -> Iterator[Figure]:
    """From arrays to a result, over the linear fit of the same matrix."""
    rng = np.random.default_rng(0)
    for n, p, repeats in ((200, 2000, 15), (300, 100_000, 3)):
        A, M, Y, _, direct, theta, _ = sample(n, p)
        linear = seconds(partial(from_arrays, A, M, Y), repeats)
        for family, kind in (("binomial", "common"), ("cox", "survival")):
            drawn = outcome_of(rng, kind, A @ direct + M @ theta)
            outcome = drawn.values if drawn.time is None else np.c_[drawn.time, drawn.values]
            fit, name = partial(from_arrays, A, M, outcome, family=family), f"{n} × {p:,}, {family}"
            time = seconds(fit, repeats)
            yield Figure(
                f"{name}: over the linear fit", clock(time), *against(time / linear, most=5)
            )
            if p > 10_000:
                extra = extra_bytes(fit)
                yield Figure(
                    f"{name}: extra memory, over the matrix",
                    f"{extra / 1e6:.0f} MB",
                    *against(extra / M.nbytes, most=1.5),
                )


def entry() -> Iterator[Figure]:
    """Over the same Cox fit without it, from arrays to a result with its notes."""
    rng = np.random.default_rng(0)
    for n, p, repeats in ((500, 1, 30), (200, 2000, 15), (300, 100_000, 3), (200_000, 5, 3)):
        A, M = rng.binomial(1, 0.5, n), rng.normal(size=(n, p))
        M[:, :5] += 0.5 * A[:, None]
        start, wait = rng.uniform(40, 70, n), rng.exponential(12 / np.exp(0.4 * A + 0.5 * M[:, 0]))
        for ties, step in (("no ties", 1e-9), ("whole years", 1.0))[: 1 + (p < 10_000)]:
            first, last = np.round(start / step), np.ceil(np.minimum(wait, 12) / step)
            outcome = np.c_[first, first + last, wait < 12]

            def fit(columns: np.ndarray, A: np.ndarray = A, M: np.ndarray = M) -> list[str]:
                return from_arrays(A, M, columns, family="cox").notes

            fits = partial(fit, outcome), partial(fit, outcome[:, 1:])
            late, usual = np.min([list(map(seconds, fits)) for _ in range(repeats)], axis=0)
            yield Figure(f"{n:,} × {p:,}, {ties}", clock(late), *against(late / usual, most=2))
        if n > 10_000:
            late, usual = map(extra_bytes, fits)
            yield Figure(f"{n:,} × {p:,}: memory", f"{late / 1e6:.0f} MB", f"{late / usual:.3g}")


def bootstrap() -> Iterator[Figure]:
    """2,000 resamples of `jobs`, over one fit from formulas."""
    model = partial(mf.Model, JOBS, data=mf.read_table(SHARED / "data" / "jobs.csv"))
    result = model().fit()
    for name, n_jobs in (("one core", 1), ("all cores, as by default", -1)):
        run = partial(result.bootstrap, n_jobs=n_jobs, progress=False)
        times = [(seconds(run), seconds(lambda: model().fit(), 30)) for _ in range(3)]
        time, fit = np.min(times, axis=0)
        yield Figure(f"2,000 resamples on {name}", clock(time), *against(time / fit, most=300))


def scale() -> Iterator[Figure]:
    sizes, times = (10_000, 20_000, 50_000, 100_000, 200_000), []
    for p in sizes:
        A, M, Y, *_ = sample(300, p)
        fit = partial(from_arrays, A, M, Y)
        times.append(seconds(fit, 3))
        if p == 100_000:
            product = seconds(partial(np.matmul, Y, M), 20)
            yield Figure("300 × 100,000: one product X'v", clock(product))
            yield Figure(
                "300 × 100,000: from arrays to a result",
                clock(times[-1]),
                *against(times[-1] / product, most=50),
            )
            extra = extra_bytes(fit)
            yield Figure(
                "300 × 100,000: extra memory, over the matrix",
                f"{extra / 1e6:.0f} MB",
                *against(extra / M.nbytes, most=1.5),
            )
    yield Figure(
        "p = 100,000 over p = 10,000", "", f"{times[3] / times[0]:.3g}", "about 10 or less"
    )
    _plot(sizes, times)

    A, M, Y, *_ = sample(500, 450_000)
    data = pd.DataFrame({"a": A[:, 0], "y": Y})
    for matrix in (M, M.astype(np.float32, order="C")):

        def fit(matrix: np.ndarray = matrix) -> None:
            mf.Model("M ~ a; y ~ a + M", data=data, groups={"M": matrix}).fit(progress=False)

        name, extra = f"500 × 450,000 {matrix.dtype}", extra_bytes(fit)
        times.append(seconds(fit, 2))
        ratio = against(times[-1] / times[-2], most=1) if matrix is not M else ()
        yield Figure(f"{name}: from a formula to a result", clock(times[-1]), *ratio)
        yield Figure(
            f"{name}: extra memory", f"{extra / 1e6:,.0f} MB", f"{extra / matrix.nbytes:.3g}"
        )


def square() -> Iterator[Figure]:
    """Where both XX' and X'X are large."""
    A, M, Y, *_ = sample(5000, 50_000)
    fit, product = partial(from_arrays, A, M, Y), seconds(partial(np.matmul, Y, M), 3)
    time, extra = seconds(fit), extra_bytes(fit)
    yield Figure(
        "5,000 × 50,000: a fit, over one product X'v", clock(time), f"{time / product:.3g}"
    )
    size = f"{extra / 1e6:,.0f} MB"
    yield Figure(
        "5,000 × 50,000: extra memory, over the matrix", size, *against(extra / M.nbytes, most=1.5)
    )


def _plot(sizes: tuple[int, ...], times: list[float]) -> None:
    picture = Picture((5.5, 3.4), layout="constrained")
    ax = picture.subplots()
    ax.loglog(sizes, np.multiply(sizes, times[-1] / sizes[-1]), "--", color="0.6", label="linear")
    ax.loglog(sizes, times, "o-", label="from arrays to a result")
    ax.set(xlabel="Mediators (300 rows)", ylabel="Seconds")
    ax.set_xticks(sizes, [f"{p:,}" for p in sizes])
    ax.set_xticks([], minor=True)
    for format_with in (ax.yaxis.set_major_formatter, ax.yaxis.set_minor_formatter):
        format_with(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "125" else "")
    ax.legend(frameon=False)
    picture.savefig(DOCS / "images" / "speed.png", dpi=130)


def start() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as cache:
        demo = partial(
            subprocess.run,
            [sys.executable, "-m", "medformula", "demo"],
            env={**os.environ, "NUMBA_CACHE_DIR": cache},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        for name, repeats, aim in (("first use", 1, 15), ("numba's cache filled", 3, 2.5)):
            time = seconds(demo, repeats)
            yield Figure(f"`medformula demo`, {name}", clock(time), "", against(time, most=aim)[1])
