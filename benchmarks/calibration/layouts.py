"""Studies of stratified, matched and person-period data as users write them, and of screening."""

import numpy as np
import pandas as pd

import medformula as mf
from benchmarks.calibration.cells import Cell, Tally, generator
from medformula.notes import designs

LAYOUTS = {
    "six sites": ("Surv(time, dead) ~ a + M + strata(group)", {}, None),
    "twins": ("Surv(time, dead) ~ a + M + strata(group)", {}, None),
    "weighted twins": ("Surv(time, dead) ~ a + M + strata(group)", {"weights": "w"}, None),
    "pair effects": ("y ~ a + M + C(group)", {}, "group"),
    "person-years": ("dead ~ a + M + C(start) + offset(log(time))", {"family": "poisson"}, "id"),
    "matched, as Cox": ("Surv(one, dead) ~ a + M + strata(group)", {}, None),
}
_THETA = 0.6


def laid_out(rng: np.random.Generator, layout: str, p: int, beta: float) -> mf.Result:
    """The first mediator alone affects the outcome, and the exposure moves it by `beta`."""
    n = {"matched, as Cox": 10_000, "pair effects": 300}.get(layout, 600)
    group = np.arange(n) // (100 if layout == "six sites" else 2)
    shared = rng.normal(size=n)[group] * (layout not in ("person-years", "matched, as Cox"))
    a = rng.binomial(1, 1 / (1 + np.exp(-1.2 * shared)))
    m = 0.8 * shared + beta * a + rng.normal(size=n)
    risk = 0.8 * a + _THETA * m + 0.3 * shared
    time, end = rng.exponential(np.exp(-risk)), rng.exponential(1.5, n)
    data = pd.DataFrame({"id": range(n), "group": group, "a": a, "m": m, "shared": shared})
    data = data.assign(time=np.minimum(time, end), dead=time < end, y=risk + rng.normal(size=n))
    data["w"] = rng.uniform(1, 3, n)[group]
    if layout == "matched, as Cox":
        order = np.argsort(time)
        rows = np.ravel([(order[k], order[rng.integers(k + 1, n)]) for k in range(300)])
        data = data.iloc[rows].assign(one=1, dead=[1, 0] * 300, group=np.arange(600) // 2)
    subjects = data.drop_duplicates("id")
    others = 0.8 * subjects[["shared"]].to_numpy() + rng.normal(size=(len(subjects), p - 1))
    data = data.join(pd.DataFrame(others, subjects["id"]).add_prefix("m"), on="id")
    if layout == "person-years":
        years = np.minimum(5 * time, 5)
        data = data.loc[data.index.repeat(np.ceil(years).astype(int))].copy()
        data["start"] = data.groupby("id").cumcount()
        left = years[data["id"]] - data["start"]
        data = data.assign(time=np.minimum(left, 1), dead=(left <= 1) & (years[data["id"]] < 5))
    outcome, options, cluster = LAYOUTS[layout]
    first = "M ~ a" + " + C(group)" * (layout == "pair effects")
    model = mf.Model("M = starts_with('m')", first, outcome, data=data, **options)
    return model.fit(cluster=cluster)


def layout_rates(replications: int, cell: Cell) -> Cell:
    rng, tally, indirect = generator(cell), Tally(), cell["beta"] * _THETA
    truth = np.array([indirect, 0.8, indirect + 0.8])
    for _ in range(replications):
        result = laid_out(rng, **cell)
        low, high = result.conf_int().to_numpy().T
        covered = (low <= truth) & (truth <= high)
        error = result.params.iloc[0] - indirect
        tally.add(low[0] * high[0] > 0, covered, result.bse.iloc[0], error)
    return {**cell, "replications": replications} | tally.figures("default")


def screening_rates(replications: int, cell: Cell) -> Cell:
    """Some of 3,000 mediators are kept, and none affects the outcome."""
    rng, tally = generator(cell), []
    for _ in range(replications):
        a = rng.binomial(1, 0.5, 200)
        values = rng.normal(size=(200, 3000)) + np.outer(a, rng.normal(0, 0.5, 3000))
        y = 0.8 * a + rng.normal(size=200)
        scores = (values - values.mean(axis=0)) / values.std(axis=0)
        links = np.abs(y @ scores) * (np.abs(a @ scores) if cell["screen"] == "both" else 1)
        result = mf.Model.from_arrays(a, values[:, np.argsort(-links)[: cell["kept"]]], y).fit()
        kinds = {note.kind for note in result._analysis.notes}
        is_warned = designs.picked_by_outcome.__name__ in kinds
        is_told = is_warned or designs.all_related.__name__ in kinds
        tally.append((result.test.pvalue < 0.05, is_warned, is_told))
    rejects, warned, told = np.mean(tally, axis=0)
    return {
        **cell,
        "replications": replications,
        "rejects": rejects,
        "warned": warned,
        "told": told,
    }
