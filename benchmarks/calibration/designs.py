"""The designs: those of the paper, and plasmodes of three real data sets."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.cells import Cell, Sample
from benchmarks.common import SHARED
from medformula.common.arrays import Floats
from medformula.equations import Equations, Outcome
from medformula.simulation.plasmode import Plasmode
from medformula.simulation.structural import draw

THETAS = ("zero", "random", "aligned", "dense")
SIZES = {
    "do_liver": (20, 150, 1500, 4486),
    "gastrectomy": (20, 100, 418),
    "tcga_luad_rppa": (20, 100, 195),
}


def grid(**axes: Any) -> list[Cell]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def null_settings() -> list[Cell]:
    kinds = product(("zero", "hard", "capped", "decaying"), ("zero", "sparse", "dense"))
    rest = grid(exposure=("bernoulli", "gaussian"), covariance=("ar", "cs"), q=(1, 3), n=(50, 300))
    return [
        {"theta": theta, "beta": beta, **cell}
        for theta, beta in kinds
        if beta != "dense" or theta in ("zero", "hard")
        for cell in rest
    ]


def power_settings() -> list[Cell]:
    steps = (0.0, 0.125, 0.25, 0.5, 1.0)
    strengths = [*((c1, 1.0) for c1 in steps), *((1.0, c2) for c2 in steps[:-1])]
    rest = grid(
        exposure=("bernoulli", "gaussian"), theta=("hard", "capped", "decaying"), n=(50, 300)
    )
    return [{**cell, "c1": c1, "c2": c2} for cell in rest for c1, c2 in strengths]


def structural(rng: np.random.Generator, n: int, p: int | None = None, **design: Any) -> Sample:
    drawn, none = draw(rng, n, p or n, **design), np.empty((n, 0))
    equations = Equations(Outcome(drawn.outcome), drawn.exposure, none, none)
    return Sample(drawn.mediators, equations, drawn.indirect, drawn.direct, drawn.theta, drawn.beta)


@cache
def real(data: str, q: int) -> tuple[Floats, Plasmode]:
    """A data set's first q of three real exposures, and its mediators adjusted for all three."""
    frame = pd.read_csv(SHARED / "data" / f"{data}.csv.gz")
    if data == "do_liver":
        exposures = [frame["diet"] == "hf", frame["sex"] == "M", frame["litter"] == 2]
    elif data == "gastrectomy":
        exposures = [frame["group"] == "Gastrectomy", frame["sex"] == "Male", frame["age"] / 20]
    else:
        frame = frame.dropna(subset="smoking")
        smoking = frame["smoking"]
        exposures = [smoking != "never", smoking == "current", frame["sex"] == frame["sex"].max()]
    columns = np.column_stack(exposures).astype(float)
    mediators = frame.filter(regex="^(prot|met)_").dropna(axis=1).to_numpy()
    exposure, others = columns[:, :q], columns[:, q:]
    return exposure, Plasmode.of(
        mediators, Equations(Outcome(columns[:, 0]), exposure, others, others)
    )


def plasmode(
    rng: np.random.Generator,
    data: str,
    p: int,
    theta: str,
    q: int = 1,
    confounded: bool = False,
    twist: str = "none",
) -> Sample:
    """M = Aβ̂' + Ê and Y = 0.5A + Mθ + Z, on p columns taken at random."""
    exposure, whole = real(data, q)
    n, chosen = len(exposure), rng.choice(len(whole.residuals), p, replace=False)
    part = Plasmode(whole.residuals[chosen], whole.beta[:, chosen])
    beta = part.beta.copy()
    if twist == "rare":
        exposure = (np.arange(n) < max(5, n // 20))[:, None] * 1.0
    if twist in ("strong", "many strong"):
        moved = 5 if twist == "strong" else 40
        beta[0, :moved] = rng.uniform(2, 4, moved) * rng.choice([-1, 1], moved)
    if twist == "sparse beta":
        beta[:, np.argsort(-np.abs(beta[0]))[p // 10 :]] = 0.0
    coefficients = weights(rng, theta, beta[0], part.residuals)
    if twist == "disjoint":
        beta[:, coefficients != 0] = 0.0
    mediators = part.mediators(exposure, beta, rng)
    noise = (
        (rng.exponential(size=n) ** 2 - 2) / 20**0.5 if twist == "skewed" else rng.normal(size=n)
    )

    first = second = np.empty((n, 0))
    if confounded or twist == "unequal":
        first = second = rng.normal(size=(n, 2)) + exposure.sum(axis=1, keepdims=True)
        mediators += first @ rng.normal(0, 0.3, (2, p))
        if twist == "unequal":  # one confounder of the mediators alone, and one of the outcome
            second = np.column_stack((first[:, 0], rng.normal(size=n) + exposure[:, 0]))
        noise += second @ [0.5, -0.5]
    direct = np.full(q, 0.5)
    outcome = exposure @ direct + mediators @ coefficients + noise
    equations = Equations(Outcome(outcome), exposure, first, second)
    return Sample(mediators, equations, beta @ coefficients, direct, coefficients, beta)


def weights(rng: np.random.Generator, kind: str, beta: Floats, residuals: Floats) -> Floats:
    """θ of each kind; any other name gives zeros."""
    theta, order = np.zeros(len(beta)), np.argsort(-np.abs(beta))
    if kind == "random":
        theta[rng.choice(len(beta), 5, replace=False)] = rng.choice([-0.4, 0.4], 5)
    elif kind in ("aligned", "scattered"):
        five = order[:5] if kind == "aligned" else rng.choice(order[:50], 5, replace=False)
        theta[five] = 0.3 * np.sign(beta[five])
    elif kind == "dense":
        theta = rng.normal(size=len(beta))
        theta /= (theta @ residuals).std()
    return theta


def over(sizes: dict[str, tuple[int, ...]], **axes: Any) -> list[Cell]:
    """A grid for each data set, at its own numbers of mediators."""
    return [cell for data, p in sizes.items() for cell in grid(data=[data], p=p, **axes)]


def plasmode_cells() -> list[Cell]:
    return over(SIZES, theta=THETAS, q=(1, 3), confounded=(False, True))


def twisted_cells() -> list[Cell]:
    sizes = {data: (*p[:2], p[-1]) for data, p in SIZES.items()}
    return over(sizes, theta=THETAS, twist=("skewed", "rare", "unequal", "strong"))


def harder_cells() -> list[Cell]:
    """θ lies where the direction leaves most uncorrected."""
    sizes = {data: p[1:] for data, p in SIZES.items()}
    scattered = over(sizes, theta=["scattered"], twist=("none", "many strong"))
    return scattered + over(sizes, theta=["random"], twist=["disjoint"])
