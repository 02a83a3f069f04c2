"""The mediators with the exposure and covariates taken out, each scaled to mean square 1."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from medformula.common.arrays import CACHE_CELLS, Floats, Ints, Progress, chunks
from medformula.equations import Equations
from medformula.equations.regression import Regression, Within
from medformula.errors import DataError
from medformula.solvers.columns import Columns, Mapped, combine_rows, correlate_rows, runs
from medformula.solvers.factor import Factor

_HELD = 2**21  # up to this many entries, X is formed; beyond it, M stands in for it
_FIRST_SHARE = 0.3  # of a fit's progress; it then makes two passes at most


class Standardised(Columns):
    """X, as the solvers' `Columns`. A subclass says where the mediators M are.

    Attributes
    ----------
    kept
        The positions in M of the columns of X.
    scale
        What each residual was divided by, in the mediator's units.
    loadings, outcome_loadings
        G (q × p): the exposure's effect on each mediator over `scale`, adjusted as in the mediator
        equation, and as in the outcome equation.
    spread
        The residual standard deviation in the mediator equation, over `scale`.
    """

    def __init__(
        self, equations: Equations, kept: Ints, scale: Floats, slopes: Floats, squares: Floats
    ) -> None:
        """`slopes` (p × q) and residual sums of `squares` come for each of the `regressions`."""
        n = len(equations.exposure)
        self.equations, self.kept, self.scale = equations, kept, scale
        self.shape, self.rank = (n, len(kept)), equations.for_outcome.dof
        self.norms = np.full(len(kept), np.sqrt(n))
        self.loadings, self.outcome_loadings = slopes[0].T / scale, slopes[-1].T / scale
        self.spread = np.sqrt(squares[0] / equations.for_mediators.dof) / scale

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
        return Factor(self.subjects, self.shape[0])

    def basis(self, factor: Factor, rows: Ints) -> Floats:
        """Some rows of an orthonormal basis of X, the exposure and the covariates together."""
        return np.vstack((self.equations.for_outcome.basis[rows].T, factor.basis(rows).T)).T

    def report(self, share: float) -> None:
        """Tell how much is done of the work that follows standardising."""

    @property
    def unweighted(self) -> Columns:
        """X without the roots of the weights, as a linear predictor has it."""
        sampling = self.equations.sampling
        undo = sampling.unweighted
        return self if sampling.weights is None else Mapped(self, undo, undo)


def regressions(equations: Equations) -> tuple[Regression, ...]:
    """The mediator equation's, and the outcome equation's if that is another."""
    if equations.share_covariates:
        return (equations.for_outcome,)
    return equations.for_mediators, equations.for_outcome


class InMemory(Standardised):
    """From a matrix. Mediators with no residual variation are left out."""

    def __init__(
        self, mediators: Floats, equations: Equations, progress: Progress | None = None
    ) -> None:
        """`progress` is told of this work, and of each later pass over all the rows."""
        self._progress = progress or (lambda share: None)
        self._passes = 0.0
        self._rows = equations.sampling.weighted(mediators.T)
        p, n = self._rows.shape
        held = np.empty((p, n)) if mediators.size <= _HELD else None
        # Few mediators need no compiled solver, and should not wait for a compiler here.
        self._is_compiled = self._rows.flags.c_contiguous and (held is None or 2 * p > n)

        moments = [self._moments(each, held) for each in regressions(equations)]
        slopes, fitted, squares, coordinates = zip(*moments, strict=True)
        rounding = 4e-7 if mediators.dtype == np.float32 else 1e-11
        varies = (np.array(squares) > rounding**2 * np.array(fitted)).all(axis=0)
        if not varies.any():
            raise DataError(
                "Every mediator is constant, or explained wholly by the exposure and covariates, "
                "so there is nothing to test. Choose mediators that vary."
            )
        kept = slice(None) if varies.all() else varies
        super().__init__(
            equations,
            np.flatnonzero(varies),
            np.sqrt(squares[-1][kept] / n),
            np.array(slopes)[:, kept],
            np.array(squares)[:, kept],
        )
        self._coordinates = coordinates[-1][kept]
        self._held = None if held is None else held[kept]

    def _moments(self, regression: Regression, held: Floats | None) -> tuple[Floats, ...]:
        """Each mediator's slopes, fitted and residual sums of squares, and coordinates on H.

        `held` gets the residuals, with mean square 1.
        """
        (p, n), basis = self._rows.shape, regression.basis
        coordinates = np.empty((p, basis.shape[1]))
        fitted, squares = np.empty((2, p))
        if self._is_compiled and not isinstance(regression, Within):
            from medformula.solvers.passes import project

            axes = basis.T.copy()
            for span in chunks(p, n, 1 << 22):
                out = np.empty((0, 0)) if held is None else held[span]
                project(self._rows[span], axes, coordinates[span], squares[span], np.empty(n), out)
                self._progress(_FIRST_SHARE * span.start / p)
            fitted = np.vecdot(coordinates, coordinates)
        else:
            for span, rows in runs(self._rows):
                rest = np.empty(rows.shape) if held is None else held[span]
                fitted[span], squares[span] = regression.split(rows, rest)
                coordinates[span] = rows @ basis
                rest *= np.sqrt(n / np.maximum(squares[span, None], 1e-290))
                self._progress(_FIRST_SHARE * span.start / p)
        return coordinates @ (regression.contrasts @ basis).T, fitted, squares, coordinates

    def report(self, share: float) -> None:
        self._progress(_FIRST_SHARE + (1 - _FIRST_SHARE) * share)

    def take(self, positions: Ints) -> Floats:
        return super().take(positions) if self._held is None else self._held[positions]

    def take_unadjusted(self, positions: Ints) -> Floats:
        rows = np.ascontiguousarray(self._rows[self.kept[positions]], np.float64)
        return np.divide(rows, self.scale[positions, None], out=rows)

    def subjects(self, rows: Ints | slice) -> Floats:
        if self._held is not None:
            return self._held[:, rows].copy()
        from scipy.linalg.blas import dgemm

        chosen = np.arange(self.shape[0])[rows]
        self._passes += len(chosen) / self.shape[0]
        self.report(min(self._passes / 2, 1))
        values = dgemm(1.0, self.equations.for_outcome.basis[rows], self._coordinates.T).T
        if not self._is_compiled:
            return (self._rows.T[rows].T[self.kept] - values) / self.scale[:, None]
        from medformula.solvers.passes import gather

        gather(self._rows, self.kept, chosen, 1 / self.scale, values)
        return values

    def gram(self) -> Floats:
        return self._gram.copy()

    @cached_property
    def _gram(self) -> Floats:
        if self._held is not None:
            return self._held.T @ self._held
        if not self._is_compiled:
            return super().gram()
        from medformula.solvers.passes import project

        (p, n), axes = self._rows.shape, self.equations.for_outcome.basis.T.copy()
        spans, total = chunks(p, n, n * max(n, 4096)), np.zeros((n, n))
        width = min(spans[0].stop, p)
        scratch = np.empty((width, len(axes))), np.empty(width), np.empty(n)
        # Single precision halves the time. It moves a direction in about its seventh digit, and
        # the remainder that any direction leaves is worked out in full.
        room = np.empty((width, n), np.float32)
        is_left_out = np.bincount(self.kept, minlength=p) == 0
        for span in spans:
            single = room[: len(self._rows[span])]
            project(self._rows[span], axes, *scratch, single)
            single[is_left_out[span]] = 0.0
            total += single.T @ single
            self.report(0.8 * span.start / p)
        return total

    def correlate(self, vector: Floats) -> Floats:
        if self._held is not None:
            return self._held @ vector
        products = correlate_rows(self._rows, self.equations.for_outcome.residual(vector))
        return (products if len(products) == self.shape[1] else products[self.kept]) / self.scale

    def combine(self, weights: Floats) -> Floats:
        return super().combine(weights) if self._held is None else combine_rows(self._held, weights)

    def combine_unadjusted(self, weights: Floats) -> Floats:
        spread_out = np.zeros(len(self._rows))
        spread_out[self.kept] = weights / self.scale
        return combine_rows(self._rows, spread_out)
