"""The frames and notes that are made from the records of each() and of a grid."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from medformula.analysis.tables import with_references
from medformula.common.arrays import Floats, Mask
from medformula.compiler.review.leaders import Subjects, remember
from medformula.compiler.sample.clusters import row_labels
from medformula.compiler.update.dimensions import GROUP
from medformula.inference.testing.multiplicity import adjusted
from medformula.inference.testing.proportion import DIFFERENCE, EXCESS, LOG, Share, proportions
from medformula.many.cells import Cells
from medformula.notes import Note, verbatim
from medformula.notes import runs as say


def proportion_columns(
    effects: Share, difference: Share, is_ratio: Mask, scale: str, alpha: float
) -> dict[str, np.ndarray]:
    """For the rows of a linear model, the log and the excess scale are both the additive one."""
    found = np.array(proportions(difference if scale == DIFFERENCE else effects, LOG, alpha))
    if scale == EXCESS:
        found = np.where(is_ratio, proportions(effects, EXCESS, alpha), found)
    scales = np.where(is_ratio | (scale == DIFFERENCE), scale, "additive").astype(object)
    names = ("proportion", "proportion_low", "proportion_high", "proportion_scale")
    return dict(zip(names, (*found, scales), strict=True))


def q_values(
    table: pd.DataFrame, within: Sequence[str], rule: Callable[..., Floats], *p_values: str
) -> Floats:
    """A `rule` applied to some columns, in each of the groups of rows that `within` makes."""
    answer, values = np.full(len(table), np.nan), table[list(p_values)].to_numpy(float)
    groups = table.groupby(list(within)).indices.values() if within else [slice(None)]
    for rows in groups:
        answer[rows] = rule(*values[rows].T)
    return answer


def heterogeneity_table(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Cochran's test. Where errors have few degrees of freedom, its law is Welch's."""
    from scipy.special import chdtrc, fdtrc

    groups, weights = [table[key] for key in keys], table["std_error"] ** -2.0

    def summed(values: pd.Series) -> pd.Series:
        return values.groupby(groups, sort=False).transform("sum")

    shares = weights / summed(weights)
    distances = weights * (table["estimate"] - summed(shares * table["estimate"])) ** 2
    parts = {
        "n_groups": weights.notna(),
        "statistic": distances,
        "doubt": (1 - shares) ** 2 / table["dof"],
    }
    found = pd.DataFrame(parts).groupby(groups, sort=False).sum()
    k, doubt = found["n_groups"].where(found["n_groups"] > 1), found.pop("doubt")
    statistic = found["statistic"].where(k.notna())
    ratio = statistic / (k - 1) / (1 + 2 * (k - 2) * doubt / (k**2 - 1))
    by_welch = fdtrc(k - 1, (k**2 - 1) / (3 * doubt), ratio)
    p_values = np.where(doubt > 0, by_welch, chdtrc(k - 1, statistic))
    found = found.assign(statistic=statistic, df=(k - 1).astype("Int64"), p_value=p_values)
    return found.assign(q_value=adjusted(p_values, "bh")).reset_index()


def remember_leaders(ranked: pd.DataFrame, subjects: Mapping[int, Subjects]) -> None:
    """Those of each cell; and those of the whole grid, which every outcome has helped to pick."""
    is_found = ranked["q_value"] < 0.05
    whole = ranked["mediator"].unique().tolist(), ranked["mediator"][is_found].nunique()
    for cell, own in ranked.groupby("cell")["mediator"]:
        remember(subjects[cell], own.unique().tolist(), own[is_found].nunique())
        if len(subjects) > 1:
            remember(subjects[cell], *whole)


def shares_clusters(cells: Cells) -> bool:
    """Whether a cluster has rows in several subgroups."""
    groups, cluster = cells.dimensions.entries.get(GROUP), cells.request.cluster
    if not groups or cluster is None:
        return False
    given = [each for each in (cluster, cells.request.survey_strata) if each is not None]
    units = pd.concat([row_labels(e, "cluster", cells.model.source.data) for e in given], axis=1)
    seen = pd.concat(units[rows].dropna().drop_duplicates() for rows in groups.values())
    return bool(seen.duplicated().any())


def contrasts_apart(
    cells: Sequence[tuple[Sequence[str], Sequence[tuple[str, str]]]],
) -> tuple[list[tuple[str, ...]], list[Note]]:
    """Each cell's terms. They name their reference level if that differs between the cells."""
    levels: dict[str, set[str]] = {}
    for factor, level in (pair for _, references in cells for pair in references):
        levels.setdefault(factor, set()).add(level)
    moved = tuple(factor for factor, own in levels.items() if len(own) > 1)
    terms = [with_references(own, [e for e in pairs if e[0] in moved]) for own, pairs in cells]
    return terms, [say.different_references(moved)] * bool(moved)


def grid_notes(notes: Mapping[str, Sequence[Note]], failures: Mapping[str, str]) -> Iterator[Note]:
    """From each cell's, by its name. A note of all is said once, and so is each kind of warning."""
    if failed := tuple(name for name, failure in failures.items() if failure):
        yield say.marked_rows(True, "model", len(failed), failed[:3], verbatim(failures[failed[0]]))
    shared = [
        n for own in list(notes.values())[:1] for n in own if all(n in e for e in notes.values())
    ]
    yield from shared
    alike: dict[object, dict[str, Note]] = {}
    for name, own in notes.items():
        for note in own:
            if note not in shared and not note.is_routine:
                alike.setdefault(note.kind if note.is_caution else note, {}).setdefault(name, note)
    for marked in alike.values():
        first = next(iter(marked.values()))
        yield (say.caution_of_cells if first.is_caution else say.remark_of_cells)(
            tuple(marked), first
        )
