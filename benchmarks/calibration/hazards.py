"""Studies of repeated visits, conditional scans, and how often clean data get a warning."""

from collections import Counter

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.calibration import designs
from benchmarks.calibration.cells import Cell, Sample, discoveries, generator, rates
from benchmarks.common import SHARED
from medformula.common.arrays import Floats
from medformula.equations import CaseControl, Equations, Outcome, Sampling
from medformula.equations.families.matched import choose_cases
from medformula.files import read_gmt
from medformula.inference import Options, estimate
from medformula.notes import designs as about_designs
from medformula.notes import doubts, fit, outcomes

DOUBTS = {*vars(doubts), *vars(about_designs)} | {
    each.__name__
    for each in (fit.decisive_rows, fit.constant_sum, outcomes.idle_strata, outcomes.two_counts)
}
_WRITTEN = {
    "linear": ("y", "", {}),
    "logistic": ("y", "", {"family": "binomial"}),
    "Poisson": ("y", " + offset(shift)", {"family": "poisson"}),
    "Cox": ("Surv(time, y)", " - site + strata(site)", {}),
    "case-control": ("y", "", {"case_control": True}),
    "matched": ("y", " + strata(set)", {"case_control": True}),
}
KINDS = tuple(_WRITTEN)


def visits(rng: np.random.Generator, p: int, visits: int, theta: str) -> Sample:
    """60 subjects, whose mediators are measured once and whose outcome at every visit."""
    exposure, beta = np.arange(60) % 2 * 1.0, np.r_[[1.5] * 10, np.zeros(p - 10)]
    mediators = rng.normal(size=(60, p)) + np.outer(exposure, beta)
    weights = np.where(np.arange(p) < 3, 0.6 * (theta == "aligned"), 0.0)
    lasting = 0.5 * exposure + mediators @ weights + rng.normal(size=60)
    subject, none = np.arange(60).repeat(visits), np.empty((60 * visits, 0))
    outcome = Outcome(lasting[subject] + 0.5 * rng.normal(size=len(subject)))
    equations = Equations(outcome, exposure[subject, None], none, none, Sampling(subject))
    truth = np.array([beta @ weights]), np.array([0.5])
    return Sample(mediators[subject], equations, *truth, weights, beta[None])


def visit_rates(replications: int, cell: Cell) -> Cell:
    options, rng, false = Options(robust=True), generator(cell), []
    for _ in range(replications):
        sample = visits(rng, **cell)
        pair = sample.mediators, sample.equations
        fitted = *pair, estimate(*pair, options), True
        hits = discoveries(*fitted)
        false.append((hits & (sample.theta == 0)).sum() / max(hits.sum(), 1))
    return rates(visits, cell, replications, {"default": options}) | {"fdr": np.mean(false)}


def conditional_rates(replications: int, cell: Cell) -> Cell:
    """Five true mediators lie in one hallmark set: those moved most, or any five."""
    rng, (exposure, plasmode) = generator(cell), designs.real("do_liver", 1)
    names = pd.read_csv(SHARED / "data" / "do_liver.csv.gz", nrows=0).filter(like="prot_").columns
    listed = read_gmt(SHARED / "data" / "do_liver_hallmark.gmt")
    members = {name: names.get_indexer(genes) for name, genes in listed.items()}
    beta, tally = plasmode.beta[0], Counter()
    for _ in range(replications):
        home = rng.choice([name for name, own in members.items() if len(own) >= 20])
        own = rng.permutation(members[home])
        true = own[np.argsort(-np.abs(beta[own]))[:5]] if cell["theta"] == "aligned" else own[:5]
        mediators = plasmode.mediators(exposure, plasmode.beta, rng)
        outcome = mediators[:, true] @ (cell["strength"] * np.sign(beta[true]))
        outcome += 0.5 * exposure[:, 0] + rng.normal(size=len(outcome))
        model = mf.Model.from_arrays(exposure, pd.DataFrame(mediators, columns=names), outcome)
        for kind in ("conditional", "plain"):
            table = model.scan(listed, conditional=kind == "conditional").tidy()
            found = table["set"][table["p_adjusted"] < 0.05].tolist()
            tally[f"{kind}_false"] += any(not np.isin(members[name], true).any() for name in found)
            tally[f"{kind}_power"] += home in found
    return {**cell, "replications": replications} | {k: n / replications for k, n in tally.items()}


def clean(rng: np.random.Generator, n: int, p: int, shape: str, kind: str = "linear") -> mf.Model:
    """A correct model of data that hold no mistake."""
    binary, age = rng.random() < 0.5, rng.normal(50, 10, n).round()
    dose = rng.lognormal(size=n) if shape == "skewed exposure" else rng.normal(size=n)
    exposure = rng.integers(0, 2, n) if binary and shape != "skewed exposure" else dose.round(2)
    standard = (exposure - exposure.mean()) / exposure.std()
    mediators = rng.normal(size=(n, p)) + np.outer(standard, np.arange(p) < 3) / 3
    if shape == "skewed mediators":
        mediators = np.exp(mediators)
    elif shape == "zero-heavy":
        mediators = np.exp(mediators + 2).round(2) * (rng.random((n, p)) < 0.3)
    elif shape == "counts":
        mediators = rng.poisson(np.exp(mediators + rng.normal(1, 2, p))) * 1.0
    elif shape == "all related":  # to the outcome, through a factor that the exposure moves
        mediators += np.outer(standard / 2 + rng.normal(size=n), rng.uniform(0.7, 1.3, p))
    carrier = mediators.mean(axis=1) * 2 if shape == "all related" else mediators[:, 0]
    strength = 0.6 if shape == "all related" else 0.3
    predictor = 0.2 * standard + strength * (carrier - carrier.mean()) / (carrier.std() or 1)
    data = pd.DataFrame(mediators).add_prefix("m")
    data = data.assign(a=exposure, age=age, id=range(n), children=rng.poisson(1.5, n))
    data["site"], data["set"] = rng.choice(["north", "south", "west"], n), np.arange(n) // 2
    left, more, options = _WRITTEN[kind]
    lines = f"M = starts_with('m'); M ~ a + age + site + children; {left} ~ a + M + covariates"
    data = data.assign(**_outcome(rng, kind, shape, predictor))
    return mf.Model(lines + more, data=data, **options)


def _outcome(rng: np.random.Generator, kind: str, shape: str, predictor: Floats) -> dict:
    n = len(predictor)
    if kind == "linear":
        y = predictor + (rng.lognormal(size=n) if shape == "skewed outcome" else rng.normal(size=n))
        return {"y": np.maximum(y - np.median(y), 0).round(2) if shape == "zero-heavy" else y}
    if kind == "Poisson":  # the offset is a log that its name does not show
        years = rng.uniform(1, 5, n)
        return {"y": rng.poisson(years * np.exp(predictor - 1)), "shift": np.log(years)}
    if kind == "Cox":
        time, end = rng.exponential(np.exp(-predictor)), rng.exponential(1.5, n)
        return {"time": (365 * np.minimum(time, end)).round(), "y": time < end}
    if kind == "matched":
        sets = CaseControl(strata=np.arange(n) // 2)
        cases = choose_cases(np.arange(n) % 2 * 1.0, sets, predictor, rng)
        return {"y": np.where(cases, "case", "control")}
    return {"y": np.where(rng.logistic(size=n) < predictor, "yes", "no")}


def warning_rates(replications: int, cell: Cell) -> Cell:
    rng, kinds, warned = generator(cell), Counter(), 0
    for _ in range(replications):
        try:
            notes = clean(rng, **cell).fit()._analysis.notes
            found = {note.kind for note in notes if note.is_caution} & DOUBTS
        except mf.DataError:  # a small sample may separate the outcome
            found = {"refused"}
        kinds.update(found)
        warned += bool(found)
    commonest = kinds.most_common(1)[0][0] if kinds else ""
    return {
        **cell,
        "replications": replications,
        "warned": warned / replications,
        "commonest": commonest,
    }
