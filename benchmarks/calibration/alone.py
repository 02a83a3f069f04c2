"""Every mediator alone, grids, any_path(), and the three scales of the proportion mediated."""

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.calibration.cells import Cell, generator
from medformula.common.arrays import Floats, Mask

BLOCK, CORRELATION, EVENTS = 10, 0.6, 0.1
PATTERNS = {
    "none true": (0, 30, 30),
    "sparse": (10, 30, 10),
    "a third moved": (10, 200, 10),
}
"""How many mediators are true, only moved, and only acting."""
_OUTCOMES = {"linear": "y{0}", "logistic": "d{0}", "Cox": "Surv(t{0}, d{0})"}


def cohort(
    rng: np.random.Generator,
    n: int,
    beta: Floats,
    thetas: Floats,
    family: str,
    correlated: bool = False,
    direct: float = 0.4,
) -> tuple[mf.Model, list[str]]:
    """With an outcome for each row of `thetas`. About a tenth of the subjects have an event."""
    people = {"a": rng.integers(0, 2, n), "c": rng.normal(size=n)}
    noise = rng.normal(size=(n, len(beta)))
    if correlated:
        shared = rng.normal(size=(n, len(beta) // BLOCK)).repeat(BLOCK, axis=1)
        noise = np.sqrt(1 - CORRELATION) * noise + np.sqrt(CORRELATION) * shared
    values = noise + np.outer(people["a"], beta) + 0.2 * people["c"][:, None]
    for at, theta in enumerate(thetas):
        signal = values @ theta + direct * (people["a"] - 0.5) + 0.3 * people["c"]
        signal -= beta @ theta / 2
        onset, end = rng.exponential(np.exp(-signal)), EVENTS * rng.uniform(0.3, 1.3, n)
        is_ill = onset < end if family == "Cox" else rng.logistic(size=n) < signal - 2.4
        people[f"y{at}"] = signal + 3 * rng.normal(size=n)  # about as informative as the events
        people[f"t{at}"], people[f"d{at}"] = np.minimum(onset, end), 1 * is_ill
    outcomes = [_OUTCOMES[family].format(at) for at in range(len(thetas))]
    model = mf.Model(
        f"M ~ a + c; {outcomes[0]} ~ a + M + c",
        data=pd.DataFrame(people),
        groups={"M": values},
        family="binomial" if family == "logistic" else None,
    )
    return model, outcomes


def _paths(
    rng: np.random.Generator, p: int, pattern: tuple[int, ...], outcomes: int, sizes: tuple
) -> tuple[Floats, Floats]:
    """The outcomes share β, and each has mediators of its own."""
    true, moved, acting = pattern
    order, beta, thetas = rng.permutation(p), np.zeros(p), np.zeros((outcomes, p))
    are_moved, others = order[: true + moved], order[true + moved :]
    beta[are_moved] = sizes[0] * rng.choice([-1, 1], true + moved)
    for theta in thetas:
        own = np.r_[rng.permutation(are_moved)[:true], rng.permutation(others)[:acting]]
        theta[own] = sizes[1] * rng.choice([-1, 1], len(own))
    return beta, thetas


def _false_share(found: Mask, true: Mask) -> float:
    return (found & ~true).sum() / max(found.sum(), 1)


def each_rates(replications: int, cell: Cell) -> Cell:
    """Alone, a mediator acts if any of its block does."""
    rng, tally, p = generator(cell), [], 600
    for _ in range(replications):
        beta, thetas = _paths(rng, p, PATTERNS[cell["pattern"]], cell["outcomes"], (0.2, 0.28))
        model, outcomes = cohort(rng, 2000, beta, thetas, cell["family"], cell["correlated"])
        run = model.grid(outcomes=outcomes) if outcomes[1:] else model
        found = run.each(n_jobs=1).tidy()["q_value"].to_numpy().reshape(thetas.shape) < 0.05
        true = alone = beta * thetas != 0
        if cell["correlated"]:
            acts = thetas.reshape(len(thetas), -1, BLOCK).any(axis=2).repeat(BLOCK, axis=1)
            alone = acts & (beta != 0)
        power = (found & true).sum() / (true.sum() or np.nan)
        tally.append((_false_share(found, alone), _false_share(found, true), power))
    names = ("fdr", "with_look_alikes", "power")
    return cell | {"replications": replications} | dict(zip(names, np.mean(tally, 0), strict=True))


def grid_rates(replications: int, cell: Cell) -> Cell:
    """The joint fits of six outcomes, of which some have paths."""
    rng, tally, true = generator(cell), [], np.arange(6) < cell["mediated"]
    for _ in range(replications):
        beta, thetas = _paths(rng, 60, (0, 10, 5), len(true), (0.3, 0.2))
        thetas[true] += 0.15 * np.sign(beta)
        model, outcomes = cohort(rng, 2000, beta, thetas, cell["family"], cell["correlated"])
        table = model.grid(outcomes=outcomes).fit(n_jobs=1).tidy().query("effect == 'indirect'")
        found = table["q_value"].to_numpy() < 0.05
        tally.append((_false_share(found, true), (found & true).sum() / (true.sum() or np.nan)))
    fdr, power = np.mean(tally, axis=0)
    return cell | {"replications": replications, "fdr": fdr, "power": power}


TRUTHS = {
    "nothing": (0, 0, 0),
    "only moved": (0, 8, 0),
    "only acting": (0, 0, 4),
    "moved and acting, apart": (0, 8, 4),
    "two paths that cancel": (2, 6, 2),
}
FITS = {
    "linear, 500 × 20": ("linear", 500, 20, (0.5, 0.7)),
    "linear, 200 × 400": ("linear", 200, 400, (0.8, 1.5)),
    "Cox, 2,000 × 100": ("Cox", 2000, 100, (0.3, 0.35)),
}


def path_rates(replications: int, cell: Cell) -> Cell:
    (family, n, p, sizes), rng, tally = FITS[cell["fit"]], generator(cell), []
    for _ in range(replications):
        beta, thetas = _paths(rng, p, TRUTHS[cell["truth"]], 1, sizes)
        if len(both := np.flatnonzero(beta * thetas[0])):
            thetas[0, both] = sizes[1] * np.sign(beta[both]) * [1, -1]
        test = cohort(rng, n, beta, thetas, family, cell["correlated"])[0].fit().any_path()
        tally.append((test.pvalue < 0.05, test.joint_pvalue < 0.05))
    rejects, joint = np.mean(tally, axis=0)
    return cell | {"replications": replications, "any_path": rejects, "joint_test": joint}


def proportion_rates(replications: int, cell: Cell) -> list[Cell]:
    """An interval without ends covers. The ordinary total comes from a million subjects."""
    rng, family, p, direct = generator(cell), cell["family"], cell["p"], cell["direct"]
    paths = min(p, 4)
    beta, theta = (np.r_[[size] * paths, np.zeros(p - paths)] for size in (0.6, 0.5 / paths))
    indirect = beta @ theta
    vast = cohort(rng, 10**6, beta[:paths], theta[None, :paths], family, direct=direct)[0].fit()
    ordinary = vast.params.iloc[1] / (1 - vast.proportion("difference")["estimate"].item())
    truths = {"log": indirect / (indirect + direct), "difference": 1 - direct / ordinary}
    if family != "linear":
        truths["excess"] = np.exp(direct) * np.expm1(indirect) / np.expm1(indirect + direct)
    ends = {scale: [] for scale in truths}
    for _ in range(replications):
        result = cohort(rng, cell["n"], beta, theta[None], family, direct=direct)[0].fit()
        for scale, own in ends.items():
            own.append(result.proportion(scale).to_numpy()[0, 1:])
    rows = []
    for scale, truth in truths.items():
        low, high = np.transpose(ends[scale])
        figures = {
            "truth": truth,
            "coverage": 1 - np.mean((truth < low) | (truth > high)),
            "width": np.nanmedian(high - low),
            "unbounded": np.isnan(low).mean(),
        }
        rows.append(cell | {"scale": scale, "replications": replications} | figures)
    return rows
