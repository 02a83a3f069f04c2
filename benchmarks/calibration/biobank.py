"""Cohorts of thousands with a rare disease. Each data set is fitted by several models."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.calibration import designs, families
from benchmarks.calibration.cells import Cell, Sample, Tally, generator
from medformula.common.arrays import Floats
from medformula.equations import CaseControl, Equations, Outcome, Sampling
from medformula.equations.families import BINOMIAL, COX, POISSON
from medformula.inference import Options, tuning

DIRECT = 0.5
_PERIODS = 4


class Cohort(NamedTuple):
    rows: int
    events: int
    """The expected number."""
    theta: float
    factors: int = 0
    """Without them the mediators are independent."""


COHORTS = {
    "plain": Cohort(2000, 200, 0.2),
    "biobank": Cohort(4000, 200, 0.25, factors=30),
    "large": Cohort(20_000, 400, 0.18, factors=30),
}
REPLICATIONS = {"plain": 1000, "biobank": 200, "large": 100}
TRUTHS = ("mediated", "no β", "no θ", "unmoved", "dense", "look-alikes")


def _independent(rng: np.random.Generator, n: int, p: int) -> tuple[Floats, Floats]:
    return rng.normal(size=(p, n)).T, 0.3 * (np.arange(p) < 20)


def _with_factors(rng: np.random.Generator, n: int, p: int, count: int) -> tuple[Floats, Floats]:
    """The mediators' noise, and a β that follows two of its factors."""
    loadings = rng.normal(size=(count, p)) * (0.45 / np.arange(1, count + 1) ** 0.7)[:, None]
    loadings[0] = np.abs(loadings[0])
    noise = loadings.T @ rng.normal(size=(count, n)) + 0.75 * rng.normal(size=(p, n))
    noise /= np.sqrt((loadings**2).sum(axis=0) + 0.75**2)[:, None]
    beta = 0.5 * loadings[1] + 0.6 * loadings[4]
    beta += 0.06 * rng.standard_t(3, p) * (rng.random(p) < 0.5)
    beta[:8] = rng.uniform(0.4, 1, 8)
    return noise.T, beta


def _paths(
    rng: np.random.Generator, truth: str, beta: Floats, noise: Floats, size: float
) -> tuple[Floats, Floats]:
    """β and θ."""
    p, ranking = len(beta), np.argsort(-np.abs(beta), kind="stable")
    theta = np.zeros(p)
    if truth == "dense":
        theta = rng.normal(size=p)
        theta *= 0.5 / (noise @ theta).std()
    elif truth == "look-alikes":
        chosen = rng.choice(ranking[p // 20 : 3 * p // 10], 20, replace=False)
        theta[chosen] = np.sign(beta[chosen])
        theta /= (noise @ theta).std()
    elif truth != "no θ":
        theta[ranking[:4]] = size * np.sign(beta[ranking[:4]])
    if truth in ("unmoved", "look-alikes"):
        return np.where(theta == 0, beta, 0.0), theta
    return beta * (truth != "no β"), theta


def _follow_up(rng: np.random.Generator, predictor: Floats, events: int) -> Outcome:
    """Exponential times. Censoring is uniform on 0.2 to 1, scaled to give so many events."""
    hazards, ends = np.exp(predictor - predictor.mean()), rng.uniform(0.2, 1, len(predictor))
    level = brentq(lambda c: -np.expm1(-c * hazards * ends).sum() - events, 1e-9, 1e3)
    times = rng.exponential(size=len(ends)) / (level * hazards)
    return Outcome(1.0 * (times <= ends), True, time=np.minimum(times, ends), family=COX)


def draw(rng: np.random.Generator, cohort: Cohort, p: int, truth: str = "mediated") -> Sample:
    """With a survival time. Half of the subjects are exposed."""
    n = cohort.rows
    if cohort.factors:
        noise, beta = _with_factors(rng, n, p, cohort.factors)
    else:
        noise, beta = _independent(rng, n, p)
    beta, theta = _paths(rng, truth, beta, noise, cohort.theta)
    exposure, none = np.arange(n)[:, None] % 2 * 1.0, np.empty((n, 0))
    mediators = noise + np.outer(beta, exposure).T
    outcome = _follow_up(rng, DIRECT * exposure[:, 0] + mediators @ theta, cohort.events)
    equations = Equations(outcome, exposure, none, none)
    indirect, direct = np.array([beta @ theta]), np.array([DIRECT])
    return Sample(mediators, equations, indirect, direct, theta, beta[None])


def as_model(sample: Sample, model: str) -> Sample:
    """The same follow-up, as another model takes it."""
    events, time = sample.equations.outcome.values, sample.equations.outcome.time
    if model == "periods":
        return _in_periods(sample)
    if model in ("case-control", "case-cohort"):
        return _subsampled(sample, model)
    outcome = {
        "Cox": sample.equations.outcome,
        "logistic": Outcome(events, True, family=BINOMIAL),
        "Poisson": Outcome(events, True, np.log(time), family=POISSON),
    }[model]
    return replace(sample, equations=replace(sample.equations, outcome=outcome))


def _in_periods(sample: Sample) -> Sample:
    """A Poisson model, with a row for each subject in each quarter of the follow-up."""
    outcome = sample.equations.outcome
    time = _PERIODS * outcome.time
    subject, period = np.nonzero(np.arange(_PERIODS) < time[:, None])
    left = time[subject] - period
    events = outcome.values[subject] * (left <= 1)
    split = Outcome(events, True, np.log(np.minimum(left, 1)), family=POISSON)
    exposure, none = sample.equations.exposure[subject], np.empty((len(subject), 0))
    sampling = Sampling(periods=np.array([subject, period]))
    equations = Equations(split, exposure, none, none, sampling)
    return replace(sample, mediators=sample.mediators[subject], equations=equations)


def _subsampled(sample: Sample, model: str) -> Sample:
    """All of the cases, and twice as many others."""
    is_case = sample.equations.outcome.values > 0
    others = np.flatnonzero(~is_case)
    rows = np.r_[np.flatnonzero(is_case), others[: 2 * is_case.sum()]]
    if model == "case-control":
        sample, sampling = as_model(sample, "logistic"), CaseControl()
    else:
        weights = np.where(is_case[rows], 1, len(others) / (2 * is_case.sum()))
        sampling = Sampling(weights=weights / weights.mean())
    equations = replace(sample.equations.on_rows(rows), sampling=sampling)
    return replace(sample, mediators=sample.mediators[rows], equations=equations)


def _fit(tally: Tally, sample: Sample, events: int) -> None:
    """By the method that "auto" takes at the expected number of `events`."""
    method = "mle" if sample.mediators.shape[1] <= _most_unpenalised(events) else "debiased"
    equations = sample.equations
    robust = equations.outcome.needs_robust_errors or equations.sampling.has_unequal_weights
    tally.fit(sample, Options(method, robust=robust))


def _most_unpenalised(events: int) -> int:
    return max(events // tuning.EVENTS_FOR_LIKELIHOOD - 1, tuning.ALWAYS_FEW)


def cohort_rates(share: float, cell: Cell) -> list[Cell]:
    """A row for each model, from a `share` of the cohort's replications."""
    rng, cohort = generator(cell), COHORTS[cell["cohort"]]
    replications = round(share * REPLICATIONS[cell["cohort"]])
    models = ["Cox", "logistic"]
    if cell["truth"] == "mediated" and cell["cohort"] != "large":
        models += ["Poisson", "periods"]
    tallies = {model: Tally() for model in models}
    for _ in range(replications):
        drawn = draw(rng, cohort, cell["p"], cell["truth"])
        for model, tally in tallies.items():
            _fit(tally, as_model(drawn, model), cohort.events)
    return _rows(cell, replications, tallies)


def _rows(cell: Cell, replications: int, tallies: dict[str, Tally]) -> list[Cell]:
    return [
        {**cell, "model": model, "replications": replications} | tally.figures("default")
        for model, tally in tallies.items()
    ]


def cells() -> list[Cell]:
    return [
        *designs.grid(cohort=["large"], p=[500], truth=("mediated", "unmoved", "look-alikes")),
        *designs.grid(cohort=["biobank"], p=[400], truth=TRUTHS),
        *designs.grid(cohort=["plain"], p=(19, 20, 100), truth=["mediated"]),
    ]


def same_data_rates(replications: int, cell: Cell) -> list[Cell]:
    """Cox and logistic models of one outcome, on real mediators with 20% events."""
    rng, tallies = generator(cell), {"Cox": Tally(), "logistic": Tally()}
    for _ in range(replications):
        drawn = families.draw(rng, "censored", **cell)
        for model, tally in tallies.items():
            tally.fit(as_model(drawn, model), Options())
    return _rows(cell, replications, tallies)


def cliff_rates(replications: int, cell: Cell) -> Cell:
    """Power with the most mediators that get maximum likelihood, and with one more.

    A tenth have the event. The added mediator is noise, and θ gives a power near two thirds.
    """
    rng, events = generator(cell), cell["events"]
    most = _most_unpenalised(events)
    theta = 2.5 * np.sqrt(min(most, 20) / events) / min(most, 4)
    below, above = Tally(), Tally()
    for _ in range(replications):
        sample = as_model(draw(rng, Cohort(10 * events, events, theta), most), cell["model"])
        _fit(below, sample, events)
        more = np.c_[sample.mediators, rng.normal(size=len(sample.mediators))]
        _fit(above, replace(sample, mediators=more), events)
    row = {**cell, "p": most, "replications": replications}
    return row | below.figures("mle") | above.figures("default")
