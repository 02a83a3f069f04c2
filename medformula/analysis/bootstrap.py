"""Percentile intervals, for a fit's own effects and for those on the scale of risks."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import BOOTSTRAP, MARGINAL, as_ratios, described
from medformula.common.arguments import check_alpha, check_count
from medformula.common.arrays import Floats
from medformula.equations import Equations
from medformula.equations.resampling import Resampler
from medformula.errors import MedformulaError
from medformula.inference import EFFECTS, Block, Options
from medformula.inference.checks.shapes import why_no_risks
from medformula.inference.effects import critical_value, ratio, two_sided
from medformula.inference.estimands.risks import mean_outcomes
from medformula.inference.estimate import fit, point_estimates
from medformula.mediators import InMemory, MediatorSource
from medformula.notes import further as say
from medformula.parallel.cores import run_tasks
from medformula.parallel.progress import progress_bar

_FEWEST = 2  # resamples
_STABLE = 5  # resamples beyond each end of an interval


class Run(NamedTuple):
    """The arguments of `bootstrap` and `marginal`."""

    replications: int
    alpha: float
    seed: int
    n_jobs: int | None
    client: Any
    progress: bool | None


def bootstrap_table(analysis: Analysis, run: Run) -> pd.DataFrame:
    _check(analysis, run, "bootstrap()")
    design, through = analysis.design, analysis.through
    block = None if through is None else Block(design.mediator_blocks, through)
    statistic = partial(point_estimates, options=_options(analysis), block=block)
    return _table(analysis, run, statistic, analysis.estimate.effects.values, BOOTSTRAP)


def marginal_table(analysis: Analysis, run: Run) -> pd.DataFrame:
    if reason := why_no_risks(analysis.design.equations):
        raise MedformulaError(f"marginal() {reason}")
    if analysis.through is not None:
        raise MedformulaError("marginal() does not cover one set of a conditional scan.")
    _check(analysis, run, "marginal()")
    design, options = analysis.design, _options(analysis)
    means = mean_outcomes(fit(design.mediators, design.equations, options))
    table = _table(analysis, run, partial(_natural_effects, options), _contrasts(means), MARGINAL)
    half, about = len(table) // 2, table.attrs
    table = pd.concat([table[:half], as_ratios(table[half:], design.roles)])
    table.insert(2, "scale", np.repeat(["difference", "ratio"], half))
    table.attrs = about | {"reference": float(means[0, 0])}
    return table


def _check(analysis: Analysis, run: Run, name: str) -> None:
    check_count("replications", run.replications, least=_FEWEST)
    check_count("seed", run.seed, least=0)
    check_alpha(run.alpha)
    if analysis.estimate.method.penalised:
        unpenalised = "ols" if analysis.design.equations.outcome.family.is_linear else "mle"
        raise MedformulaError(
            f"{name} resamples, and that is not valid for a lasso: repeated rows mislead its "
            "choice of mediators, and no resample shows its bias. Use this fit's own intervals, "
            f"which calibrate() can check. If the mediators are few, use method={unpenalised!r}."
        )
    if analysis.estimate.superseded:
        raise MedformulaError("This result was saved by an earlier release. Fit it again.")


def _options(analysis: Analysis) -> Options:
    return Options(analysis.estimate.method.name, latent=analysis.options.latent)


def _natural_effects(options: Options, mediators: MediatorSource, equations: Equations) -> Floats:
    return _contrasts(mean_outcomes(fit(mediators, equations, options)))


def _contrasts(means: Floats) -> Floats:
    """The three effects as differences, and then as the logs of ratios."""
    scales = (means, np.log(means))
    return np.ravel([(both - one, one - neither, both - neither) for neither, one, both in scales])


@dataclass(frozen=True, eq=False)
class _Bench:
    """What every resample needs."""

    mediators: MediatorSource
    resampler: Resampler
    statistic: Callable[[MediatorSource, Equations], Floats]
    seed: int


def _replicate(bench: _Bench, number: int) -> Floats | str:
    """The statistic, or why there is none."""
    try:
        rows, equations = bench.resampler.draw(np.random.default_rng([bench.seed, number]))
        return bench.statistic(InMemory(bench.mediators.whole().take(rows, axis=1)), equations)
    except (MedformulaError, np.linalg.LinAlgError) as error:
        return str(error).partition(". ")[0].rstrip(".")


def _table(
    analysis: Analysis,
    run: Run,
    statistic: Callable[[MediatorSource, Equations], Floats],
    estimates: Floats,
    kind: str,
) -> pd.DataFrame:
    design, total = analysis.design, run.replications
    resampler = Resampler(design.equations.without_factors())
    bench = _Bench(design.mediators.loaded(), resampler, statistic, run.seed)
    drawn, failures = np.full((total, len(estimates)), np.nan), Counter[str]()
    with (
        progress_bar("Resampling", total, run.progress) as advance,
        closing(run_tasks(_replicate, bench, range(total), run.n_jobs, run.client)) as answers,
    ):
        for done, (position, answer) in enumerate(answers, 1):
            if isinstance(answer, str):
                failures[answer] += 1
            else:
                drawn[position] = answer
            advance(done)
    drawn, notes = drawn[np.isfinite(drawn).all(axis=1)], []
    if failed := total - len(drawn):
        cause = max(sorted(failures), key=failures.__getitem__, default="An estimate is infinite")
        notes.append(say.failed_resamples(failed, total, cause))
        if len(drawn) < max(_FEWEST, total / 2):
            raise MedformulaError(f"{notes[0]} That is too many for an interval.")
    if len(drawn) * run.alpha / 2 < _STABLE:
        notes.append(say.few_resamples(len(drawn), int(np.ceil(2 * _STABLE / run.alpha))))

    q = len(analysis.terms)
    names = {
        "effect": np.resize(np.repeat(EFFECTS, q), len(estimates)),
        "term": np.resize(np.array(analysis.terms, object), len(estimates)),
    }
    table = pd.DataFrame(names | _percentiles(estimates, drawn, run.alpha, design.equations))
    return described(
        table,
        analysis,
        kind,
        run.alpha,
        replications=int(total),
        failed=failed,
        seed=int(run.seed),
        resampled=resampler.kind,
        warnings=[str(note) for note in notes],
        notes=[tuple(note) for note in notes],
    )


def _percentiles(
    estimates: Floats, drawn: Floats, alpha: float, equations: Equations
) -> dict[str, Floats]:
    """Few clusters make the percentiles too close, so they are moved out as Student's t is.

    The p-value is the α at which an end of the interval reaches zero.
    """
    from scipy.special import ndtr, ndtri

    sampling, errors = equations.sampling, drawn.std(axis=0, ddof=1)
    count = sampling.n_clusters if sampling.survey is None else None
    stretch = np.sqrt(count / (count - 1)) if count else 1.0
    tail = float(ndtr(-stretch * critical_value(alpha, sampling.dof)))
    low, high = np.quantile(drawn, [tail, 1 - tail], axis=0, method="weibull")
    shares = np.arange(1, len(drawn) + 1) / (len(drawn) + 1)
    beyond = [min(np.interp(0, np.sort(side), shares) for side in (own, -own)) for own in drawn.T]
    return {
        "estimate": estimates,
        "std_error": stretch * errors,
        "statistic": ratio(estimates, stretch * errors),
        "p_value": two_sided(ndtri(np.minimum(beyond, 0.5)) / stretch, sampling.dof),
        "conf_low": low,
        "conf_high": high,
    }
