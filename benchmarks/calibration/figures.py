"""From each study's results to its part of the docs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.calibration.hard import DESIGNS, FIRST_NULLS
from benchmarks.common import DOCS, RESULTS, SHARED, markdown

_NULL_KEYS = ["exposure", "theta", "beta", "covariance", "q", "n"]
_POWER_KEYS = ["exposure", "theta", "n", "c1", "c2"]
_EVERY_EFFECT = {effect: f"default_{effect}" for effect in ("indirect", "direct", "total")}
_OF_CHAINS = {"first block": "first", "later blocks": "later"}
_COVERAGES = {
    "indirect": "default_indirect",
    "direct": "default_direct",
    "published": "published_indirect",
}


def _beside_paper(table: pd.DataFrame, name: str, keys: list[str]) -> pd.DataFrame:
    """Add the rates that the paper prints, where its tables are at hand."""
    table = table.rename(columns={"default_rejects": "default", "published_rejects": "published"})
    path = SHARED / "paper" / f"{name}.csv"
    if not path.exists():
        return table.assign(bonf1=np.nan, guo1=np.nan, zhou1=np.nan)
    return table.merge(pd.read_csv(path), on=keys, validate="one_to_many")


def _failures(table: pd.DataFrame) -> str:
    counts = table.filter(like="_failed").sum()
    failed = [f"{name.removesuffix('_failed')}: {n:,.0f}" for name, n in counts.items() if n]
    return f" Fits that ended in an error, and are left out: {', '.join(failed)}." if failed else ""


def _folded(title: str, table: pd.DataFrame) -> str:
    return f"<details><summary>{title}</summary>\n\n{markdown(table)}\n\n</details>"


def size(results: pd.DataFrame) -> str:
    table, tests = (
        _beside_paper(results, "size", _NULL_KEYS),
        ["default", "published", "bonf1", "guo1", "zhou1"],
    )
    summary, direct = table[tests].agg(["mean", "max"]).T, table["default_direct"]
    summary["settings above 0.085"] = (table[tests] > 0.085).sum()
    return "\n\n".join(
        (
            markdown(summary.rename_axis("test").reset_index())
            + ("\n\n" + note.strip() if (note := _failures(results)) else ""),
            f"The default's interval of the direct effect, which has no target here, covers "
            f"{direct.mean():.3f} on average and {direct.min():.3f} at the least.",
            _folded(f"All {len(table)} settings", table[_NULL_KEYS + tests]),
        )
    )


def power(results: pd.DataFrame) -> str:
    table, tests = (
        _beside_paper(results, "power", _POWER_KEYS),
        ["default", "published", "bonf1", "guo1", "zhou1"],
    )
    real = table[table["c1"] * table["c2"] > 0]
    pooled = (real["default"] + real["bonf1"]) / 2
    shortfall = (real["bonf1"] - real["default"]) / np.sqrt(2 * pooled * (1 - pooled) / 500 + 1e-12)
    means = real.groupby("n")[tests].mean().reset_index()
    means.loc[len(means)] = ["both", *real[tests].mean()]
    return "\n\n".join(
        (
            f"Mean power over the {len(real)} non-null rows:",
            markdown(means),
            f"The default is below `bonf1` in {(shortfall > 0).sum()} of them, by at most "
            f"{max(shortfall.max(), 0):.1f} standard errors of the difference. In the null rows it "
            f"rejects at most {table.drop(real.index)['default'].max():.3f}.{_failures(results)}",
            _folded(f"All {len(table)} rows", table[_POWER_KEYS + tests]),
        )
    )


def _worst(
    results: pd.DataFrame, keys: list[str], columns: dict[str, str], **more: tuple[str, object]
) -> str:
    lowest = {name: (each, "min") for name, each in columns.items()}
    table = results.groupby(keys, sort=False).agg(cells=("replications", "size"), **lowest, **more)
    return markdown(table.reset_index()) + (
        "\n\n" + note.strip() if (note := _failures(results)) else ""
    )


def _range(values: pd.Series) -> str:
    low, high = f"{values.min():.2f}", f"{values.max():.2f}"
    return low if low == high else f"{low} to {high}"


def _ratios(
    results: pd.DataFrame,
    keys: list[str],
    is_real: pd.Series | None = None,
    columns: dict[str, str] = _EVERY_EFFECT,
) -> str:
    """The lowest coverage, the range of SE/SD, and the mean power where the effect `is_real`."""
    results = results.rename(columns={"default_se_sd": "se_sd", "default_rejects": "rejects"})
    is_real = results["theta"] == "aligned" if is_real is None else is_real
    results["power"] = results["rejects"].where(is_real)
    return _worst(results, keys, columns, **{"SE/SD": ("se_sd", _range)}, power=("power", "mean"))


def plasmodes(results: pd.DataFrame) -> str:
    return _worst(results, ["data", "p"], _COVERAGES)


def twists(results: pd.DataFrame) -> str:
    return _worst(results, ["twist", "data"], _COVERAGES)


def harder(results: pd.DataFrame) -> str:
    return _worst(
        results.sort_values("twist", ascending=False, kind="stable"),
        ["twist", "data", "p"],
        _COVERAGES,
    )


def fooled(results: pd.DataFrame) -> str:
    is_null = results["design"].map(lambda name: not np.prod(DESIGNS[name][3:]))

    def table(rows: pd.Series, values: pd.Series) -> str:
        cells = results.assign(value=values)[rows].pivot_table(
            "value", "design", "kind", sort=False
        )
        return markdown(cells.reset_index(), 2)

    return "\n\n".join(
        (
            "False positives:",
            table(is_null, results["default_rejects"]),
            "Power:",
            table(~is_null, results["default_rejects"]),
            "How often the interval misses a real indirect effect:",
            table(~is_null, 1 - results["default_indirect"]),
            "SE/SD:",
            table(results["design"].notna(), results["default_se_sd"]),
        )
    )


def diluted(results: pd.DataFrame) -> str:
    named = results.rename(columns={"direct": "log ratio"})
    more = {"SE/SD": ("default_se_sd", _range), "false positives": ("default_rejects", "max")}
    return _worst(named, ["kind", "log ratio"], _EVERY_EFFECT, **more)


def sampled(results: pd.DataFrame) -> str:
    return _ratios(results, ["design", "p"])


def entry(results: pd.DataFrame) -> str:
    return _by_size(results.rename(columns={"follow_up": "follow-up"}), "follow-up")


def surveys(results: pd.DataFrame) -> str:
    return _by_size(results, "kind")


def prevalence(results: pd.DataFrame) -> str:
    return _by_size(results.astype({"prevalence": str}), "prevalence")


def _by_size(results: pd.DataFrame, key: str) -> str:
    sized = results.assign(mediators=np.where(results["p"] > 20, "195 to 1,500", "5 or 20"))
    return _ratios(sized, [key, "mediators"])


def chains(results: pd.DataFrame) -> str:
    return _worst(results, ["kind", "sizes"], _OF_CHAINS)


def family_chains(results: pd.DataFrame) -> str:
    return _ratios(results, ["kind", "sizes"], results["paths"] == "every", _OF_CHAINS)


def _each_fit(results: pd.DataFrame, keys: list[str]) -> str:
    names = {each: effect for effect, each in _EVERY_EFFECT.items()}
    names |= {"default_se": "SE", "default_se_sd": "SE/SD", "default_rejects": "p < 0.05"}
    return markdown(results[[*keys, *names]].rename(columns=names))


def biobank(results: pd.DataFrame) -> str:
    return _each_fit(results, ["cohort", "p", "truth", "model"])


def same_data(results: pd.DataFrame) -> str:
    return _each_fit(
        results.rename(columns={"default_failed": "refused"}), ["data", "p", "model", "refused"]
    )


def cliff(results: pd.DataFrame) -> str:
    table = results[["model", "events", "p"]].copy()
    for figure, column in {"power": "rejects", "coverage": "indirect", "SE/SD": "se_sd"}.items():
        table[f"{figure} at p"] = results[f"mle_{column}"]
        table[f"{figure} at p + 1"] = results[f"default_{column}"]
    return markdown(table)


def robust(results: pd.DataFrame) -> str:
    columns = {effect: f"robust_{effect}" for effect in ("indirect", "direct", "total")}
    ordered = results.sort_values("errors", ascending=False, kind="stable")
    return _worst(ordered, ["errors", "data", "p"], columns | {"classical": "classical_direct"})


def blocks(results: pd.DataFrame) -> str:
    return _worst(
        results, ["data", "p"], {"small block": "small_block", "large block": "large_block"}
    )


def mediators(results: pd.DataFrame) -> str:
    names = {"fdr": "FDR", "se_sd": "SE/SD", "rejects": "p < 0.05"}
    return markdown(results.drop(columns="replications").rename(columns=names))


moved = rarity = bootstrap = marginal = grids = mediators


def each(results: pd.DataFrame) -> str:
    return mediators(results.rename(columns={"with_look_alikes": "FDR, counting look-alikes"}))


def any_path(results: pd.DataFrame) -> str:
    return mediators(results.rename(columns={"any_path": "`any_path()`", "joint_test": "`test`"}))


def proportions(results: pd.DataFrame) -> str:
    table = results.groupby(["family", "p", "scale"], sort=False).agg(
        **{
            "lowest coverage": ("coverage", "min"),
            "narrowest": ("width", "min"),
            "widest": ("width", "max"),
            "most without ends": ("unbounded", "max"),
        }
    )
    return markdown(table.reset_index())


def scans(results: pd.DataFrame) -> str:
    return markdown(
        results[["method", "finds_anything"]].rename(
            columns={"finds_anything": "scans that find anything"}
        )
    )


def pilots(results: pd.DataFrame) -> str:
    rules = {"scaled_lasso": "the scaled lasso's", "own": "‖r‖²/d", "own_less_df": "‖r‖²/(d − ŝ)"}
    rows = [
        (name, *results[[f"{rule}_indirect", f"{rule}_direct"]].min(), results[f"{rule}_se"].mean())
        for rule, name in rules.items()
    ]
    return markdown(
        pd.DataFrame(rows, columns=["σ̂_Z²", "indirect", "direct", "mean standard error"])
    )


def visits(results: pd.DataFrame) -> str:
    table = results.groupby("visits").agg(
        indirect=("default_indirect", "min"), direct=("default_direct", "min"), FDR=("fdr", "max")
    )
    return markdown(table.reset_index())


def conditional(results: pd.DataFrame) -> str:
    table = results.drop(columns="replications")
    return markdown(table.rename(columns=lambda name: name.replace("_", ": ")), 2)


def quiet(results: pd.DataFrame) -> str:
    table = results.groupby("kind", sort=False)["warned"].agg(["mean", "max"])
    return markdown(table.reset_index())


def slipped(results: pd.DataFrame) -> str:
    columns = {
        "sound, mean": ("sound", "mean"),
        "sound, max": ("sound", "max"),
        "faulty, mean": ("faulty", "mean"),
        "faulty, min": ("faulty", "min"),
    }
    return markdown(results.groupby("slip", sort=False).agg(**columns).reset_index())


def layouts(results: pd.DataFrame) -> str:
    return _ratios(results, ["layout", "p"], results["beta"] != 0)


def screened(results: pd.DataFrame) -> str:
    names = {"rejects": "false positives", "told": "warned or noted"}
    return markdown(results.drop(columns="replications").rename(columns=names), 2)


def families(results: pd.DataFrame) -> str:
    return _ratios(results, ["kind"])


family_factors = families


def family_weights(results: pd.DataFrame) -> str:
    return _ratios(results, ["kind", "weights"])


def family_mediators(results: pd.DataFrame) -> str:
    aligned = results["power"].where(results["theta"] == "aligned")
    table = results.assign(power=aligned).groupby("kind", sort=False)
    return markdown(table.agg(FDR=("fdr", "max"), power=("power", "mean")).reset_index())


def _lowest(results: pd.DataFrame, key: str = "data") -> str:
    table = results.drop(columns=["p", "theta", "replications"]).groupby(key, sort=False)
    return markdown(
        table.min(numeric_only=True).reset_index().rename(columns=lambda c: c.replace("_", " "))
    )


confounded = interaction = pooled = _lowest


def weighted(results: pd.DataFrame) -> str:
    return _lowest(results, "weights")


def corrected(results: pd.DataFrame) -> str:
    return markdown(results[["data", "theta", "bias", "left"]])


def plot() -> None:
    saved = {
        name: pd.read_csv(RESULTS / f"{name}.csv")
        for name in ("size", "power", "plasmodes", "twists")
    }
    figure = Figure((10.5, 3.5), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    real = pd.concat([saved["plasmodes"], saved["twists"]])
    powers = saved["power"].query("c1 * c2 > 0")
    jitter = np.exp(np.random.default_rng(0).uniform(-0.1, 0.1, len(real)))
    for name, colour in (("published", "#E69F00"), ("default", "#0072B2")):
        style = {"color": colour, "label": name, "markersize": 3, "alpha": 0.7}
        left.plot(np.sort(saved["size"][f"{name}_rejects"]), "o", **style)
        middle.plot(np.sort(powers[f"{name}_rejects"]), "o", **style)
        right.semilogx(real["p"] * jitter, real[f"{name}_indirect"], "o", **style)
    left.axhline(0.05, color="0.4", linewidth=0.8)
    right.axhline(0.95, color="0.4", linewidth=0.8)
    left.set(
        title="False positives at 5%", xlabel="The paper's null settings, sorted", ylim=(0, None)
    )
    middle.set(title="Power", xlabel="The paper's power settings, sorted", ylim=(0, 1.02))
    right.set(
        title="Coverage of the indirect effect", xlabel="Mediators, in plasmodes", ylim=(0, 1.02)
    )
    left.legend(frameon=False)
    figure.savefig(DOCS / "images" / "calibration.png", dpi=110)


def headline() -> str:
    """The worst cell of each study, for the manual."""

    def worst(study: str, columns: str, highest: bool = False, rows: str = "index >= 0") -> float:
        cells = (
            pd.read_csv(RESULTS / f"{study}.csv")
            .query(rows, engine="python")
            .filter(regex=f"^({columns})$")
        )
        return float(np.nanmax(cells) if highest else np.nanmin(cells))

    both = "default_indirect|default_direct"
    coverages = {
        "Continuous outcome, on real mediators": min(
            worst(s, both) for s in ("plasmodes", "twists")
        ),
        "The same, with many strongly moved mediators": worst("harder", both),
        "Weak effects that no mediator stands out for": worst(
            "fooled", both, rows="not design.str.contains('unmoved')"
        ),
        "Unequal variances or clusters": worst("robust", "robust_indirect|robust_direct"),
        "Logistic and Poisson": worst(
            "families", both, rows="kind in ('common', 'rare', 'counts', 'overdispersed')"
        ),
        "Case-control samples": worst("families", both, rows="kind in ('matched', 'unmatched')"),
        "Cox": worst("families", both, rows="kind in ('survival', 'censored')"),
        "Cox, with events seen only at eight visits": worst(
            "families", both, rows="kind == 'tied'"
        ),
        "Cohorts of 2,000 to 20,000 with a rare disease": worst(
            "biobank", both, rows="truth != 'look-alikes'"
        ),
        "A ratio of up to 20 for the exposure, beside many mediators with effects": worst(
            "diluted", both
        ),
        "One block given another": worst("blocks", ".*_block"),
        "A hidden factor, with `latent=5`": worst("confounded", "indirect|direct"),
        "`latent=5` in other families": worst("family_factors", both),
        "Interaction": worst("interaction", ".*direct|mediated_interaction"),
        "Weights": worst("weighted", "indirect|direct"),
        "Weights in other families": worst("family_weights", both),
        "Samples drawn on the outcome, case-cohort ones included": worst("sampled", both),
        "Strata, twins, matched sets and person-years (simulated)": worst("layouts", both),
        "Delayed entry": worst("entry", both),
        "Surveys": worst("surveys", both),
        "A known prevalence": worst("prevalence", both),
        "Each block of a chain": min(worst(s, "first|later") for s in ("chains", "family_chains")),
        "`bootstrap()`": worst("bootstrap", "indirect|direct"),
        "`marginal()`": worst("marginal", "indirect|direct"),
        "Pooled imputations": worst("pooled", "indirect|direct"),
        "The proportion mediated, on its three scales": worst("proportions", "coverage"),
    }
    hardest = f"design.str.contains('unmoved') and design not in {FIRST_NULLS}"
    errors = {
        "The test, on the paper's 160 nulls": worst("size", "default_rejects", True),
        "A few unmoved mediators among strongly moved ones": worst(
            "fooled", "default_rejects", True, f"design in {FIRST_NULLS}"
        ),
        "Many weak unmoved mediators, or one in a moved region: continuous outcome": worst(
            "fooled", "default_rejects", True, f"{hardest} and kind == 'linear'"
        ),
        "The same: other outcomes": worst(
            "fooled", "default_rejects", True, f"{hardest} and kind != 'linear'"
        ),
        "The same, in a biobank": worst(
            "biobank", "default_rejects", True, "truth == 'look-alikes'"
        ),
        "Single mediators (false discovery rate)": max(
            worst(s, "fdr", True) for s in ("mediators", "moved", "visits", "family_mediators")
        ),
        "`each()`, alone or in a grid: independent mediators (false discovery rate)": worst(
            "each", "fdr", True, "not correlated"
        ),
        "The same: correlated mediators": worst("each", "fdr", True, "correlated"),
        "The same, if one that only correlates with a true one counts as false": worst(
            "each", "with_look_alikes", True
        ),
        "The joint fits of a grid (false discovery rate)": worst("grids", "fdr", True),
        "`any_path()`": worst("any_path", "any_path", True, "not truth.str.contains('cancel')"),
        "Strata, twins, matched sets and person-years": worst(
            "layouts", "default_rejects", True, "beta == 0"
        ),
        "Mediators that were picked by the outcome": worst("screened", "rejects", True),
        "A warning about data that hold no mistake": worst("quiet", "warned", True),
        "A warning about a slip that was not made": worst("slipped", "sound", True),
        "A scan with nothing to find": worst("scans", "finds_anything", True, "method == 'auto'"),
    }
    return "\n\n".join(
        markdown(pd.DataFrame(figures.items(), columns=titles))
        for figures, titles in (
            (coverages, ["setting", "lowest coverage of a 95% interval"]),
            (errors, ["at 5%", "highest rate of false findings"]),
        )
    )
