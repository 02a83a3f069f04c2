"""The mediators of a model: read once, and viewed for each design."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, as_slice, chunks
from medformula.compiler.data.column_index import Catalog, Sheet
from medformula.compiler.resolve.plan import Plan
from medformula.compiler.sample.imputers import with_imputer
from medformula.compiler.sample.log_ratios import mean_logs
from medformula.compiler.sample.rows import infinite
from medformula.mediators import Chosen, InMemory, MediatorSource, Sums
from medformula.mediators.disk import checksums_of
from medformula.mediators.functions import DOMAINS, apply_chain
from medformula.mediators.views import Filled, Joined, Transformed


@dataclass(frozen=True, eq=False)
class Origin:
    """Where some mediators were read, so that a changed model can tell that its own are these."""

    slabs: list[Any]
    """Those of each table, which never change once a model owns them."""
    positions: list[Any]
    functions: tuple[Any, ...]

    @classmethod
    def of(cls, catalog: Catalog, plan: Plan, rows: Ints, tables: dict[int, Any]) -> "Origin":
        """`tables` has the snapshots that take the place of the sheets', by their first ids."""
        ids = np.concatenate([plan.mediators, *(parts for parts, _ in plan.log_ratios.values())])
        sheets = catalog.holding(ids)
        positions = [plan.blocks, plan.chain_of]
        for sheet in sheets:
            places = np.flatnonzero(sheet.holds(ids))
            positions += map(as_slice, (places, ids[places] - sheet.first, sheet.rows[rows]))
        slabs = [tables.get(sheet.first, sheet.table).slabs for sheet in sheets]
        ratios = [(name, len(parts), added) for name, (parts, added) in plan.log_ratios.items()]
        return cls(slabs, positions, (plan.chains, ratios))

    def is_same(self, other: "Origin") -> bool:
        return (
            list(map(id, self.slabs)) == list(map(id, other.slabs))
            and self.functions == other.functions
            and all(map(np.array_equal, self.positions, other.positions))
        )


@dataclass(frozen=True, eq=False)
class Mediators:
    """Raw values on the usable rows, and what is known of each mediator."""

    values: MediatorSource
    names: pd.Index
    blocks: Ints
    n_gaps: Ints
    chains: tuple[tuple[str, ...], ...]
    chain_of: Ints
    extremes: Floats
    """2 × mediators: the least and the greatest value of each."""
    log_ratios: dict[str, tuple[float, Floats]]
    """For each clr(): its pseudocount, and the mean log of its parts on each row."""
    wider: "tuple[Mediators, Ints] | None" = None
    """Those on more rows, where gaps are filled and functions learnt; and these rows among them."""
    _latest: dict[Any, MediatorSource] = field(default_factory=dict, init=False)
    _narrower: "dict[bytes, Mediators]" = field(default_factory=dict, init=False)

    @property
    def widest(self) -> "Mediators":
        return self.wider[0] if self.wider else self

    def on_rows(self, rows: Ints) -> "Mediators":
        """The same object as last time if the rows are the same, so that fits share its views."""
        if (known := self._narrower.get(rows.tobytes())) is None:
            values = Chosen(self.values, rows=_unless_all(rows, self.values))
            n_gaps = gaps_by_mediator(values) if self.n_gaps.any() else self.n_gaps
            known = replace(self, values=values, n_gaps=n_gaps, wider=(self, rows))
            self._narrower.clear()
            self._narrower[rows.tobytes()] = known
        return known

    def view(self, columns: Ints, rows: Ints | None, impute: Any) -> MediatorSource:
        """Some mediators on some rows or all, with gaps filled and functions applied."""
        if self.wider:
            wider, own = self.wider
            seen = np.flatnonzero(wider.n_gaps < wider.values.shape[0])
            learnt = wider.shared_view(seen, None, impute)
            own = own if rows is None else own[rows]
            return Chosen(learnt, seen.searchsorted(columns), _unless_all(own, learnt))
        source: MediatorSource = Chosen(self.values, columns, rows)
        if isinstance(impute, str):
            source = Filled(source, impute)
        elif impute is not None:
            source = InMemory(with_imputer(source.whole(), impute))
        if not any(self.chains):
            return source
        on_rows = slice(None) if rows is None else rows
        ratios = {name: (added, means[on_rows]) for name, (added, means) in self.log_ratios.items()}
        names = self.names.to_numpy()[columns]
        return Transformed(source, self.chains, self.chain_of[columns], ratios, names)

    def shared_view(self, columns: Ints, rows: Ints | None, impute: Any) -> MediatorSource:
        """The same for a whole model. Models that get one source share what is prepared from it."""
        is_all = len(columns) == len(self.names) and rows is None
        if is_all and impute is None and not any(self.chains):
            if not self.wider:
                return self.values
            if self.values.shape == self.wider[0].values.shape:
                return self.wider[0].values
        key = (columns.tobytes(), rows is None or rows.tobytes(), impute)
        if (source := self._latest.get(key)) is None:
            self._latest.clear()
            source = self._latest[key] = self.view(columns, rows, impute).held()
        return source

    def check_domains(self, columns: Ints) -> None:
        """Try the functions that work cell by cell, which fail or not whatever rows are used."""
        for number, chain in enumerate(self.chains):
            learns = [at for at, function in enumerate(chain) if function not in DOMAINS]
            if leading := chain[: min(learns, default=len(chain))]:
                some = columns[self.chain_of[columns] == number]
                # These functions all increase, so the extremes decide.
                extremes = self.extremes[:, some].T
                observed = partial(self._one_of, some)
                apply_chain(leading, extremes, self.names[some], observed)

    def _one_of(self, columns: Ints, at: int) -> Floats:
        return self.values.take(columns[at : at + 1])[0]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}, "_narrower": {}}


def _unless_all(rows: Ints, source: MediatorSource) -> Ints | None:
    return None if len(rows) == source.shape[0] else rows


class _Part(NamedTuple):
    """The mediators that are read together."""

    values: MediatorSource
    n_gaps: Ints
    extremes: Floats
    """Mediators × 2."""


def read_mediators(catalog: Catalog, plan: Plan, rows: Ints) -> Mediators:
    """Those in memory are copied. Those on disk stay there, and are surveyed in one pass."""
    ids = plan.mediators
    on_disk = [sheet for sheet in catalog.holding(ids) if sheet.table.on_disk]
    places = [np.flatnonzero(sheet.holds(ids)) for sheet in on_disk]
    parts = [_surveyed(sheet, ids[at], rows) for sheet, at in zip(on_disk, places, strict=True)]
    if len(others := np.delete(np.arange(len(ids)), np.concatenate([ids[:0], *places]))):
        places.append(others)
        parts.append(_copied(catalog, ids[others], rows))
    values, n_gaps, extremes = parts[0]
    if len(parts) > 1:
        order = np.argsort(np.concatenate(places))
        values = Chosen(Joined(tuple(part.values for part in parts)), order)
        n_gaps = np.concatenate([part.n_gaps for part in parts])[order]
        extremes = np.concatenate([part.extremes for part in parts])[order]
    names = pd.Index(np.array(catalog.names, dtype=object)[ids], dtype=object)
    if (is_infinite := np.isinf(extremes).any(axis=1)).any():
        raise infinite(names[is_infinite].tolist())
    log_ratios = {
        name: (pseudocount, mean_logs(catalog, own, pseudocount, rows))
        for name, (own, pseudocount) in plan.log_ratios.items()
    }
    return Mediators(
        values, names, plan.blocks, n_gaps, plan.chains, plan.chain_of, extremes.T, log_ratios
    )


def _copied(catalog: Catalog, ids: Ints, rows: Ints) -> _Part:
    parts = [(sheet, np.flatnonzero(sheet.holds(ids))) for sheet in catalog.holding(ids)]
    single = all(sheet.table.is_single_precision(ids[at] - sheet.first) for sheet, at in parts)
    values: Any = np.empty((len(ids), len(rows)), np.float32 if single else np.float64)
    n_gaps = np.zeros(len(ids), dtype=np.intp)
    extremes = np.zeros((len(ids), 2), values.dtype)
    for sheet, places in parts:
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
            for piece in (run[chunk] for chunk in chunks(len(run), sheet.table.n_rows)):
                at = slice(piece[0], piece[-1] + 1)
                sheet.table.read(ids[at] - sheet.first, sheet.rows[rows], values[at])
                # Now, while they are in the processor's cache.
                n_gaps[at], extremes[at] = _gaps_and_extremes(values[at])
    return _Part(InMemory(values), n_gaps, extremes)


def _surveyed(sheet: Sheet, ids: Ints, rows: Ints) -> _Part:
    slab = sheet.table.on_disk
    assert slab
    columns = sheet.table.place_of[ids - sheet.first]
    own = slab.rows[sheet.rows[rows]]
    chosen = None if np.array_equal(own, np.arange(slab.source.shape[0])) else own
    checksums, n_gaps, extremes = Chosen(slab.source, columns).sweep(partial(_survey, chosen)).each
    slab.source.checksums[columns] = checksums
    return _Part(Chosen(slab.source, columns, chosen), n_gaps, extremes)


def _survey(rows: Ints | None, block: Floats) -> Sums:
    used = block if rows is None else block.take(rows, axis=1)
    return Sums((checksums_of(block), *_gaps_and_extremes(used)))


def _gaps_and_extremes(values: Floats) -> tuple[Ints, Floats]:
    none = np.zeros(len(values), np.intp)
    if not values.size:
        return none, np.zeros((len(values), 2), values.dtype)
    starts = np.arange(0, values.size, values.shape[1])  # a third quicker than min(axis=1)
    extremes = [each.reduceat(values.ravel(), starts) for each in (np.minimum, np.maximum)]
    if not np.isnan(extremes[0]).any():
        return none, np.column_stack(extremes)
    extremes = [each.reduce(values, 1) for each in (np.fmin, np.fmax)]
    return np.isnan(values).sum(axis=1), np.column_stack(extremes)


def gaps_by_row(source: MediatorSource) -> Floats:
    """How many of these mediators each row lacks."""
    return source.sweep(_gaps_by_row).totals[0]


def _gaps_by_row(block: Floats) -> Sums:
    return Sums(totals=(np.isnan(block).sum(axis=0),))


def gaps_by_mediator(source: MediatorSource) -> Ints:
    return source.sweep(_gaps_by_mediator).each[0]


def _gaps_by_mediator(block: Floats) -> Sums:
    return Sums((np.isnan(block).sum(axis=1),))
