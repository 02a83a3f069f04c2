"""A model that has been checked against its data, and hands out designs."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats, Ints, Mask
from medformula.common.wording import count
from medformula.compiler.data.variable import Wider
from medformula.compiler.design import Design
from medformula.compiler.encode.encoding import Encoder
from medformula.compiler.encode.prevalence import sampled_share
from medformula.compiler.encode.regressors import Built, build_equations
from medformula.compiler.inputs import Source
from medformula.compiler.labels import unmatched_labels
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.review.periods import Repeats
from medformula.compiler.review.picked import picked_blocks
from medformula.compiler.review.repeats import Rows
from medformula.compiler.review.scales import doubtful_offsets, halved_logarithms
from medformula.compiler.roles import Roles
from medformula.compiler.sample.clusters import NO_CLUSTERS, Clusters, Survey, read_clusters
from medformula.compiler.sample.gaps import Gaps, check_half_min, settle_gaps
from medformula.compiler.sample.mediator_matrix import Mediators, Origin
from medformula.compiler.sample.row_losses import account, explained
from medformula.compiler.sample.rows import Usable, refusal
from medformula.equations import Equations, Sampling
from medformula.errors import DataError, MedformulaError, TooFewRowsError
from medformula.mediators import InMemory, MediatorSource
from medformula.mediators.functions import DOMAINS
from medformula.notes import Note, designs, said, verbatim
from medformula.notes.data import remedies, worst

_MOST_CACHED = 256


@dataclass(frozen=True)
class Overview:
    """What a model shows of itself before it is fitted."""

    roles: Roles
    rows_given: int
    rows_used: int
    rows_lost: tuple[tuple[str, int], ...]
    block_sizes: tuple[int, ...]
    """The number of mediators in each of `roles.blocks`, after `max_missing`."""
    equations: Equations
    notes: tuple[Note, ...]


class Compiled:
    """Made by `compile_model` or `compile_arrays`. It is safe to share between threads."""

    _whole: tuple[bytes, Design] | None
    """The latest design with all the mediators, and the key of its clusters."""
    _keeps_rows = True
    """Whether to cache the equations on the rows that some mediators' gaps leave."""

    def __init__(
        self,
        source: Source,
        terms: Terms,
        roles: Roles,
        usable: Usable,
        mediators: Mediators,
        notes: tuple[Note, ...],
        origin: Origin,
    ) -> None:
        self._origin = origin
        self.source, self._terms, self._roles = source, terms, roles
        self._usable, self._mediators, self._notes = usable, mediators, notes
        self._start_caches()
        self._repeats = {NO_CLUSTERS.key: Repeats()}
        self._sampled = sampled_share(terms, usable.sample, source.engine, source.context or {})
        try:
            self._base = self._built(None, NO_CLUSTERS)
        except DataError as error:
            raise explained(error, usable, notes) from error.__cause__
        self._gaps = self._settle(np.arange(len(mediators.names)), NO_CLUSTERS)
        self._check_mediators()
        self._notes += tuple(self._doubts())
        self._rows = Rows(source, terms, usable, mediators.values, self._base.equations)
        self._repeats.clear()
        if self._repeats_with(NO_CLUSTERS).periods is not None:
            self._start_caches()
            self._base = self._built(None, NO_CLUSTERS)

    @property
    def mediator_names(self) -> pd.Index:
        """Every mediator, those that `max_missing` leaves out included."""
        return self._mediators.names

    @property
    def is_in_memory(self) -> bool:
        """Whether the mediators are."""
        return self._mediators.values.is_in_memory

    def mediators_from(self, origin: Origin) -> Mediators | None:
        """Its own mediators, if a changed model would read the very same."""
        return self._mediators.widest if origin.is_same(self._origin) else None

    def learning_once(self) -> "Compiled":
        """The same model, whose terms do not change when a mediator's gaps cost it rows.

        One of scikit-learn's imputers then sees all the mediators, whichever are asked for.
        """
        usable, twin = self._usable, copy.copy(self)
        twin._keeps_rows = False  # hardly two mediators have the same gaps
        if usable.wider is None:
            known = dict.fromkeys(usable.variables, usable.rows)
            twin._usable = replace(usable, wider=Wider(usable.variables, known, usable.rows))
            if not isinstance(self.source.impute, str | None):
                twin._mediators = self._mediators.on_rows(np.arange(len(usable.rows)))
        return twin

    @property
    def roles(self) -> Roles:
        return self.overview().roles

    def unmatched(self, labels: Iterable[str]) -> Iterator[Note]:
        """Warnings about those of `labels` that name nothing."""
        columns = (*self.mediator_names, *self._base.equations.terms)
        return unmatched_labels(labels, self.source, self._terms, columns, self._roles)

    def overview(self) -> Overview:
        """The model on its default rows. If it cannot be fitted there, a note says why."""
        gaps, problem = self._gaps, []
        try:
            built = self._fitting(gaps, NO_CLUSTERS)
        except MedformulaError as error:
            built, problem = self._base, [verbatim(str(error))]
        roles = built.roles
        lost, notes = self._account(gaps, NO_CLUSTERS, built, warn=not problem)
        n_given = self.source.data.n_rows
        sizes = np.bincount(self._mediators.blocks[gaps.columns], minlength=len(roles.blocks))
        n_used = n_given - sum(number for _, number in lost)
        return Overview(
            roles, n_given, n_used, lost, tuple(sizes.tolist()), built.equations, (*notes, *problem)
        )

    def design(self, columns: Ints | None = None, cluster: Any = None) -> Design:
        """The arrays of the model, or of the same model with only some of its mediators.

        Parameters
        ----------
        columns : array of int, optional
            Distinct positions in `mediator_names`; the design keeps their order. Rows are dropped
            for gaps in these columns only, before anything is learnt from the rows.
        cluster : str, array-like or Survey, optional
            A column of the data, or a label for each of its rows.
        """
        clusters = self._clusters(cluster)
        if columns is not None:
            chosen = _positions(columns, len(self._mediators.names))
            return self._design(self._settle(chosen, clusters), clusters, whole=False)
        with self._lock:
            if self._whole is None or self._whole[0] != clusters.key:
                every = np.arange(len(self._mediators.names))
                gaps = self._gaps if cluster is None else self._settle(every, clusters)
                self._whole = clusters.key, self._design(gaps, clusters, whole=True)
            return self._whole[1]

    def sharing_rows(self, sets: Ints) -> dict[int, Design]:
        """The unclustered designs of the rows of `sets` that have no gaps: they share all else."""
        mediators = self._mediators
        whole = np.flatnonzero(~mediators.n_gaps[sets].any(axis=1)).tolist()
        designs: dict[int, Design] = {}
        if any(mediators.chains) or not self.is_in_memory:
            for at in whole:
                with suppress(MedformulaError):
                    designs[at] = self.design(sets[at])
        elif whole:
            shared = vars(self.design(sets[whole[0]]))
            names, p = mediators.names[sets.ravel()], sets.shape[1]
            values, blocks = mediators.values.take(sets), mediators.blocks[sets]
            for at in whole:
                own: dict[str, Any] = {
                    "mediators": InMemory(values[at]),
                    "mediator_names": names[at * p : (at + 1) * p],
                    "mediator_blocks": blocks[at],
                }
                designs[at] = Design(**shared | own)
        return designs

    def with_gaps(self, columns: Ints, cluster: Any = None) -> tuple[Ints, Floats]:
        """Those of `columns` that a model would keep; and their values, with any unfilled gaps."""
        keep, source = self._clusters(cluster).keep, self.source
        kept = settle_gaps(self._mediators, columns, keep, source.max_missing, True).columns
        rows = None if keep is None else np.flatnonzero(keep)
        return kept, self._mediators.view(kept, rows, source.impute).whole()

    def contents(self, cluster: Any = None) -> tuple[Mediators, Equations, Roles]:
        """What every design is made from: the raw mediators, and the rest on all usable rows."""
        clusters = self._clusters(cluster)
        built = self._built(clusters.keep, clusters)
        return self._mediators, built.equations, built.roles

    def cautions(self, cluster: Any = None) -> tuple[Note, ...]:
        """The doubts about the text and the data that hold whichever mediators are used."""
        clusters = self._clusters(cluster)
        own = (*self._notes, *self._built(clusters.keep, clusters).notes)
        return tuple(n for n in (*own, *self._repeats_with(clusters).notes) if n.is_caution)

    def _design(self, gaps: Gaps, clusters: Clusters, whole: bool) -> Design:
        built = self._fitting(gaps, clusters)
        lost, notes = self._account(gaps, clusters, built)
        names, blocks = self._mediators.names, self._mediators.blocks
        if not whole or len(gaps.columns) < len(names):
            names, blocks = names[gaps.columns], blocks[gaps.columns]
        values, data = self._values(gaps, whole), self.source.data
        return Design(
            built.equations,
            values,
            names,
            blocks,
            built.roles,
            data.n_rows,
            lost,
            notes,
            data.index,
            built.codebook,
            built.covariates,
        )

    def _values(self, gaps: Gaps, whole: bool) -> MediatorSource:
        rows = None if gaps.keep is None else np.flatnonzero(gaps.keep)
        impute = self.source.impute if gaps.n_gaps.any() or self.source.cell is not None else None
        if whole:
            return self._mediators.shared_view(gaps.columns, rows, impute)
        source = self._mediators.view(gaps.columns, rows, impute)
        return source.loaded() if source.is_small else source.held()

    def _settle(self, columns: Ints, clusters: Clusters) -> Gaps:
        source = self.source
        fills = source.impute is not None
        return settle_gaps(self._mediators, columns, clusters.keep, source.max_missing, fills)

    def _check_mediators(self) -> None:
        gaps, mediators = self._gaps, self._mediators
        if not len(gaps.columns):
            raise _none_left(gaps)
        if gaps.n_dropped and self.source.missing == "raise":
            raise refusal(gaps.worst(mediators))
        if self.source.impute == "half_min":
            check_half_min(mediators, gaps.columns[gaps.n_gaps > 0])
        mediators.check_domains(gaps.columns)
        # log(scale(M)) can only be judged by trying it.
        order = ([name not in DOMAINS for name in chain] for chain in mediators.chains)
        if not gaps.n_dropped and any(learns != sorted(learns) for learns in order):
            self.design()

    def _doubts(self) -> Iterator[Note]:
        """Those that need the equations."""
        mediators, gaps, equations = self._mediators, self._gaps, self._base.equations
        is_named = self.source.family is not None
        yield from doubtful_offsets(self._terms, self._usable.variables, equations, is_named)
        if self.source.impute == "half_min":
            yield from halved_logarithms(mediators, gaps.columns[gaps.n_gaps > 0])
        blocks = [name for name, _ in self._roles.blocks]
        yield from picked_blocks(mediators, gaps.columns, blocks, equations)

    def _repeats_with(self, clusters: Clusters) -> Repeats:
        if clusters.key not in self._repeats:
            self._repeats[clusters.key] = self._rows.repeats(clusters)
        return self._repeats[clusters.key]

    def _fitting(self, gaps: Gaps, clusters: Clusters) -> Built:
        """The equations on the rows that remain; an error blames the gaps where they are why."""
        if not len(gaps.columns):
            raise _none_left(gaps)
        if gaps.n_dropped and self.source.missing == "raise":
            raise refusal(gaps.worst(self._mediators))
        try:
            return self._built(gaps.keep, clusters)
        except MedformulaError as error:
            if gaps.keep is None or not gaps.n_dropped:
                raise
            n_left, gappy = int(gaps.keep.sum()), gaps.worst(self._mediators)
            kind = TooFewRowsError if isinstance(error, TooFewRowsError) else DataError
            reason = "That is too few rows." if kind is TooFewRowsError else str(error)
            raise kind(
                f"Missing values in the mediators leave {n_left:,} of "
                f"{count(n_left + gaps.n_dropped, 'row')} complete. {reason} The most gaps are in "
                f"{worst(gappy)}. {remedies(gappy)}"
            ) from None

    def _built(self, keep: Mask | None, clusters: Clusters) -> Built:
        key = (b"" if keep is None else keep.tobytes(), clusters.key)
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
                return self._cache[key]
            usable, source = self._usable, self.source
            rows = np.arange(len(usable.rows)) if keep is None else np.flatnonzero(keep)
            encoder = Encoder(
                usable.variables, rows, source.engine, source.context or {}, usable.wider
            )
            given = Sampling(
                clusters.codes,
                weights=usable.weights,
                periods=self._repeats_with(clusters).periods,
                survey=clusters.survey,
                prevalence=source.prevalence,
            )
            roles = replace(self._roles, clusters=clusters.name, survey_strata=clusters.strata_name)
            built = build_equations(
                self._terms, roles, encoder, usable.rows[rows], given, self._sampled
            )
            if self._keeps_rows or keep is clusters.keep:
                self._cache[key] = built
            if len(self._cache) > _MOST_CACHED:
                self._cache.popitem(last=False)
            return built

    def _account(
        self, gaps: Gaps, clusters: Clusters, built: Built, warn: bool = True
    ) -> tuple[tuple[tuple[str, int], ...], tuple[Note, ...]]:
        lost, notes = account(
            self._usable, self._mediators, gaps, clusters, self.source.impute, warn
        )
        empty = clusters.n_labels - (built.equations.sampling.n_clusters or 0)
        may_be_survey = self._usable.weights is not None and self.source.subject is None
        if may_be_survey and empty > 0:
            notes.append(designs.empty_clusters(empty, clusters.n_labels))
        return lost, (*self._notes, *notes, *built.notes, *self._repeats_with(clusters).notes)

    def _clusters(self, cluster: Any) -> Clusters:
        if cluster is None:
            return NO_CLUSTERS
        parts = cluster if isinstance(cluster, Survey) else [cluster]
        if not all(isinstance(each, str | None) for each in parts):
            return read_clusters(cluster, self.source, self._usable.rows)
        if cluster not in self._named_clusters:
            self._named_clusters[cluster] = read_clusters(cluster, self.source, self._usable.rows)
        return self._named_clusters[cluster]

    def _start_caches(self) -> None:
        self._lock = threading.RLock()
        self._cache: OrderedDict[tuple[bytes, bytes], Built] = OrderedDict()
        self._named_clusters: dict[str | Survey, Clusters] = {}
        self._whole = None

    def __getstate__(self) -> dict[str, Any]:
        caches = ("_lock", "_cache", "_named_clusters", "_whole")
        return {name: value for name, value in vars(self).items() if name not in caches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_caches()
        self._cache[b"", b""] = self._base


def _none_left(gaps: Gaps) -> DataError:
    return DataError(
        f"No mediator is left. {' '.join(said(gaps.notes))} Raise max_missing=, or use others."
    )


def _positions(columns: Any, n_mediators: int) -> Ints:
    positions = np.asarray(columns)
    rising: Any = np.sort(positions) if positions.ndim == 1 and positions.dtype.kind in "iu" else []
    if (
        not len(rising)
        or rising[0] < 0
        or rising[-1] >= n_mediators
        or np.count_nonzero(rising[1:] == rising[:-1])
    ):
        raise MedformulaError(
            f"columns must be one or more distinct positions from 0 to {n_mediators - 1:,}."
        )
    return positions
