"""Logistic, Poisson and Cox outcomes, and case-control samples."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.calibration import designs
from benchmarks.calibration.cells import Cell, Sample, discoveries, generator, rates
from medformula import MedformulaError
from medformula.common.arrays import Floats
from medformula.equations import CaseControl, Equations, Outcome, Sampling
from medformula.equations.families import BINOMIAL, CONDITIONAL, COX, POISSON
from medformula.equations.families.matched import choose_cases
from medformula.inference import Options, estimate

KINDS = ("common", "rare", "counts", "overdispersed", "survival", "censored", "tied")
SAMPLED = ("unmatched", "matched")
SIZES = {"do_liver": (20, 4486), "gastrectomy": (418,), "tcga_luad_rppa": (20, 195)}


def outcome_of(rng: np.random.Generator, kind: str, predictor: Floats) -> Outcome:
    """Drawn from the textbook form of each model, and not by the library's own means."""
    n, predictor = len(predictor), predictor - predictor.mean()
    if share := {"common": 0.4, "rare": 0.15, "case-control": 0.078}.get(kind):
        intercept = brentq(lambda a: expit(a + predictor).mean() - share, -50, 50)
        return Outcome(1.0 * (rng.random(n) < expit(intercept + predictor)), True, family=BINOMIAL)
    if kind in ("counts", "overdispersed"):
        frailty = rng.gamma(2, 0.5, n) if kind == "overdispersed" else 1.0
        return Outcome(1.0 * rng.poisson(2 * np.exp(predictor) * frailty), family=POISSON)
    times, ends = rng.exponential(size=n) / np.exp(predictor), rng.random(n)
    ends *= np.quantile(times / ends, {"censored": 0.2, "case-cohort": 0.078}.get(kind, 0.7))
    seen = np.minimum(times, ends)
    if kind == "tied":  # eight visits, at which events are found and follow-up ends
        width = np.quantile(seen, 0.9) / 8
        times, ends = np.ceil(times / width), np.ceil(ends / width)
        seen = np.minimum(times, ends)
    return Outcome(1.0 * (times <= ends), True, time=seen, family=COX)


def draw(rng: np.random.Generator, kind: str, data: str, **design: Any) -> Sample:
    """A linear design's mediators and effects, with another outcome."""
    sample = (
        designs.structural(rng, **design)
        if data == "paper"
        else designs.plasmode(rng, data, **design)
    )
    return with_outcome(rng, sample, kind)


def with_outcome(rng: np.random.Generator, sample: Sample, kind: str) -> Sample:
    assert sample.theta is not None
    if kind in SAMPLED:
        return _case_control(rng, sample, kind == "matched")
    predictor = sample.equations.exposure @ sample.direct + sample.mediators @ sample.theta
    return replace(
        sample, equations=replace(sample.equations, outcome=outcome_of(rng, kind, predictor))
    )


def _case_control(rng: np.random.Generator, sample: Sample, matched: bool) -> Sample:
    """Half cases, and a direct odds ratio of 3.

    With a rare outcome, the exposure and the mediators' noise are independent among the cases and
    among the controls, and each is tilted by its own effect. So each is dealt out on its own.
    """
    exposure, none = sample.equations.exposure, sample.equations.mediator_covariates
    n, direct = len(exposure) // 2 * 2, np.full(exposure.shape[1], 1.1)
    exposure, none = rng.permutation(exposure)[:n], none[:n]
    noise = (sample.mediators - sample.equations.exposure @ sample.beta)[:n]
    sampling = CaseControl(strata=np.arange(n) // 2 if matched else None)
    like = np.arange(n) % 2 * 1.0
    cases = choose_cases(like, sampling, exposure @ (direct + sample.indirect), rng)
    others = choose_cases(like, sampling, noise @ sample.theta, rng)
    sets = np.zeros(n) if sampling.strata is None else sampling.strata
    mediators = exposure @ sample.beta
    mediators[np.lexsort((cases, sets))] += noise[np.lexsort((others, sets))]
    if matched:  # what was matched on moves the mediators too
        mediators += np.outer(
            rng.normal(size=n)[sampling.strata], rng.normal(0, 0.5, noise.shape[1])
        )
    outcome = Outcome(cases, True, family=CONDITIONAL if matched else BINOMIAL)
    return replace(
        sample,
        mediators=mediators,
        equations=Equations(outcome, exposure, none, none, sampling),
        direct=direct,
    )


def options_for(cell: Cell) -> Options:
    return Options(robust=cell["kind"] in ("counts", "overdispersed"))


def family_rates(replications: int, cell: Cell, latent: int = 0) -> Cell:
    return rates(
        draw, cell, replications, {"default": replace(options_for(cell), latent=latent)}, True
    )


def thinned(rng: np.random.Generator, weights: str, **design: Any) -> Sample:
    """Each row is kept with a chance of a half or 1, and weighted by its inverse."""
    sample = draw(rng, **design)
    values, exposed = sample.equations.outcome.values, sample.equations.exposure[:, 0] > 0
    high = values > values.mean()
    is_sure = {
        "unrelated": rng.random(len(high)) < 0.5,
        "alike": high,
        "by exposure": high == exposed,
    }
    chances = np.where(is_sure[weights], 1.0, 0.5)
    rows = np.flatnonzero(rng.random(len(chances)) < chances)
    sampling = Sampling(weights=1 / chances[rows] / np.mean(1 / chances[rows]))
    equations = replace(sample.equations.on_rows(rows), sampling=sampling)
    return replace(sample, mediators=sample.mediators[rows], equations=equations)


def weighted_rates(replications: int, cell: Cell) -> Cell:
    return rates(thinned, cell, replications, {"default": Options(robust=True)}, may_stop=True)


def single_rates(replications: int, cell: Cell) -> Cell:
    """The false discovery rate and the power of the tests of single mediators."""
    rng, options, tally = generator(cell), options_for(cell), []
    for _ in range(replications):
        sample = draw(rng, **cell)
        pair, true = (sample.mediators, sample.equations), sample.beta[0] * sample.theta != 0
        try:
            fitted = *pair, estimate(*pair, options), options.robust
        except MedformulaError:
            continue
        hits = discoveries(*fitted)
        tally.append(((hits & ~true).sum() / max(hits.sum(), 1), (hits & true).sum(), true.sum()))
    false, found, there = np.mean(tally, axis=0)
    return {**cell, "replications": len(tally), "fdr": false, "power": found / (there or np.nan)}


def single_cells() -> list[Cell]:
    sizes, kinds = {"do_liver": (400,), "tcga_luad_rppa": (195,)}, (*KINDS, *SAMPLED)
    return designs.over(sizes, theta=("zero", "random", "aligned"), kind=kinds)


def cells() -> list[Cell]:
    kinds = (*KINDS, *SAMPLED)
    nulls = designs.grid(
        data=["paper"], n=[300], beta=("zero", "sparse", "dense"), theta=["hard"], kind=kinds
    )
    return designs.over(SIZES, theta=designs.THETAS, kind=kinds) + nulls
