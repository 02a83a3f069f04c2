"""How a fit's method behaves on plasmodes of its own data."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.common.arrays import Floats, Ints, Progress
from medformula.common.memory import explaining_memory
from medformula.equations import Equations
from medformula.errors import MedformulaError
from medformula.inference import Effects, Options, estimate
from medformula.inference.estimate import effects_of, fit_outcome, linearise, mediation_test
from medformula.parallel.cores import run_tasks
from medformula.parallel.progress import progress_bar
from medformula.simulation.outcomes import Redrawn
from medformula.simulation.plasmode import Plasmode, Shuffle
from medformula.simulation.shuffled import Common, Shuffled
from medformula.simulation.verdict import PLANTED, Trials, undecided

NEITHER, BETA_ONLY = "neither path", "exposure to mediators only"
THETA_ONLY, DISJOINT = "mediators to outcome only", "both, on different mediators"
AMONG_MOVED, MANY_WEAK = "both, on close neighbours", "both, on many weak neighbours"
NULLS = (NEITHER, BETA_ONLY, THETA_ONLY, DISJOINT, AMONG_MOVED, MANY_WEAK)
_MULTIPLES = (1.5, 3.0, 4.5, 7.0, 12.0)  # of the standard error when no mediator matters
_FOR_RATIOS = (1.0, 2.0, 3.0, 4.0, 6.0)  # beyond these, a ratio would separate the outcome
_STEP, _MOST_STEPS = 200, 5
_CARRIERS, _WEAK_CARRIERS = 5, 20
_POOL = 50
_LARGE = 1 << 16  # cells


@dataclass(frozen=True)
class _Bench:
    """What every replication needs."""

    plasmode: Plasmode
    options: Options
    outcomes: Redrawn
    direct: Floats
    term: int
    """The exposure term for which effects are planted."""
    ranking: Ints
    """The mediators, from the one that it moves most."""
    alpha: float
    seed: int
    common: Common | None
    """For a matrix large enough that forming each replication's would be felt."""


@explaining_memory()
def run_trials(
    analysis: Analysis,
    replications: int | None,
    alpha: float,
    seed: int,
    n_jobs: int | None,
    client: Any,
    progress: bool | None,
) -> Trials:
    """Without a number of `replications`, the unclear scenarios run on."""
    if analysis.through is not None:
        raise MedformulaError(
            "calibrate() does not cover one set of a conditional scan. Calibrate the whole model."
        )
    with progress_bar(
        "Calibrating: setting up", show=None if progress is True else progress
    ) as advance:
        bench, step = _bench(analysis, alpha, seed, advance), replications or _STEP
    scenarios = [(name, 0.0) for name in NULLS]
    outcomes = [np.empty((0, 4))] * (len(NULLS) + len(_MULTIPLES))

    def run(numbers: Sequence[int], label: str) -> None:
        tasks = [
            (number, len(outcomes[number]) + replication, *scenarios[number])
            for number in numbers
            for replication in range(step)
        ]
        drawn = np.empty((len(tasks), 4))
        with (
            progress_bar(label, len(tasks), progress) as advance,
            closing(run_tasks(_replicate, bench, tasks, n_jobs, client)) as answers,
        ):
            for done, (position, answer) in enumerate(answers, 1):
                drawn[position] = answer
                advance(done)
        for number, more in zip(numbers, np.split(drawn, len(numbers)), strict=True):
            outcomes[number] = np.vstack((outcomes[number], more))

    def table() -> pd.DataFrame:
        pairs = zip(scenarios, outcomes, strict=True)
        return pd.DataFrame([_summarise(*each, drawn, alpha) for each, drawn in pairs])

    run(range(len(NULLS)), "Calibrating: nulls")
    errors = outcomes[1][:, 3]
    typical = np.median(errors[errors > 0]) if (errors > 0).any() else 0.0
    unit = float(typical or analysis.estimate.effects.of("total").std_errors[bench.term])
    multiples = _MULTIPLES if analysis.design.equations.outcome.family.is_linear else _FOR_RATIOS
    scenarios += [(PLANTED, float(f"{multiple * unit:.3g}")) for multiple in multiples]
    run(range(len(NULLS), len(scenarios)), "Calibrating: planted effects")
    for _ in range(0 if replications else _MOST_STEPS - 1):
        if again := np.flatnonzero(undecided(table(), alpha)).tolist():
            run(again, "Calibrating: unclear rates")
    p_values = [drawn[:, 0] for drawn in outcomes]
    return Trials(
        table(),
        analysis.terms[bench.term],
        alpha,
        int(sum(np.isnan(each).sum() for each in p_values)),
        analysis.estimate.test.pvalue,
        tuple(each[~np.isnan(each)] for each in p_values[: len(NULLS)]),
        analysis.design.roles.ratio,
    )


def _bench(analysis: Analysis, alpha: float, seed: int, progress: Progress) -> _Bench:
    design, found = analysis.design, analysis.estimate
    equations = design.equations.without_factors()
    plasmode = Plasmode.of(design.mediators, equations)
    term = int(np.abs(found.beta / found.beta_errors).max(axis=1).argmax())
    ranking = np.argsort(-np.abs(plasmode.beta[term]))
    # With no mediation, all of the total effect is direct.
    direct = found.effects.of("total").values
    return _Bench(
        plasmode,
        analysis.options,
        Redrawn.like(found, equations, analysis.options.robust),
        direct,
        term,
        ranking,
        alpha,
        seed,
        _common(analysis, plasmode, progress),
    )


def _common(analysis: Analysis, plasmode: Plasmode, progress: Progress) -> Common | None:
    equations, options, found = analysis.design.equations, analysis.options, analysis.estimate
    is_large = plasmode.residuals.size > _LARGE and len(found.kept) == len(plasmode.residuals)
    sampling = equations.sampling
    is_fixed = sampling.is_plain and not sampling.is_on_outcome and not equations.adjusts_for_entry
    if not is_large or equations.interacts or options.latent or not is_fixed:
        return None
    if found.method.guards_bias:
        return Common.for_lasso(plasmode, equations.sampling)
    if found.method.penalised or not equations.outcome.family.is_linear:
        return None
    return Common.for_least_squares(plasmode, equations.sampling, options.robust, progress)


def _replicate(bench: _Bench, task: tuple[int, int, str, float]) -> tuple[float, ...]:
    """The test's p-value, whether the two intervals cover, and the standard error."""
    number, replication, scenario, effect = task
    rng = np.random.default_rng([bench.seed, number, replication])
    beta, theta = _coefficients(bench, scenario, effect, rng)
    try:
        shuffle, equations = bench.outcomes.draw(bench.plasmode, beta, theta, bench.direct, rng)
        effects = _fit(bench, beta, shuffle, equations)
    except MedformulaError:
        return (np.nan,) * 4
    both, test = effects.of("indirect", "direct"), mediation_test(effects, equations, bench.options)
    covered = np.abs(both.values - np.r_[beta @ theta, bench.direct]) <= both.margins(bench.alpha)
    return test.pvalue, *covered.reshape(2, -1).mean(axis=1), both.std_errors[bench.term]


def _fit(bench: _Bench, beta: Floats, shuffle: Shuffle, equations: Equations) -> Effects:
    if bench.common:
        working = fit_outcome(Shuffled(bench.common, beta, shuffle, equations), bench.options)
        return effects_of(linearise(working), equations, bench.options)[0]
    mediators = bench.plasmode.shuffled(equations.exposure, beta, shuffle)
    return estimate(mediators, equations, bench.options).effects


def _coefficients(
    bench: _Bench, scenario: str, effect: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """β and θ. Under a null, the exposure moves no mediator that has a θ."""
    beta, ranking, unit = bench.plasmode.beta.copy(), bench.ranking, bench.outcomes.unit
    p, signs = len(ranking), np.sign(beta[bench.term])
    theta, few = np.zeros(p), min(_CARRIERS, -(-p // 2))
    most_moved = ranking[: min(_POOL, max(_CARRIERS, p // 10))]
    if scenario == PLANTED:
        carriers = rng.choice(most_moved, min(_CARRIERS, p), replace=False)
        theta[carriers] = effect * signs[carriers] / (np.abs(beta[bench.term, carriers]).sum() or 1)
        return beta, theta
    if scenario in (THETA_ONLY, DISJOINT):
        theta[rng.choice(p, few, replace=False)] = rng.choice([-0.4, 0.4], few) * unit
    elif scenario == AMONG_MOVED:
        theta[ranking[:few]] = 0.2 * unit * signs[ranking[:few]]
    elif scenario == MANY_WEAK:
        middling = ranking[p // 20 : max(3 * p // 10, p // 20 + 1)]
        carriers = rng.choice(middling, min(_WEAK_CARRIERS, len(middling)), replace=False)
        reached = signs[carriers] @ bench.plasmode.residuals[carriers]
        theta[carriers] = unit * signs[carriers] / (reached.std() or 1.0)
    beta[:, theta != 0] = 0.0
    return beta * (scenario not in (NEITHER, THETA_ONLY)), theta


def _summarise(scenario: str, effect: float, outcomes: Floats, alpha: float) -> dict[str, object]:
    fitted = outcomes[~np.isnan(outcomes[:, 0])]
    fitted[:, 0] = fitted[:, 0] < alpha
    row: dict[str, object] = {"scenario": scenario, "effect": effect, "replications": len(fitted)}
    runs = max(len(fitted), 1)
    for column, name in enumerate(("rejection_rate", "coverage", "direct_coverage")):
        rate = fitted[:, column].mean() if len(fitted) else np.nan
        # A rate of 0 or 1 is not certain: it gets the error that one exception would have given.
        inside = np.clip(rate, 1 / (runs + 1), runs / (runs + 1))
        row |= {name: rate, f"{name}_se": np.sqrt(inside * (1 - inside) / runs)}
    return row
