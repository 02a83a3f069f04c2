"""Every mediator alone in a biobank, against R's usual loop; and a grid of twenty diseases."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds

ROWS, PROTEINS, DISEASES = 50_000, 3000, 20
COVARIATES = " + ".join(f"c{at}" for at in range(14))
# Each kind's outcome, its options, R's second fit, and the least ratio of R's time to ours.
_KINDS = {
    "Cox": ("Surv(t0, d0)", {}, "coxph(Surv(t0, d0) ~ {}, x)", 80),
    "logistic": ("d0", {"family": "binomial"}, "glm(d0 ~ {}, binomial, x)", 50),
    "linear": ("y", {}, "lm(y ~ {}, x)", 200),
}
_IN_R = """
library(survival)
x <- read.csv("{file}")
took <- sapply(0:11, function(j) {{
  x$m <- x[[paste0("P", j)]]
  system.time({{ summary(lm(m ~ a + {covariates}, x)); summary({second}) }})[["elapsed"]]
}})
cat(median(took[-1]))
"""


def biobank(n: int = ROWS, p: int = PROTEINS, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The proteins share 30 factors, and a third are moved. Each disease has 4% events."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(n, 14))).add_prefix("c")
    people["a"] = 1 * (rng.logistic(size=n) < 0.3 * people["c0"])
    causes = np.c_[people[["a", "c0", "c1"]], rng.normal(size=(n, 30))].astype(np.float32)
    loadings = (
        rng.normal(size=(33, p)) * np.r_[0.2, 0.2, 0.2, 0.4 / np.arange(1, 31) ** 0.7][:, None]
    )
    loadings[0] *= rng.random(p) < 1 / 3
    values = rng.standard_normal((n, p), np.float32)
    values += causes @ loadings.astype(np.float32)
    moved = np.argsort(-np.abs(loadings[0]))[:60]
    for at in range(DISEASES):
        acting = rng.choice(moved, 5, replace=False)
        signal = values[:, acting] @ (0.2 * np.sign(loadings[0, acting]))
        signal += (0.3 * people["a"] + 0.4 * people["c0"]).to_numpy()
        onset, end = rng.exponential(np.exp(-signal)), rng.uniform(0.2, 1, n)
        limit = np.quantile(onset / end, 0.04)
        people[f"t{at}"] = 5000 * np.minimum(onset / limit, end)
        people[f"d{at}"] = 1 * (onset < limit * end)
        people[f"had{at}"] = rng.random(n) < 0.03
    people["days"] = np.ceil(people["t0"] / 30)
    people["y"] = signal + rng.normal(size=n)
    return people.copy(), pd.DataFrame(values).add_prefix("P")


def _model(people: pd.DataFrame, proteins: pd.DataFrame, outcome: str, **options: str) -> mf.Model:
    lines = f"M ~ a + {COVARIATES}; {outcome} ~ a + M + covariates"
    return mf.Model(lines, data=people, groups={"M": proteins}, **options)


def _in_r(people: pd.DataFrame, proteins: pd.DataFrame, second: str) -> float:
    """Seconds for one mediator, on one core."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "biobank.csv")
        used = people.filter(regex=r"^(c\d+|a|y|t0|d0)$").join(proteins.iloc[:, :12])
        used.to_csv(file, index=False)
        second = second.format(f"a + m + {COVARIATES}")
        script = _IN_R.format(file=file, covariates=COVARIATES, second=second)
        command = ["env", "OPENBLAS_NUM_THREADS=1", "Rscript", "-e", script]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def each() -> Iterator[Figure]:
    people, proteins = biobank()
    gappy = proteins.mask(np.random.default_rng(1).random(proteins.shape, np.float32) < 0.05)
    for kind, (outcome, options, second, least) in _KINDS.items():
        theirs = _in_r(people, proteins, second) if shutil.which("Rscript") else np.nan
        yield Figure(f"{kind}: a mediator in R", clock(theirs))
        model = _model(people, proteins, outcome, **options)
        runs = {
            "ours": partial(model.each),
            "robust errors": partial(model.each, cov_type="HC1"),
            "5% gaps": _model(people, gappy, outcome, **options).each,
        }
        if kind == "Cox":
            runs["ties"] = _model(people, proteins, "Surv(days, d0)").each
        times = {name: seconds(partial(run, n_jobs=1), 2) for name, run in runs.items()}
        one = times.pop("ours")
        yield Figure("ours", clock(one / PROTEINS), *against(theirs * PROTEINS / one, least))
        for name, time in times.items():
            ratio = against(theirs * PROTEINS / time, round(least / 3, 1))
            yield Figure(
                f"with {name} ({time / one:.2g} times ours)", clock(time / PROTEINS), *ratio
            )
        both = seconds(partial(model.each, n_jobs=2), 2)
        yield Figure("on two cores, against one", clock(both / PROTEINS), *against(one / both, 1.6))
        with mock.patch("medformula.parallel.cores.can_fork", return_value=False):
            both = seconds(partial(model.each, n_jobs=2), 2)
            extra = max(extra_bytes(partial(runs[name], n_jobs=2)) for name in ("ours", "5% gaps"))
        yield Figure("the same in a notebook", clock(both / PROTEINS), *against(one / both, 1.6))
        share = against(extra / proteins.memory_usage(index=False).sum(), most=0.25)
        yield Figure("extra memory on two cores, over the matrix", f"{extra / 1e6:,.0f} MB", *share)


def grid() -> Iterator[Figure]:
    people, proteins = biobank()
    model = _model(people, proteins, "Surv(t0, d0)")
    texts = [f"Surv(t{at}, d{at})" for at in range(DISEASES)]
    own_rows = [(text, {"subset": f"not had{at}"}) for at, text in enumerate(texts)]
    for name, outcomes in (("the same rows", texts), ("exclusions of their own", own_rows)):
        models = model.grid(outcomes=outcomes)
        time = seconds(models.each)
        yield Figure(f"{name}: `each()`, in minutes", clock(time), *against(time / 60, most=5))
        yield Figure(f"{name}: `fit()`", clock(seconds(models.fit)))
    yield Figure("one disease's `fit()`", clock(seconds(model.fit)))
    table = models.each().table()
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("xlsx", "docx"):
            time = seconds(partial(table.save, Path(folder, f"table.{ending}")))
            yield Figure(f"saving the table of 60,000 rows as .{ending}", clock(time))
