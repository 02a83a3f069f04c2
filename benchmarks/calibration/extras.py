"""Studies of robust errors, blocks, single mediators, scans and other pilots."""

from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.linear_model import LassoCV

import medformula as mf
from benchmarks.calibration import designs
from benchmarks.calibration.cells import Cell, Sample, generator, rates
from benchmarks.common import SHARED
from medformula.common.arrays import Floats
from medformula.equations import Equations, Outcome, Sampling
from medformula.files import read_gmt
from medformula.inference import Options, estimate
from medformula.inference.mediators import exposure_p_values, outcome_p_values, two_stage
from medformula.inference.methods import debiased
from medformula.inference.multiplicity import adjusted
from medformula.inference.pilot import Pilot, fit_pilot
from medformula.inference.standardise import Standardised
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

    robust = rates(dependent, cell, replications, {"robust": Options(robust=True)})
    return robust | rates(unclustered, cell, replications, {"classical": Options()})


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
        for block in (0, 1):
            found = estimate(sample.mediators, equations, Options(), blocks=blocks, through=block)
            error = found.effects.values[0] - (beta * theta)[blocks == block].sum()
            covered.append(abs(error) <= norm.ppf(0.975) * found.effects.std_errors[0])
    small, large = np.reshape(covered, (-1, 2)).mean(axis=0)
    return {**cell, "replications": replications, "small_block": small, "large_block": large}


def mediator_rates(replications: int, cell: Cell) -> Cell:
    """The plain rule is slow, so it gets the first quarter of the replications."""
    rng, tallies = generator(cell), {"two_stage": [], "plain": []}
    for replication in range(replications):
        sample = designs.plasmode(rng, **cell)
        equations, true = sample.equations, sample.beta[0] * sample.theta != 0
        found, columns = (
            estimate(*(pair := (sample.mediators, equations)), Options()),
            Standardised(*pair),
        )
        first = exposure_p_values(*pair, found, False)[0]
        passed, second = np.flatnonzero(adjusted(first, "bh") <= 0.05), np.ones(len(first))
        second[passed] = outcome_p_values(
            columns, equations, found.method, False, passed, lambda done: None
        )
        q_values = {"two_stage": two_stage(first, second)}
        if replication < replications // 4:
            q_values["plain"] = _plain_max_p(columns, equations, first)
        for rule, values in q_values.items():
            hits = values < 0.05
            false_share = (hits & ~true).sum() / max(hits.sum(), 1)
            tallies[rule].append((false_share, (hits & true).sum(), true.sum()))
    row = {**cell, "replications": replications}
    for rule, tally in tallies.items():
        false_share, found_true, true_count = np.mean(tally, axis=0)
        row |= {f"{rule}_fdr": false_share, f"{rule}_power": found_true / (true_count or np.nan)}
    return row


def _plain_max_p(columns: Standardised, equations: Equations, first: Floats) -> Floats:
    """Benjamini–Hochberg on the larger of the two p-values, with the joint test's λ and κ.

    Only mediators that could be among 25 discoveries are tested; the rule never makes that many.
    """
    (n, p), fit = columns.shape, debiased.debiased(columns, equations, Options())
    explained = equations.response @ equations.response / equations.for_outcome.dof
    kappa, larger = min(fit.bias_scale, explained - fit.noise_variance), np.ones(p)
    for k in np.flatnonzero(first <= 0.05 * 25 / p):
        found = fit.direction(np.eye(1, p, k)[0], ())
        theta = fit.coefficients[k] + found.weights @ fit.residual / n
        variance = fit.noise_variance * np.sum(found.weights**2) / n**2
        variance += kappa * np.mean(found.remainder**2)
        larger[k] = max(first[k], 2 * norm.sf(abs(theta) / np.sqrt(variance)) if variance else 1)
    return adjusted(larger, "bh")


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
    fitted: dict[bytes, Pilot] = {}

    def with_rule(rule: str) -> Any:
        def pilot(columns: Any, response: Floats, regressor: Any, d: int) -> Pilot:
            if (key := response.tobytes()) not in fitted:
                fitted[key] = fit_pilot(columns, response, regressor, d)
            own = fitted[key]
            factor = d / max(d - own.n_selected, 1) if rule == "own_less_df" else 1.0
            own_sum = factor * float(own.residual @ own.residual)
            return own if rule == "scaled_lasso" else replace(own, noise_sum=own_sum)

        return mock.patch.object(debiased, "fit_pilot", pilot)

    row: Cell = {}
    for rule in ("scaled_lasso", "own", "own_less_df"):
        with with_rule(rule):
            options = Options(pilot=LassoCV(eps=0.03, cv=5, tol=1e-3))
            row |= rates(designs.plasmode, cell, replications, {rule: options})
    return row
