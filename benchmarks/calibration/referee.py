"""Hidden confounders, interactions, weights and imputation."""

from collections import Counter
from dataclasses import replace

import numpy as np

import medformula as mf
from benchmarks.calibration import designs
from benchmarks.calibration.cells import Cell, generator
from medformula.equations import Sampling
from medformula.inference import Effects, Options, estimate
from medformula.inference.confounding import bias_at, bias_units

SIZES = {"do_liver": (1500,), "gastrectomy": (418,)}


def _covers(effects: Effects, name: str, truth: float) -> bool:
    own = effects.of(name)
    return bool(abs(own.values[0] - truth) <= own.margins(0.05)[0])


def _row(cell: Cell, replications: int, tally: Counter) -> Cell:
    return {**cell, "replications": replications} | {k: v / replications for k, v in tally.items()}


def confounded(replications: int, cell: Cell) -> Cell:
    """A confounder of effect 1 is a random mix of the mediators' three leading factors."""
    rng, tally = generator(cell), Counter()
    for _ in range(replications):
        sample = designs.plasmode(rng, **cell)
        equations, mediators, truth = sample.equations, sample.mediators, sample.indirect[0]
        noise = mediators - equations.exposure @ sample.beta
        hidden = np.linalg.eigh(noise @ noise.T)[1][:, -3:] @ rng.normal(size=3)
        equations = equations.with_outcome(equations.outcome.values + hidden / hidden.std())
        plain, adjusted = (estimate(mediators, equations, Options(latent=k)) for k in (0, 5))
        tally["unadjusted"] += _covers(plain.effects, "indirect", truth)
        tally["indirect"] += _covers(adjusted.effects, "indirect", truth)
        tally["direct"] += _covers(adjusted.effects, "direct", 0.5)
    return _row(cell, replications, tally)


def corrected(replications: int, cell: Cell) -> Cell:
    """A confounder moves every mediator along its β. The effect is corrected at the true ρ."""
    rng, tally = generator(cell), Counter()
    for _ in range(replications):
        sample = designs.plasmode(rng, **cell)
        equations, hidden = sample.equations, rng.normal(size=len(sample.mediators))
        push = np.outer(hidden, sample.beta[0])
        mediators = sample.mediators + push
        outcome = equations.outcome.values + push @ sample.theta + hidden
        equations = equations.with_outcome(outcome)
        found = estimate(mediators, equations, Options())
        error = equations.for_outcome.residual(outcome - mediators @ sample.theta)
        rho = np.corrcoef(error, found.by_row.weights[0])[0, 1]
        bias = found.effects.values[0] - sample.indirect[0]
        tally["bias"] += bias
        tally["left"] += bias - bias_at(rho, bias_units(found, equations)[0])
    return _row(cell, replications, tally)


def interaction(replications: int, cell: Cell) -> Cell:
    """Among the exposed, θ is doubled, and three more mediators have an effect."""
    rng, tally = generator(cell), Counter()
    for _ in range(replications):
        sample = designs.plasmode(rng, **cell)
        equations, beta, more = sample.equations, sample.beta[0], sample.theta.copy()
        more[rng.choice(len(more), 3, replace=False)] += 0.3
        outcome = equations.outcome.values + equations.exposure[:, 0] * (sample.mediators @ more)
        equations = replace(equations.with_outcome(outcome), interacts=True)
        parts = estimate(sample.mediators, equations, Options()).decomposition
        pure, extra = sample.indirect[0], beta @ more
        truths = {
            "pure_indirect": pure,
            "total_indirect": pure + extra,
            "mediated_interaction": extra,
            "pure_direct": 0.5,
        }
        tally.update({name: _covers(parts, name, truth) for name, truth in truths.items()})
    return _row(cell, replications, tally)


def weighted(replications: int, cell: Cell) -> Cell:
    """Rows are sampled on the outcome's noise, so that the weights make it standard normal."""
    rng, tally = generator(cell), Counter()
    design = {name: value for name, value in cell.items() if name != "weights"}
    for _ in range(replications):
        sample = designs.plasmode(rng, **design)
        equations, exposure = sample.equations, sample.equations.exposure[:, 0]
        tilt = {
            "unrelated": 0 * exposure,
            "alike": 0 * exposure + 0.5,
            "by exposure": exposure - 0.5,
        }[cell["weights"]]
        noise = rng.normal(tilt)
        weights = (
            np.exp(tilt**2 / 2 - tilt * noise) if tilt.any() else rng.lognormal(0, 0.6, len(noise))
        )
        outcome = 0.5 * exposure + sample.mediators @ sample.theta + noise
        equations = replace(
            equations.with_outcome(outcome), sampling=Sampling(weights=weights / weights.mean())
        )
        found = estimate(sample.mediators, equations, Options(robust=True))
        tally.update(
            indirect=_covers(found.effects, "indirect", sample.indirect[0]),
            direct=_covers(found.effects, "direct", 0.5),
        )
    return _row(cell, replications, tally)


def pooled(replications: int, cell: Cell) -> Cell:
    """A fifth of one confounder is missing, more often among the exposed; five imputations."""
    rng, tally = generator(cell), Counter()
    for _ in range(replications):
        sample = designs.plasmode(rng, **cell, confounded=True)
        equations = sample.equations
        exposure, outcome, covariates = (
            equations.exposure,
            equations.outcome.values,
            equations.outcome_covariates,
        )
        absent = rng.random(len(outcome)) < 0.2 + 0.2 * (exposure[:, 0] - exposure.mean())
        fits = [
            mf.Model.from_arrays(
                exposure, sample.mediators, outcome, np.c_[filled, covariates[:, 1]]
            ).fit()
            for filled in _imputed(
                rng,
                covariates[:, 0],
                absent,
                np.c_[exposure, outcome, covariates[:, 1]],
                sample.mediators,
            )
        ]
        ends = mf.pool(fits).conf_int().to_numpy()
        for name, truth, (low, high) in zip(
            ("indirect", "direct"), (sample.indirect[0], 0.5), ends, strict=False
        ):
            tally[name] += low <= truth <= high
    return _row(cell, replications, tally)


def _imputed(
    rng: np.random.Generator,
    values: np.ndarray,
    absent: np.ndarray,
    others: np.ndarray,
    mediators: np.ndarray,
) -> list[np.ndarray]:
    """Bayesian linear regression on the other variables and ten components of the mediators."""
    centred = mediators - mediators.mean(axis=0)
    known = np.c_[np.ones(len(values)), others, np.linalg.eigh(centred @ centred.T)[1][:, -10:]]
    inverse, seen = np.linalg.pinv(known[~absent]), values[~absent]
    slopes, copies = inverse @ seen, []
    for _ in range(5):
        spread = np.sqrt(
            np.sum((seen - known[~absent] @ slopes) ** 2) / rng.chisquare(len(seen) - len(slopes))
        )
        drawn = known @ (slopes + inverse @ rng.normal(0, spread, len(seen)))
        copies.append(np.where(absent, drawn + rng.normal(0, spread, len(values)), values))
    return copies
