"""Designs that are built to fool the test or to starve it of power, for every kind of outcome."""

from functools import cache

import numpy as np

from benchmarks.calibration import designs, families
from benchmarks.calibration.cells import Cell, Sample, rates
from medformula.common.arrays import Floats
from medformula.equations import Equations, Outcome, Sampling
from medformula.inference import Options

KINDS = ("linear", "common", "counts", "survival", "unmatched")
NULLS = {
    "five unmoved, θ = 0.15": ("do_liver", 4486, "top", 0.15, 0.0),
    "five unmoved, θ = 0.3": ("do_liver", 4486, "top", 0.3, 0.0),
    "twenty unmoved of ranks 0–5%": ("do_liver", 4486, "upper", 0.5, 0.0),
    "five unmoved metabolites, θ = 0.3": ("gastrectomy", 418, "top", 0.3, 0.0),
    "five unmoved among eight factors": ("eight factors", 1500, "top", 0.15, 0.0),
    "twenty unmoved of ranks 5–30%": ("do_liver", 1500, "middle", 1.0, 0.0),
    "twenty unmoved metabolites of ranks 5–30%": ("gastrectomy", 418, "middle", 1.0, 0.0),
}
"""Name: the mediators, their number, which carry θ, its size, and what is left of their β."""
FIRST_NULLS = list(NULLS)[:5]
"""Those in which a few mediators, or the most moved ones, carry θ."""
EFFECTS = {
    "wide and independent": ("ten moved", 8000, "three", 0.3, 1.0),
    "wide, with added factors": ("ten moved, with added factors", 8000, "three", 0.3, 1.0),
    "wide, with factors": ("ten moved, with factors", 8000, "three", 0.3, 1.0),
    "five most moved, θ = 0.1": ("do_liver", 4486, "top", 0.1, 1.0),
    "five most moved of 1,500, θ = 0.1": ("do_liver", 1500, "top", 0.1, 1.0),
    "five most moved metabolites, θ = 0.15": ("gastrectomy", 418, "top", 0.15, 1.0),
    "five most moved, with β halved": ("do_liver", 4486, "top", 0.2, 0.5),
    "θ in proportion to β": ("gastrectomy", 418, "all", 1.0, 1.0),
}
FURTHER = {
    "twenty unmoved of ranks 5–30%, among all proteins": ("do_liver", 4486, "middle", 1.0, 0.0),
    "twenty unmoved of ranks 5–30%, among eight factors": (
        "eight factors",
        1500,
        "middle",
        1.0,
        0.0,
    ),
    "two hundred unmoved of ranks 5–30%": ("do_liver", 4486, "many", 1.0, 0.0),
    "a fifth moved by 3 SD, five with θ = 0.3": ("a fifth moved", 4000, "top", 0.3, 1.0),
    "a fifth moved by 3 SD, none with θ": ("a fifth moved", 4000, "top", 0.0, 1.0),
    "ten moved by only 0.3 SD, each with θ = 0.2": ("ten barely moved", 8000, "ten", 0.2, 1.0),
    "all moved apart, five of the first fifty with θ = 0.3": ("all moved", 2000, "fifty", 0.3, 1.0),
    "one unmoved in each of three moved regions": ("regions", 4000, "three", 0.3, 0.0),
}
DESIGNS = NULLS | EFFECTS | FURTHER


def _mediators(rng: np.random.Generator, source: str, p: int) -> tuple[Floats, Floats, Floats]:
    """The exposure, the mediators' noise (n × p), and β."""
    if source in designs.SIZES:
        exposure, whole = designs.real(source, 1)
        chosen = rng.choice(len(whole.residuals), p, replace=False)
        noise = whole.residuals[chosen].take(rng.permutation(len(exposure)), axis=1).T
        return exposure, noise, whole.beta[0, chosen]
    n = 150 if source == "eight factors" else 200
    exposure, noise = np.arange(n)[:, None] % 2 * 1.0, rng.normal(size=(p, n)).T
    beta = (0.3 if source == "ten barely moved" else 0.8) * (np.arange(p) < 10)
    if "factors" in source:
        loadings = rng.normal(size=(8, p)) * (0.45 / np.sqrt(np.arange(1, 9)))[:, None]
        noise *= 1.0 if "added" in source else 0.7
        noise += (loadings.T @ rng.normal(size=(8, n))).T
        if source == "eight factors":
            beta = 1.2 * loadings[0] + rng.normal(0, 0.1, p)
    elif source == "all moved":
        beta = rng.normal(0, 0.5, p)
    elif source == "a fifth moved":
        beta = rng.normal(3, 0.3, p) * rng.choice([-1, 1], p) * (np.arange(p) < p // 5)
    elif source == "regions":  # of twenty neighbours, of which the first three regions are moved
        region = np.arange(p) % (p // 20)
        noise = 0.6 * noise + 0.8 * rng.normal(size=(p // 20, n))[region].T
        beta = 1.0 * (region < 3)
    return exposure, noise, beta


def _theta(
    rng: np.random.Generator, carriers: str, size: float, beta: Floats, noise: Floats
) -> Floats:
    """It has β's signs. The `size` is each θ's for up to ten carriers, and else the SD of Eθ."""
    p, ranking = len(beta), np.argsort(-np.abs(beta))
    middle = ranking[p // 20 : 3 * p // 10]
    chosen = {
        "top": lambda: ranking[:5],
        "three": lambda: np.arange(3),
        "ten": lambda: np.arange(10),
        "fifty": lambda: rng.choice(ranking[:50], 5, replace=False),
        "upper": lambda: rng.choice(ranking[: p // 20], 20, replace=False),
        "middle": lambda: rng.choice(middle, 20, replace=False),
        "many": lambda: rng.choice(middle, 200, replace=False),
        "all": lambda: ranking,
    }[carriers]()
    theta = np.zeros(p)
    theta[chosen] = beta[chosen] if carriers == "all" else np.sign(beta[chosen])
    return size * theta / ((noise @ theta).std() if len(chosen) > 10 else 1.0)


def draw(rng: np.random.Generator, design: str, kind: str = "linear") -> Sample:
    source, p, carriers, size, left = DESIGNS[design]
    exposure, noise, beta = _mediators(rng, source, p)
    theta = _theta(rng, carriers, size, beta, noise)
    beta = np.where(theta == 0, beta, left * beta)
    mediators, none = noise + np.outer(beta, exposure).T, exposure[:, :0]
    outcome = 0.5 * exposure[:, 0] + mediators @ theta + rng.normal(size=len(exposure))
    equations = Equations(Outcome(outcome), exposure, none, none)
    sample = Sample(
        mediators, equations, np.array([beta @ theta]), np.array([0.5]), theta, beta[None]
    )
    return sample if kind == "linear" else families.with_outcome(rng, sample, kind)


def hard_rates(replications: int, cell: Cell) -> Cell:
    """The cells that have a target get up to three times the `replications`."""
    fits = {"default": families.options_for(cell)}
    if cell["design"] in FIRST_NULLS:
        return rates(draw, cell, 3 * replications, fits, may_stop=True)
    return rates(draw, cell, replications, fits)


def cells() -> list[Cell]:
    every = [*NULLS, *EFFECTS, *list(FURTHER)[-1:]]
    return designs.grid(design=every, kind=KINDS) + designs.grid(
        design=list(FURTHER)[:-1], kind=KINDS[:1]
    )


DILUTING = {"none": (0, 0.0), "ten of 0.5": (10, 0.5), "sixty of 0.15": (60, 0.15)}


def strong_ratio(rng: np.random.Generator, kind: str, theta: str, direct: float) -> Sample:
    """The exposure moves none of 200 independent mediators, and there are 150 subjects."""
    exposure, mediators = np.arange(150)[:, None] % 2 * 1.0, rng.normal(size=(150, 200))
    count, size = DILUTING[theta]
    predictor = direct * exposure[:, 0] + size * mediators[:, :count].sum(axis=1)
    outcome, none = families.outcome_of(rng, kind, predictor), exposure[:, :0]
    equations = Equations(outcome, exposure, none, none)
    return Sample(mediators, equations, np.zeros(1), np.array([direct]))


def strong_ratio_rates(replications: int, cell: Cell) -> Cell:
    return rates(strong_ratio, cell, replications, {"default": Options()})


def sampled_rates(replications: int, cell: Cell) -> Cell:
    return rates(sampled_on_outcome, cell, replications, {"default": Options(robust=True)})


def sampled_on_outcome(rng: np.random.Generator, design: str, p: int, theta: str) -> Sample:
    """About 310 rows of a larger cohort, with the inverses of their chances as weights."""
    whole, chosen = designs.real("do_liver", 1)[1], rng.choice(4486, p, replace=False)
    n, beta = 620 if design == "by exposure" else 2000, whole.beta[0, chosen]
    exposure, coefficients = (
        np.arange(n) % 2 * 1.0,
        designs.weights(rng, theta, beta, whole.residuals[chosen]),
    )
    # The cohort has the proteins' ten leading factors, and independent noise for the rest.
    axes = _liver_factors()[:, chosen]
    factors, spread = (
        rng.normal(size=(n, len(axes))),
        np.sqrt(np.maximum(1 - (axes**2).sum(axis=0), 0.05)),
    )
    used = np.flatnonzero(coefficients)
    own = rng.normal(size=(n, len(used)))
    carried = (factors @ axes[:, used] + own * spread[used]) @ coefficients[used]
    predictor = exposure * (0.5 + beta @ coefficients) + carried
    if design == "by exposure":
        noise = rng.normal(size=n)
        outcome = Outcome(predictor + noise)
        chances = np.where((noise > 0) == (exposure > 0), 0.8, 0.2)
    else:
        outcome = families.outcome_of(rng, design, predictor)
        chances = np.where(
            outcome.values > 0, 1.0, outcome.values.sum() / (n - outcome.values.sum())
        )
    rows = np.flatnonzero(rng.random(n) < chances)
    rest = rng.normal(size=(len(rows), p))
    rest[:, used] = own[rows]
    mediators = factors[rows] @ axes + rest * spread + np.outer(exposure[rows], beta)
    weights, none = 1 / chances[rows], np.empty((len(rows), 0))
    sampling = Sampling(weights=weights / weights.mean())
    equations = Equations(outcome.on_rows(rows), exposure[rows, None], none, none, sampling)
    return Sample(mediators, equations, np.array([beta @ coefficients]), np.array([0.5]))


@cache
def _liver_factors() -> Floats:
    residuals = designs.real("do_liver", 1)[1].residuals
    left, singular, _ = np.linalg.svd(residuals, full_matrices=False)
    return (left * singular).T[:10] / np.sqrt(residuals.shape[1])
