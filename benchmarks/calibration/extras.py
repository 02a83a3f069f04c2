"""Studies of robust errors, blocks, single mediators, scans and other pilots."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.linear_model import LassoCV

import medformula as mf
from benchmarks.calibration import designs
from benchmarks.calibration.cells import Cell, Sample, discoveries, generator, rates
from benchmarks.common import SHARED
from medformula.common.arrays import Floats
from medformula.equations import Equations, Outcome, Sampling
from medformula.files import read_gmt
from medformula.inference import Block, Options, estimate
from medformula.inference.estimands.mediators import q_values, screened
from medformula.inference.estimate import fit, from_fit
from medformula.inference.pilots import lasso
from medformula.inference.pilots.lasso import LinearFit, fit_pilot
from medformula.simulation.plasmode import Plasmode


def dependent(rng: np.random.Generator, data: str, p: int, theta: str, errors: str) -> Sample:
    """Noise whose variance follows a 25% exposure, or that is shared within clusters of four."""
    if data == "ar":
        drawn = designs.structural(rng, 200, p, beta="zero")
        residuals, beta = drawn.mediators, np.r_[0.3 * np.arange(1, 6), rng.normal(0, 0.1, p - 5)]
    else:
        whole = designs.real(data, 1)[1]
        chosen = rng.choice(len(whole.residuals), p, replace=False)
        residuals, beta = rng.permutation(whole.residuals[chosen].T), whole.beta[0, chosen]
    n, weights = len(residuals), designs.weights(rng, theta, beta, residuals.T)
    noise, clusters = rng.normal(size=n), None
    if errors == "clustered":
        clusters = np.arange(n) // 4
        exposure = clusters % 2 * 1.0
        # Half of each row's variance, in the mediators and the outcome, comes from its cluster.
        shared = rng.permutation(n)[clusters]
        residuals = (residuals + residuals[shared]) / np.sqrt(2)
        noise = (noise + rng.normal(size=n)[clusters]) / np.sqrt(2)
    else:
        exposure = (np.arange(n) % 4 == 0) * 1.0
        spread = np.where(exposure, 1.6, 0.7)
        residuals, noise = residuals * spread[:, None], noise * spread
    mediators, none = residuals + np.outer(exposure, beta), np.empty((n, 0))
    outcome = 0.5 * exposure + mediators @ weights + noise
    equations = Equations(Outcome(outcome), exposure[:, None], none, none, Sampling(clusters))
    return Sample(mediators, equations, np.array([beta @ weights]), np.array([0.5]))


def robust_rates(replications: int, cell: Cell) -> Cell:
    def unclustered(rng: np.random.Generator, **design: Any) -> Sample:
        sample = dependent(rng, **design)
        return replace(sample, equations=replace(sample.equations, sampling=Sampling()))

    robust = rates(dependent, cell, replications, {"robust": Options(robust=True)}, cell["p"] > 100)
    return rates(unclustered, cell, robust["replications"], {"classical": Options()}) | robust


def block_rates(replications: int, cell: Cell) -> Cell:
    """A quarter of the mediators in one block. With θ `second`, θ follows β in the other alone."""
    rng, covered = generator(cell), []
    blocks = (np.arange(cell["p"]) >= cell["p"] // 4).astype(np.intp)
    for _ in range(replications):
        sample = designs.plasmode(rng, **cell)
        equations, beta, theta = sample.equations, sample.beta[0], sample.theta
        if cell["theta"] == "second":
            theta = beta * blocks
            theta /= equations.for_outcome.residual(sample.mediators @ theta).std()
            equations = equations.with_outcome(equations.outcome.values + sample.mediators @ theta)
        joint = fit(sample.mediators, equations, Options())
        for block in (0, 1):
            found = from_fit(joint, Block(blocks, block))
            error = found.effects.values[0] - (beta * theta)[blocks == block].sum()
            covered.append(abs(error) <= norm.ppf(0.975) * found.effects.std_errors[0])
    small, large = np.reshape(covered, (-1, 2)).mean(axis=0)
    return {**cell, "replications": replications, "small_block": small, "large_block": large}


def moved(rng: np.random.Generator, count: int, theta: str) -> Sample:
    """800 liver proteins, of which a coin moves `count`. θ is on moved and unmoved ones alike."""
    residuals = designs.real("do_liver", 1)[1].residuals
    residuals = residuals[rng.choice(len(residuals), 800, replace=False)].T
    n, beta, weights = len(residuals), 0.7 * (np.arange(800) < count), np.zeros(800)
    if theta == "strong":
        weights[[0, 1, 2, 3, -4, -3, -2, -1]] = 0.4
    else:
        weights[:10], weights[-40:] = 0.15, 0.15 * rng.choice([-1, 1], 40)
    exposure, none = rng.integers(0, 2, (n, 1)) * 1.0, np.empty((n, 0))
    mediators = residuals / residuals.std(axis=0) + exposure * beta
    outcome = Outcome(0.5 * exposure[:, 0] + mediators @ weights + rng.normal(size=n))
    truth = np.array([beta @ weights]), np.array([0.5])
    return Sample(mediators, Equations(outcome, exposure, none, none), *truth, weights, beta[None])


def mediator_rates(draw: Callable[..., Sample], replications: int, cell: Cell) -> Cell:
    rng, tally = generator(cell), []
    for _ in range(replications):
        sample = draw(rng, **cell)
        pair, true = (sample.mediators, sample.equations), sample.beta[0] * sample.theta != 0
        fitted = *pair, estimate(*pair, Options()), False
        hits = discoveries(*fitted, (q_values, screened))
        false = (hits & ~true).sum(axis=1) / np.maximum(hits.sum(axis=1), 1)
        tally.append((*false, *(hits & true).sum(axis=1), true.sum()))
    *figures, count = np.mean(tally, axis=0)
    fdr, power = figures[:2], np.array(figures[2:]) / (count or np.nan)
    row = {**cell, "replications": replications, "fdr": fdr[0], "power": power[0]}
    return row | {"two stages: FDR": fdr[1], "two stages: power": power[1]}


def scan_rates(replications: int, cell: Cell) -> Cell:
    """Whole scans of the hallmark sets, with a direct effect and θ = 0."""
    rng, frame = generator(cell), mf.read_table(SHARED / "data" / "do_liver.csv.gz")
    sets, proteins = read_gmt(SHARED / "data" / "do_liver_hallmark.gmt"), frame.filter(like="prot_")
    data = frame[["diet", "sex", "litter"]].copy()
    columns = np.column_stack([data["diet"] == "hf", data["sex"] == "M", data["litter"]]) * 1.0
    exposure, others = columns[:, :1], columns[:, 1:]
    plasmode = Plasmode.of(
        proteins.to_numpy(), Equations(Outcome(columns[:, 0]), exposure, others, others)
    )
    finds = 0
    for _ in range(replications):
        mediators = plasmode.mediators(exposure, plasmode.beta, rng)
        data["y"] = cell["direct"] * exposure[:, 0] + others[:, 0] + rng.normal(size=len(data))
        model = mf.Model(
            "M ~ diet + sex + litter; y ~ diet + M + covariates",
            data=data,
            groups={"M": pd.DataFrame(mediators, columns=proteins.columns)},
        )
        finds += (model.scan(sets, method=cell["method"]).tidy()["p_adjusted"] < 0.05).any()
    return {**cell, "replications": replications, "finds_anything": finds / replications}


def pilot_rates(replications: int, cell: Cell) -> Cell:
    """Coverage with a cross-validated lasso, for three estimates of σ_Z²."""
    fitted: dict[bytes, LinearFit] = {}

    def with_rule(rule: str) -> Any:
        def pilot(columns: Any, response: Floats, regressor: Any, d: int) -> LinearFit:
            if (key := response.tobytes()) not in fitted:
                fitted[key] = fit_pilot(columns, response, regressor, d)
            own = fitted[key]
            factor = d / max(d - own.n_selected, 1) if rule == "own_less_df" else 1.0
            own_sum = factor * float(own.residual @ own.residual)
            return own if rule == "scaled_lasso" else replace(own, noise_sum=own_sum)

        return mock.patch.object(lasso, "fit_pilot", pilot)

    row: Cell = {}
    for rule in ("scaled_lasso", "own", "own_less_df"):
        with with_rule(rule):
            options = Options(pilot=LassoCV(eps=0.03, cv=5, tol=1e-3))
            row |= rates(designs.plasmode, cell, replications, {rule: options})
    return row
