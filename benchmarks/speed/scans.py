"""A scan at the scale of the paper's application."""

import sys
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.speed.measure import Figure, against, clock, extra_bytes, seconds
from medformula.equations import Equations, Outcome
from medformula.inference import Options, estimate
from medformula.parallel.batch import one_thread
from medformula.parallel.forks import can_fork

ROWS, FEATURES, SETS = 200, 20_000, 7743


LINES = "M = starts_with('M'); M ~ A + u + v; Y ~ A + M + covariates"


def scans() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    data, _ = mf.simulate(ROWS, FEATURES, c1=1)
    data = pd.concat([data, pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["u", "v"])], axis=1)
    model = mf.Model(LINES, data=data)
    sizes = np.minimum(5 + rng.lognormal(np.log(14), 1.7, SETS).astype(int), 1781)
    members = [np.sort(rng.choice(FEATURES, size, replace=False)) for size in sizes]
    sets = {f"set {k}": [f"M{at + 1}" for at in chosen] for k, chosen in enumerate(members)}
    rows, others = data.filter(like="M").to_numpy().T.copy(), data[["u", "v"]].to_numpy()
    equations = Equations(Outcome(data["Y"].to_numpy()), data[["A"]].to_numpy(), others, others)

    def bare() -> None:
        options = Options()
        with one_thread():
            for chosen in members:
                estimate(rows[chosen].T, equations, options)

    def scan(chosen: dict[str, list[str]], n_jobs: int = 1) -> None:
        model.scan(chosen, n_jobs=n_jobs, progress=False).tidy()

    model.fit(progress=False)
    about = f"{SETS:,} sets of {sizes.min()} to {sizes.max():,} (median {np.median(sizes):.0f})"
    numeric, one = np.min([[seconds(bare), seconds(partial(scan, sets))] for _ in range(2)], axis=0)
    yield Figure(f"{about}: the bare fits", clock(numeric))
    yield Figure("the scan, on one core", clock(one), *against(one / numeric, most=1.2))
    assert can_fork() or sys.platform != "linux"
    pairs = [[seconds(partial(scan, sets, jobs)) for jobs in (1, 2)] for _ in range(5)]
    one, two = np.min(pairs, axis=0)
    yield Figure(
        "on two cores, with starting the workers", clock(two), *against(one / two, least=1.6)
    )
    with mock.patch("medformula.parallel.cores.can_fork", bool):
        for name in ("the same where workers cannot be forked", "and again, with them running"):
            two = seconds(partial(scan, sets, 2))
            yield Figure(name, clock(two), f"{one / two:.3g}")

    # The same sets ten times over, so that the work differs in nothing but its amount.
    tenth = dict(list(sets.items())[: SETS // 10])
    tenfold = {f"{name}.{copy}": tenth[name] for copy in range(10) for name in tenth}
    # Both are timed over the same span, or the shorter would more often escape disturbance.
    small, large = np.min(
        [
            [
                seconds(lambda: [scan(tenth) for _ in range(10)]) / 10,
                seconds(partial(scan, tenfold)),
            ]
            for _ in range(2)
        ],
        axis=0,
    )
    yield Figure(
        f"{len(tenfold):,} sets over {len(tenth)}: time",
        clock(large),
        *against(large / small, most=11),
    )
    less, more = (extra_bytes(partial(scan, each)) for each in (tenth, tenfold))
    yield Figure(
        f"the same: peak memory, beside a matrix of {rows.nbytes / 1e6:.0f} MB",
        f"{more / 1e6:.0f} MB against {less / 1e6:.0f} MB",
    )
