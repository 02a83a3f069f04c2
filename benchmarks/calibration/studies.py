"""Each study, as a function from a share of the full number of replications to a table."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.calibration import alone, cohorts, designs, extras, hard, hazards, referee, slips
from benchmarks.calibration import biobank as rare
from benchmarks.calibration import families as kinds
from benchmarks.calibration import layouts as written
from benchmarks.calibration.cells import Cell, rates, run
from medformula.inference import Options


def size(share: float) -> pd.DataFrame:
    task = partial(rates, designs.structural, replications=round(500 * share))
    return run("Size", task, designs.null_settings())


def power(share: float) -> pd.DataFrame:
    task = partial(rates, designs.structural, replications=round(500 * share))
    return run("Power", task, designs.power_settings())


def plasmodes(share: float) -> pd.DataFrame:
    return run("Plasmodes", partial(_plasmode_rates, share), designs.plasmode_cells())


def twists(share: float) -> pd.DataFrame:
    return run("Twists", partial(_plasmode_rates, share), designs.twisted_cells())


def harder(share: float) -> pd.DataFrame:
    return run("Harder", partial(_plasmode_rates, share), designs.harder_cells())


def robust(share: float) -> pd.DataFrame:
    sizes = {"ar": (7, 20, 90, 300), "do_liver": (20, 1500), "gastrectomy": (20, 418)}
    cells = designs.over(sizes, theta=designs.THETAS, errors=("unequal", "clustered"))
    return run("Robust errors", partial(extras.robust_rates, round(600 * share)), cells)


def blocks(share: float) -> pd.DataFrame:
    sizes = {"do_liver": (20, 150, 1500), "gastrectomy": (418,), "tcga_luad_rppa": (195,)}
    cells = designs.over(sizes, theta=(*designs.THETAS, "second"))
    return run("Blocks", partial(extras.block_rates, round(500 * share)), cells)


def mediators(share: float) -> pd.DataFrame:
    sizes = {"do_liver": (400,), "gastrectomy": (400,), "tcga_luad_rppa": (195,)}
    cells = designs.over(sizes, theta=("zero", "random", "aligned"), twist=["none"])
    cells += designs.over(sizes, theta=["random"], twist=["sparse beta"])
    task = partial(extras.mediator_rates, designs.plasmode, round(400 * share))
    return run("Single mediators", task, cells)


def moved(share: float) -> pd.DataFrame:
    task = partial(extras.mediator_rates, extras.moved, round(300 * share))
    return run("Moved mediators", task, designs.grid(count=(30, 300), theta=("strong", "weak")))


def each(share: float) -> pd.DataFrame:
    axes = {"pattern": alone.PATTERNS, "correlated": (False, True)}
    cells = designs.grid(outcomes=[1], family=("linear", "logistic", "Cox"), **axes)
    cells += designs.grid(outcomes=[5], family=("linear", "Cox"), **axes)
    return run("Each alone", partial(_each_rates, share), cells)


def _each_rates(share: float, cell: Cell) -> Cell:
    """With no true mediator, a study's rate is 0 or 1, so its mean needs more replications."""
    is_noisy = cell["pattern"] == "none true" and not cell["correlated"] and cell["outcomes"] == 1
    return alone.each_rates(round((1000 if is_noisy else 200) * share), cell)


def grids(share: float) -> pd.DataFrame:
    cells = designs.grid(family=("linear", "Cox"), mediated=(0, 2), correlated=(False, True))
    return run("Grids", partial(alone.grid_rates, round(300 * share)), cells)


def any_path(share: float) -> pd.DataFrame:
    cells = designs.grid(fit=alone.FITS, truth=alone.TRUTHS, correlated=(False, True))
    return run("Any path", partial(_path_rates, share), cells)


def _path_rates(share: float, cell: Cell) -> Cell:
    """Where both of the tests that it joins are exact, Bonferroni's rule leaves no margin."""
    is_tight = cell["fit"] == "linear, 500 × 20" and cell["truth"] == "moved and acting, apart"
    return alone.path_rates(round((4000 if is_tight else 500) * share), cell)


def proportions(share: float) -> pd.DataFrame:
    families = ("linear", "logistic", "Cox")
    cells = designs.grid(family=families, p=(1, 100), n=(2000, 8000), direct=(0.2, 0.7))
    return run("Proportions", partial(alone.proportion_rates, round(500 * share)), cells)


def scans(share: float) -> pd.DataFrame:
    cells = designs.grid(direct=[1.0], method=("auto", "published"))
    return run("Scans", partial(extras.scan_rates, round(300 * share)), cells)


def pilots(share: float) -> pd.DataFrame:
    cells = designs.over({"do_liver": (400,), "gastrectomy": (200,)}, theta=designs.THETAS)
    return run("Pilots", partial(extras.pilot_rates, round(100 * share)), cells)


def visits(share: float) -> pd.DataFrame:
    cells = designs.grid(p=(20, 100), visits=(1, 2, 5, 10), theta=("zero", "aligned"))
    return run("Visits", partial(hazards.visit_rates, round(300 * share)), cells)


def conditional(share: float) -> pd.DataFrame:
    cells = designs.grid(theta=("aligned", "random"), strength=(0.3, 0.6))
    return run("Conditional scans", partial(hazards.conditional_rates, round(50 * share)), cells)


def quiet(share: float) -> pd.DataFrame:
    shapes = (
        "normal",
        "skewed mediators",
        "skewed exposure",
        "zero-heavy",
        "counts",
        "all related",
    )
    cells = designs.grid(
        kind=["linear"], shape=(*shapes, "skewed outcome"), n=(60, 250), p=(3, 300)
    )
    for n, p in ((100, 3), (250, 60)):
        cells += designs.grid(kind=hazards.KINDS[1:], shape=shapes, n=[n], p=[p])
    return run("Warnings", partial(hazards.warning_rates, round(400 * share)), cells)


def layouts(share: float) -> pd.DataFrame:
    cells = designs.grid(layout=list(written.LAYOUTS), p=(1, 200), beta=(0.0, 0.5))
    return run("Layouts", partial(written.layout_rates, round(200 * share)), cells)


def screened(share: float) -> pd.DataFrame:
    cells = designs.grid(screen=("outcome", "both"), kept=(5, 10, 20, 50, 200))
    return run("Screening", partial(written.screening_rates, round(100 * share)), cells)


def slipped(share: float) -> pd.DataFrame:
    *any_family, periods = slips.SLIPS
    cells = designs.grid(slip=any_family, family=slips.FAMILIES, n=[slips.N], p=(3, 200))
    cells += designs.grid(slip=[periods], family=["logistic"], n=[slips.N], p=(3, 200))
    return run("Slips", partial(slips.warning_rates, round(400 * share)), cells)


def entry(share: float) -> pd.DataFrame:
    cells = designs.over(cohorts.SIZES, theta=designs.THETAS[:3], follow_up=cohorts.FOLLOW_UPS)
    return run("Delayed entry", partial(cohorts.entry_rates, round(600 * share)), cells)


def surveys(share: float) -> pd.DataFrame:
    cells = designs.over(cohorts.SIZES, theta=designs.THETAS[:3], kind=cohorts.SURVEYS)
    return run("Surveys", partial(cohorts.survey_rates, round(600 * share)), cells)


def prevalence(share: float) -> pd.DataFrame:
    cells = designs.over(cohorts.SIZES, theta=designs.THETAS[:3], prevalence=(0.02, 0.12, 0.32))
    return run("Known prevalence", partial(cohorts.prevalence_rates, round(600 * share)), cells)


def rarity(share: float) -> pd.DataFrame:
    cells = designs.grid(prevalence=(0.003, 0.01, 0.03, 0.1, 0.3), n=(400, 2000))
    return run("Rare outcomes", partial(cohorts.rarity_rates, round(400 * share)), cells)


def chains(share: float) -> pd.DataFrame:
    return run("Chains", partial(cohorts.chain_rates, round(400 * share)), cohorts.chain_cells())


def family_chains(share: float) -> pd.DataFrame:
    task = partial(cohorts.chain_rates, round(400 * share))
    return run("Chains, by family", task, cohorts.ratio_chain_cells())


def bootstrap(share: float) -> pd.DataFrame:
    cells = designs.grid(design=list(cohorts.RESAMPLED))
    return run("Bootstrap", partial(cohorts.bootstrap_rates, round(400 * share)), cells)


def marginal(share: float) -> pd.DataFrame:
    cells = designs.grid(family=["binomial"], mediators=("two-valued", "graded"), p=[1])
    cells += designs.grid(family=("binomial", "poisson"), mediators=["two-valued"], p=[5])
    return run("Effects on risks", partial(cohorts.marginal_rates, round(400 * share)), cells)


def fooled(share: float) -> pd.DataFrame:
    return run("Hard designs", partial(hard.hard_rates, round(150 * share)), hard.cells())


def diluted(share: float) -> pd.DataFrame:
    cells = designs.grid(kind=("common", "survival"), theta=hard.DILUTING, direct=(1.0, 2.0, 3.0))
    return run("Strong ratios", partial(hard.strong_ratio_rates, round(150 * share)), cells)


def sampled(share: float) -> pd.DataFrame:
    kinds = ("by exposure", "case-control", "case-cohort")
    cells = designs.grid(design=kinds, p=(300, 1000), theta=("zero", "aligned"))
    return run("Sampling on the outcome", partial(hard.sampled_rates, round(150 * share)), cells)


def families(share: float) -> pd.DataFrame:
    return run("Families", partial(kinds.family_rates, round(300 * share)), kinds.cells())


def biobank(share: float) -> pd.DataFrame:
    return run("Biobanks", partial(rare.cohort_rates, share), rare.cells())


def same_data(share: float) -> pd.DataFrame:
    sizes = {"do_liver": (20, 1500), "gastrectomy": (418,), "tcga_luad_rppa": (195,)}
    cells = designs.over(sizes, theta=["aligned"])
    return run("Cox and logistic", partial(rare.same_data_rates, round(300 * share)), cells)


def cliff(share: float) -> pd.DataFrame:
    models = ("Cox", "logistic", "Poisson", "case-control", "case-cohort")
    cells = designs.grid(model=models, events=(30, 100, 200, 500))
    return run("One more mediator", partial(rare.cliff_rates, round(300 * share)), cells)


def family_factors(share: float) -> pd.DataFrame:
    sizes, chosen = {"do_liver": (400,), "tcga_luad_rppa": (195,)}, ("common", "counts", "survival")
    cells = designs.over(sizes, theta=("zero", "aligned"), kind=chosen)
    return run(
        "Factors, by family", partial(kinds.family_rates, round(200 * share), latent=5), cells
    )


def family_weights(share: float) -> pd.DataFrame:
    cells = designs.over(
        {"do_liver": (1500,), "tcga_luad_rppa": (195,)},
        theta=("zero", "aligned"),
        kind=("common", "counts", "survival"),
        weights=("unrelated", "alike", "by exposure"),
    )
    return run("Weights, by family", partial(kinds.weighted_rates, round(900 * share)), cells)


def family_mediators(share: float) -> pd.DataFrame:
    task = partial(kinds.single_rates, round(150 * share))
    return run("Single mediators, by family", task, kinds.single_cells())


def _referee(
    task: Callable[[int, Cell], Cell], replications: int, **axes: object
) -> Callable[[float], pd.DataFrame]:
    def study(share: float) -> pd.DataFrame:
        cells = designs.over(referee.SIZES, theta=("zero", "random", "aligned"), **axes)
        return run(task.__name__.capitalize(), partial(task, round(replications * share)), cells)

    study.__name__ = task.__name__
    return study


def _plasmode_rates(share: float, cell: Cell) -> Cell:
    task = partial(rates, designs.plasmode, cell, round(share * (1000 if cell["p"] < 400 else 500)))
    published = task({"published": Options("published")})
    return published | task({"default": Options()}, may_stop=cell["p"] > 100)


STUDIES: dict[str, Callable[[float], pd.DataFrame]] = {
    study.__name__: study
    for study in (
        *(size, power, plasmodes, twists, harder),
        *(robust, blocks, mediators, moved, scans, pilots),
        *(visits, conditional, quiet, slipped, layouts, screened, fooled, diluted, sampled),
        *(entry, surveys, prevalence, rarity, chains, bootstrap, marginal),
        *(families, family_factors, family_weights, family_mediators, family_chains),
        *(biobank, same_data, cliff),
        *(each, grids, any_path, proportions),
        _referee(referee.confounded, 300),
        _referee(referee.corrected, 100),
        _referee(referee.interaction, 300),
        _referee(referee.weighted, 300, weights=("unrelated", "alike", "by exposure")),
        _referee(referee.pooled, 200),
    )
}
SIMULATED = (
    "size",
    "power",
    "visits",
    "quiet",
    "layouts",
    "screened",
    "diluted",
    "rarity",
    "biobank",
    "cliff",
    "each",
    "grids",
    "any_path",
    "proportions",
)
"""The studies that need no real data."""
