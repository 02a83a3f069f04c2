"""Least squares on the exposure and covariates, on each mediator's own rows."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from medformula.common.arrays import Floats, Ints, Mask, inverse
from medformula.equations import Equations, Sampling
from medformula.equations.regression import Regression, Within
from medformula.equations.sampling import SMALL_STRATUM
from medformula.inference.each.rows import OwnRows
from medformula.inference.working import unmediated
from medformula.solvers.sums import group_sums

_LEAST_LEFT = 1e-6  # of a column's sum of squares; with less, the gaps have taken its rank
_FEWEST_DOF = 30  # with fewer, robust errors allow for leverage


class Projection:
    """A `Regression` on all the rows, arranged for the work on blocks."""

    def __init__(self, regression: Regression, sampling: Sampling) -> None:
        self.regression = regression
        self.basis = basis = np.ascontiguousarray(regression.basis)
        self.to_exposure = regression.contrasts @ basis
        self.strata: Ints | None = None  # if each has an intercept of its own
        if isinstance(regression, Within):
            self.strata = sampling.groups(len(basis))
            self.columns = np.column_stack((basis, regression.roots)) * regression.roots[:, None]
        # With the copy there is no circle of references, so a grid's cells are freed at once.
        self._whole = Regressions(copy(self), OwnRows(np.zeros((1, len(basis))), sampling))

    def on(self, rows: OwnRows) -> "Regressions":
        """All the blocks without gaps share one."""
        return Regressions(self, rows) if rows.has_gaps else self._whole


@dataclass
class Fitted:
    slopes: Floats
    """On the exposure's q columns."""
    residual: Floats
    squares: Floats

    @cached_property
    def fourth_powers(self) -> Floats:
        powers = np.square(self.residual)
        return np.square(powers, out=powers)


class Regressions:
    """The basis is orthonormal on all the rows, so a mediator's H'H is I less what its gaps hold.

    Arrays over the rows are multiplied by the roots of the weights.
    """

    def __init__(self, projection: Projection, rows: OwnRows) -> None:
        self.projection = projection
        self.rows = rows
        self._response: Fitted | None = None
        identity = np.eye(projection.basis.shape[1])
        products = identity - rows.lost_products(projection.basis)
        self.dof = rows.n - len(identity)
        if (strata := projection.strata) is not None:
            self._sizes = rows.sizes(strata)
            self.dof = self.dof - (self._sizes > 0).sum(axis=1)
            lost = rows.lost_sums(projection.columns, strata)
            weights = np.bincount(strata, projection.columns[:, -1]) - lost[..., -1]
            self._per_weight = inverse(weights * (self._sizes > 0))
            self._means = -lost[..., :-1] * self._per_weight[..., None]
            products += lost[..., :-1].mT @ self._means
        self.is_ordinary = np.linalg.eigvalsh(products)[:, 0] > _LEAST_LEFT
        products[~self.is_ordinary] = identity
        self.is_ordinary &= self.dof >= _FEWEST_DOF
        self.inverse = np.linalg.inv(products)
        self.metric = projection.to_exposure @ self.inverse @ projection.to_exposure.T

    def fit(self, values: Floats) -> Fitted:
        projection, levels = self.projection, None
        products = values @ projection.basis
        if (strata := projection.strata) is not None:
            totals = group_sums(self.rows.sampling.weighted(values), strata, self._sizes.shape[1])
            products -= np.vecdot(self._means.mT, totals[:, None])
            levels = totals * self._per_weight
        coordinates = np.vecdot(self.inverse, products[:, None])
        residual = self._combined(coordinates, levels)
        np.subtract(values, residual, out=residual)
        return Fitted(
            coordinates @ projection.to_exposure.T, residual, np.vecdot(residual, residual)
        )

    def response(self, equations: Equations) -> Fitted:
        """The fit of a continuous outcome."""
        if self._response is None:
            found = self.fit(self.rows.of(equations.response))
            self._response = replace(found, slopes=found.slopes + unmediated(equations))
        return self._response

    @cached_property
    def contrasts(self) -> Floats:
        """h, as q × mediators × n."""
        return np.array([self._combined(self.inverse @ row) for row in self.projection.to_exposure])

    def _combined(self, coordinates: Floats, levels: Floats | None = None) -> Floats:
        """The basis, centred within any strata, times `coordinates`; plus the strata's `levels`."""
        values = coordinates @ self.projection.basis.T
        if (strata := self.projection.strata) is not None:
            shifts = np.vecdot(self._means, coordinates[:, None])
            shifts = -shifts if levels is None else levels - shifts
            values += self.rows.sampling.weighted(shifts.take(strata, 1))
        return self.rows.blanked(values)

    @cached_property
    def nesting_factor(self) -> Floats:
        """As `Regression.nesting_factor`, where `keeps_nesting` holds."""
        nested: Floats | int = self.projection.regression.n_nested
        if self.projection.strata is not None and self.rows.cluster_sizes is None:
            nested = (self._sizes == 1).sum(axis=1)
        return 1 - nested / (self.rows.n - 1)

    def keeps_nesting(self) -> Mask:
        """Whether the gaps surely leave the same fixed effects within clusters, and same units."""
        rows, strata = self.rows, self.projection.strata
        is_whole, sizes = rows.n == rows.shape[1], rows.cluster_sizes
        if strata is None:
            are_plain = rows.sampling.survey is not None or not self.projection.regression.n_nested
            return is_whole | are_plain
        are_large = rows.n > SMALL_STRATUM * (self._sizes > 0).sum(axis=1)
        if sizes is not None:
            are_large &= self._sizes.min(axis=1) > sizes.max()
            are_large &= rows.sampling.survey is not None or not self.projection.regression.n_nested
        return is_whole | are_large
