"""All that a fit needs of the mediators and that does not depend on the outcome.

X is the matrix of mediators with the exposure and covariates taken out, and each column scaled to
mean square 1. A large X is never formed. Its source keeps what was worked out from it, so another
outcome on the same rows starts from there.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, Progress, chunks
from medformula.common.memory import memory_limit
from medformula.equations import Equations, Sampling
from medformula.equations.regression import Regression, Within
from medformula.errors import DataError
from medformula.inference import tuning
from medformula.mediators import InMemory, MediatorSource, Sums
from medformula.mediators.passes import Passes
from medformula.solvers.columns import Columns, Mapped, combine_rows, runs
from medformula.solvers.factor import Factor, whitening_of

_HELD = 2**21  # up to this many entries, X is formed; beyond it, M stands in for it
_FIRST_SHARE = 0.3  # of a fit's progress in memory; it then makes two passes at most
_KEPT = 2  # preparations for each source, so that a check's refit does not push out the fit's own
_BYTES_FOR_GRAM = 24  # for each entry of XX', while it is added up
_GLANCE = 200  # mediators that show whether clusters matter

Value = TypeVar("Value")


class Memo:
    """Results by name. Each name keeps those of its last few keys."""

    def __init__(self) -> None:
        self._known: dict[str, dict[Hashable, Any]] = {}

    def get(self, name: str, compute: Callable[[], Value], key: Hashable = ()) -> Value:
        known = self._known.get(name, {})
        if key not in known:
            known = self._known[name] = dict(list(known.items())[-3:]) | {key: compute()}
        return known[key]


@dataclass(frozen=True, eq=False)
class Preparation:
    """The numbers that outlive a fit. Arrays cover the mediators that vary."""

    regressions: tuple[Regression, ...]
    """The mediator equation's, and the outcome equation's if that is another."""
    kept: Ints
    """Their positions in M."""
    scale: Floats
    """What each residual is divided by, in the mediator's units."""
    slopes: Floats
    """On the exposure: regressions × p × q."""
    squares: Floats
    """Residual sums of squares: regressions × p."""
    coordinates: Floats
    """On the basis of the outcome's regression, for the fits that read X by rows."""
    gram: Floats | None = None
    """XX', if the first pass made it."""
    images: Floats | None = None
    """And then M times each row of `_loading_weights`."""
    memo: Memo = field(default_factory=Memo)

    def suits(self, equations: Equations) -> bool:
        others = regressions(equations)
        return len(others) == len(self.regressions) and all(
            ours.equals(theirs) for ours, theirs in zip(self.regressions, others, strict=True)
        )


def regressions(equations: Equations) -> tuple[Regression, ...]:
    if equations.share_covariates:
        return (equations.for_outcome,)
    return equations.for_mediators, equations.for_outcome


class Prepared(Columns):
    """X, as the solvers' `Columns`. A subclass says where the mediators M are.

    Attributes
    ----------
    loadings, outcome_loadings
        G (q × p): the exposure's effect on each mediator over `scale`, adjusted as in the mediator
        equation, and as in the outcome equation.
    spread
        The residual standard deviation in the mediator equation, over `scale`.
    """

    def __init__(self, equations: Equations, preparation: Preparation) -> None:
        n, p = len(equations.exposure), len(preparation.kept)
        self.equations = equations
        self.kept = preparation.kept
        self.scale = preparation.scale
        self.memo = preparation.memo
        self.shape = (n, p)
        self.rank = equations.for_outcome.dof
        self.norms = np.full(p, np.sqrt(n))
        self.loadings = preparation.slopes[0].T / self.scale
        self.outcome_loadings = preparation.slopes[-1].T / self.scale
        self.spread = np.sqrt(preparation.squares[0] / equations.for_mediators.dof) / self.scale
        self._coordinates = preparation.coordinates

    @abstractmethod
    def take_unadjusted(self, positions: Ints) -> Floats:
        """Chosen columns of M over their scale, as rows."""

    @abstractmethod
    def combine_unadjusted(self, weights: Floats) -> Floats:
        """Mθ, for θ on the standardised scale."""

    def take(self, positions: Ints) -> Floats:
        rows = np.empty((len(positions), self.shape[0]))
        # In pieces, because a large temporary costs more in page faults than in arithmetic.
        for span in chunks(*rows.shape, 2 * CACHE_CELLS):
            self.equations.for_outcome.split(self.take_unadjusted(positions[span]), rows[span])
        return rows

    def combine(self, weights: Floats) -> Floats:
        return self.equations.for_outcome.residual(self.combine_unadjusted(weights))

    def subjects(self, rows: Ints | slice) -> Floats:
        """All of X on some rows, p × m."""
        return self.take(np.arange(self.shape[1]))[:, rows]

    def factor(self) -> Factor:
        n = self.shape[0]
        whitening = self.memo.get("whitening", partial(whitening_of, self.subjects, n))
        return Factor(self.subjects, n, whitening)

    def leverage(self, factor: Factor) -> Floats:
        """Each row's on X."""
        return self.memo.get("leverage", factor.leverage)

    def basis(self, factor: Factor, rows: Ints) -> Floats:
        """Some rows of an orthonormal basis of X and H, or a column with the same leverages."""
        regression = self.equations.for_outcome
        if self.equations.sampling.clusters is None:
            return np.sqrt(regression.leverage[rows] + self.leverage(factor)[rows])[:, None]
        return np.vstack((regression.basis[rows].T, factor.basis(rows).T)).T

    def report(self, share: float) -> None:
        """Tell how much is done of the work that follows the first pass."""

    @property
    def unweighted(self) -> Columns:
        """X without the roots of the weights, as a linear predictor has it."""
        sampling = self.equations.sampling
        undo = sampling.unweighted
        return self if sampling.weights is None else Mapped(self, undo, undo)

    def design_effect(self, harmless: float | None = None) -> float:
        """Kish's effect of the weights, times that of the clusters unless it is `harmless`.

        The clusters' is the clustered variance of X'y over the unclustered. With repeated visits it
        nears their number, and a lasso tuned to independent rows takes their noise for signal.
        """
        equations, p = self.equations, self.shape[1]
        harmless = harmless or tuning.HARMLESS_DESIGN_EFFECT

        def over(positions: Ints) -> float:
            squares = partial(_score_squares, equations.response, equations.sampling)
            clustered, single = self._summed(squares, positions)
            return equations.for_outcome.nesting_factor * clustered / single if single else 1.0

        matters = equations.sampling.clusters is not None
        if matters and p > 2 * _GLANCE:
            matters = over(np.arange(0, p, p // _GLANCE)) >= 0.7 * harmless
        effect = over(np.arange(p)) if matters else 1.0
        return float(effect if effect > harmless else 1.0) / equations.sampling.efficiency

    def _summed(self, function: Callable[[Floats], Floats], positions: Ints) -> Floats:
        """The sum of a function of a few columns of X at a time."""
        spans = chunks(len(positions), self.shape[0], CACHE_CELLS)
        return np.sum([function(self.take(positions[span])) for span in spans], axis=0)


def _score_squares(response: Floats, sampling: Sampling, rows: Floats) -> Floats:
    scores = rows * response
    sums = sampling.cluster_sums(scores)
    return np.array([np.vdot(sums, sums), np.vdot(scores, scores)])


def prepare(
    source: MediatorSource, equations: Equations, progress: Progress | None = None
) -> "FromSource":
    """Mediators with no residual variation are left out. `progress` is told of each pass."""
    n, p = source.shape
    # X'X pairs every mediator with every other, so no single block is of use to it.
    if source.is_in_memory or p < n or n * p <= _HELD:
        return _FromMemory(source, equations, progress or (lambda share: None))
    return FromDisk(source, equations, progress or (lambda share: None))


class FromSource(Prepared):
    """X, by way of products with M as it is stored."""

    def __init__(
        self,
        source: MediatorSource,
        reader: InMemory | Passes,
        equations: Equations,
        first_pass: Callable[[], Preparation],
    ) -> None:
        self.source = source
        self._reader = reader
        known = next((each for each in source.preparations if each.suits(equations)), None)
        self._preparation = known or first_pass()
        if source.shape[0] * source.shape[1] > _HELD:
            others = [each for each in source.preparations if each is not known]
            source.preparations[:] = [self._preparation, *others][:_KEPT]
        super().__init__(equations, self._preparation)

    def take_unadjusted(self, positions: Ints) -> Floats:
        rows = np.ascontiguousarray(self._reader.take(self.kept[positions]), np.float64)
        return self.equations.sampling.weighted(
            np.divide(rows, self.scale[positions, None], out=rows)
        )

    def correlate(self, vector: Floats) -> Floats:
        products = self._reader.correlate(self._for_source(vector))
        if products.shape[-1] > self.shape[1]:
            products = products[..., self.kept]
        return products / self.scale

    def combine_unadjusted(self, weights: Floats) -> Floats:
        combined = self._reader.combine(self._spread_out(weights / self.scale))
        return self.equations.sampling.weighted(combined)

    def _for_source(self, vector: Floats) -> Floats:
        """The u for which M'u is X'v, but for the scale."""
        return self.equations.sampling.weighted(self.equations.for_outcome.residual(vector))

    def _spread_out(self, values: Floats) -> Floats:
        """With zeros for the mediators that were left out."""
        if self.source.shape[1] == self.shape[1]:
            return values
        spread = np.zeros((*values.shape[:-1], self.source.shape[1]))
        spread[..., self.kept] = values
        return spread


class _FromMemory(FromSource):
    def __init__(self, source: MediatorSource, equations: Equations, progress: Progress) -> None:
        self._loaded = loaded = source.loaded()
        n, p = source.shape
        is_held = n * p <= _HELD
        self._progress = progress
        self._passes = 0.0
        self._held: Floats | None = None
        # Few mediators need no compiled solver, and should not wait for a compiler here.
        is_compiled = loaded.values.flags.c_contiguous and (not is_held or 2 * p > n)
        self._projection = projection = _Projection.of(equations, is_compiled)

        def first_pass() -> Preparation:
            if not is_held:
                found = loaded.sweep(
                    projection.moments, progress=lambda s: progress(_FIRST_SHARE * s)
                )
                return projection.preparation(found)
            found = projection.moments(loaded.values, holds=True)
            preparation = projection.preparation(found)
            rows = found.each[-1]
            self._held = rows if len(preparation.kept) == p else rows[preparation.kept]
            return preparation

        super().__init__(source, loaded, equations, first_pass)

    def report(self, share: float) -> None:
        self._progress(_FIRST_SHARE + (1 - _FIRST_SHARE) * share)

    def take(self, positions: Ints) -> Floats:
        return super().take(positions) if self._held is None else self._held[positions]

    def correlate(self, vector: Floats) -> Floats:
        return super().correlate(vector) if self._held is None else (self._held @ vector.T).T

    def combine(self, weights: Floats) -> Floats:
        return super().combine(weights) if self._held is None else combine_rows(self._held, weights)

    def subjects(self, rows: Ints | slice) -> Floats:
        if self._held is not None:
            return self._held[:, rows].copy()
        from scipy.linalg.blas import dgemm

        chosen = np.arange(self.shape[0])[rows]
        self._passes += len(chosen) / self.shape[0]
        self.report(min(self._passes / 2, 1))
        matrix = self._loaded.values
        roots = self.equations.sampling.roots
        basis = self.equations.for_outcome.basis[rows]
        fitted = basis if roots is None else basis / roots[rows, None]
        values = dgemm(1.0, fitted, self._coordinates.T).T
        if self._projection.is_compiled:
            from medformula.solvers.passes import gather

            gather(matrix, self.kept, chosen, 1 / self.scale, values)
        else:
            values = (matrix.T[rows].T[self.kept] - values) / self.scale[:, None]
        return values if roots is None else np.multiply(values, roots[rows], out=values)

    def gram(self) -> Floats:
        return self.memo.get("gram", self._gram).copy()

    def _gram(self) -> Floats:
        if self._held is not None:
            return self._held.T @ self._held
        if not self._projection.is_compiled:
            return super().gram()
        found = self._loaded.sweep(
            self._projection.gram,
            self._spread_out(np.ones(self.shape[1])),
            width=self.shape[0],
            progress=lambda share: self.report(0.8 * share),
        )
        return found.totals[0]


class FromDisk(FromSource):
    """For more mediators than rows. The first pass makes XX' too, unless that is too large."""

    def __init__(self, source: MediatorSource, equations: Equations, progress: Progress) -> None:
        n, p = source.shape
        self.equations = equations
        self._passes = passes = Passes(source, progress, 4 if equations.is_linear else 6)
        projection = _Projection.of(equations, is_compiled=True)
        self.expect(equations.score)

        def first_pass() -> Preparation:
            sums_gram = _BYTES_FOR_GRAM * n**2 < memory_limit()
            moments = partial(projection.moments, sums=sums_gram)
            return projection.preparation(passes.sweep(moments, width=min(n // 4, p // 8)))

        super().__init__(source, passes, equations, first_pass)
        passes.units = self._spread_out(self.scale)
        if (images := self._preparation.images) is not None:
            weights = _loading_weights(self._preparation.slopes, self.scale)
            passes.know(self._spread_out(weights), images)

    def expect(self, vector: Floats, then: Callable[[], None] | None = None) -> None:
        """Say that X'v will be asked for, so that it shares the next pass, and what follows it."""
        self._passes.expect(self._for_source(vector), then)

    def hold(self, positions: Ints) -> None:
        """Say that these columns will be asked for, so that the next pass keeps them."""
        self._passes.hold(self.kept[positions])

    def take(self, positions: Ints) -> Floats:
        """In one reading, since every piece might touch every chunk of the file."""
        return self.equations.for_outcome.residual(self.take_unadjusted(positions))

    def gram(self) -> Floats:
        if (gram := self._preparation.gram) is None:
            return self._summed(_outer_products, np.arange(self.shape[1]))
        return gram.copy()

    def times_gram(self, vector: Floats) -> Floats:
        if (gram := self._preparation.gram) is None:
            return self._summed(partial(_times_outer_products, vector), np.arange(self.shape[1]))
        return gram @ vector

    def _summed(self, function: Callable[[Floats], Floats], positions: Ints) -> Floats:
        if len(positions) < self.shape[1]:
            return function(self.take(positions))
        of_block = partial(_Projection.of(self.equations, is_compiled=False).summed, function)
        return self._passes.sweep(of_block, self._spread_out(1 / self.scale)).totals[0]


def _outer_products(rows: Floats) -> Floats:
    return rows.T @ rows


def _times_outer_products(vector: Floats, rows: Floats) -> Floats:
    return rows @ vector @ rows


def _loading_weights(slopes: Floats, scale: Floats) -> Floats:
    """The weights on M that give Xg, for each row g of each regression's loadings."""
    return (slopes.mT / scale**2).reshape(-1, len(scale))


class _Projection(NamedTuple):
    """What a pass does to each block. It is small, since Dask sends it to the workers."""

    regressions: tuple[Regression, ...]
    roots: Floats | None
    is_compiled: bool

    @classmethod
    def of(cls, equations: Equations, is_compiled: bool) -> "_Projection":
        return cls(regressions(equations), equations.sampling.roots, is_compiled)

    def moments(self, block: Floats, holds: bool = False, sums: bool = False) -> Sums:
        """The fields of a `Preparation`; with the block of X if it `holds`; with XX' if `sums`."""
        rounding = 4e-7 if block.dtype == np.float32 else 1e-11
        rows = self._weighted(block)
        m, n = block.shape
        rest = np.empty((m, n), np.float32 if sums else np.float64) if holds or sums else None
        slopes = []
        squares = []
        varies = np.ones(m, bool)
        for regression in self.regressions:
            is_last = regression is self.regressions[-1]
            coordinates, fitted, left = self._project(rows, regression, rest if is_last else None)
            slopes.append(coordinates @ (regression.contrasts @ regression.basis).T)
            squares.append(left)
            varies &= left > rounding**2 * fitted
        each = (
            varies,
            np.array(slopes).swapaxes(0, 1),
            np.array(squares).T,
            coordinates[:, :0] if sums else coordinates,
        )
        if rest is None:
            return Sums(each)
        if holds:
            return Sums((*each, rest))
        rest[~varies] = 0.0
        scale = np.where(varies, np.sqrt(left / n), np.inf)
        images = combine_rows(block, _loading_weights(np.array(slopes), scale))
        return Sums(each, (_outer_products(rest), images))

    def preparation(self, found: Sums) -> Preparation:
        varies, slopes, squares, coordinates = found.each[:4]
        if not varies.any():
            raise DataError(
                "Every mediator is constant, or explained wholly by the exposure and covariates, "
                "so there is nothing to test. Choose mediators that vary."
            )
        kept = slice(None) if varies.all() else varies
        n = len(self.regressions[-1].basis)
        return Preparation(
            self.regressions,
            np.flatnonzero(varies),
            np.sqrt(squares[kept, -1] / n),
            slopes[kept].swapaxes(0, 1),
            squares[kept].T,
            coordinates[kept],
            *found.totals,
        )

    def gram(self, block: Floats, is_kept: Floats) -> Sums:
        """Single precision halves the time, and moves a direction in about its seventh digit.

        The remainder that any direction leaves is worked out in full.
        """
        rest = np.empty(block.shape, np.float32)
        self._project(self._weighted(block), self.regressions[-1], rest)
        rest[is_kept == 0] = 0.0
        return Sums(totals=(_outer_products(rest),))

    def summed(self, function: Callable[[Floats], Floats], block: Floats, units: Floats) -> Sums:
        rows = self.regressions[-1].residual(self._weighted(block) * units[:, None])
        return Sums(totals=(function(rows),))

    def _weighted(self, block: Floats) -> Floats:
        return block if self.roots is None else block * self.roots

    def _project(self, rows: Floats, regression: Regression, rest: Floats | None) -> tuple:
        """Coordinates on H, and the fitted and residual sums of squares.

        `rest` gets the residuals, with mean square 1.
        """
        m, n = rows.shape
        basis = regression.basis
        coordinates = np.empty((m, basis.shape[1]))
        fitted, left = np.empty((2, m))
        if self.is_compiled and not isinstance(regression, Within):
            from medformula.solvers.passes import project

            out = np.empty((0, 0)) if rest is None else rest
            project(rows, basis.T.copy(), coordinates, left, np.empty(n), out)
            return coordinates, np.vecdot(coordinates, coordinates), left
        for span, run in runs(rows):
            own = np.empty(run.shape) if rest is None else rest[span]
            fitted[span], left[span] = regression.split(run, own)
            coordinates[span] = run @ basis
            own *= np.sqrt(n / np.maximum(left[span, None], 1e-290))
        return coordinates, fitted, left
