"""The default: a ridge direction, and a lasso that is lenient where that corrects least."""

from functools import partial

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference import tuning
from medformula.inference.fit.design_effect import design_effect
from medformula.inference.fit.direction import RidgeDirections
from medformula.inference.fit.pilot import fit_pilot, least_factor, penalty_factors, penalty_level
from medformula.inference.fit.published import tolerances
from medformula.inference.fit.standardise import Standardised
from medformula.inference.fit.working import Loading, Problem, Working, unmediated
from medformula.inference.methods import DEBIASED
from medformula.inference.options import Options
from medformula.inference.variance.allowances import bias_variance
from medformula.solvers.columns import Divided

_SUSPECTS = 50
_NEARLY_COLLINEAR = 1e-4  # a share of a column's sum of squares


def debiased(
    mediators: Standardised,
    options: Options,
    loading: Loading | None = None,
    effect: float | None = None,
) -> Working:
    """For a linear outcome. The `loading` and the design `effect` are its own, unless given."""
    equations, problem = mediators.equations, Problem.linear(mediators)
    response, dof = equations.response, equations.for_outcome.dof
    effect = effect or design_effect(mediators)
    directions = RidgeDirections(problem, options)
    lenience = Lenience(problem, directions, options, dof / effect, dof / effect, loading)
    factors = lenience.factors
    pilot = fit_pilot(Divided(mediators, factors), response, options.pilot, dof / effect)
    for _ in range(tuning.X.get("again", 0)):
        if not lenience.widen(pilot.support):
            break
        pilot = fit_pilot(Divided(mediators, factors), response, options.pilot, dof / effect)
    # What escapes the penalty takes up noise, as it would in least squares.
    unpenalised = np.sum(1 - factors[pilot.support]) * pilot.rank / max(len(pilot.support), 1)
    noise_variance = pilot.noise_sum / max(dof - unpenalised * tuning.X.get("spent", 1), 1)
    mediated = float(response @ response) / dof - noise_variance
    return Working(
        DEBIASED,
        options,
        problem,
        pilot.coefficients / factors,
        pilot.residual,
        noise_variance,
        partial(directions.given, pilot.support),
        pilot.n_selected,
        unmediated(equations),
        design_effect=effect,
        bias_variance=bias_variance(pilot.rank * effect, mediators.shape, noise_variance, mediated),
        lenient=lenience.most_lenient,
        is_unidentified=lenience.is_unidentified,
    )


class Lenience:
    """The penalty factors ω, from what the directions leave of the effects' loadings."""

    def __init__(
        self,
        problem: Problem,
        directions: RidgeDirections,
        options: Options,
        dof: float,
        room: float,
        loading: Loading | None = None,
    ) -> None:
        n, p = problem.columns.shape
        if loading:
            loadings = [loading]
        elif problem.mediators.equations.sampling.case_control:
            loadings = [problem.direct]
        elif problem.has_one_loading or not tuning.X["both"]:
            loadings = [problem.indirect]
        else:
            loadings = [problem.indirect, problem.direct]
        self.factors = np.ones(p)
        self._directions, self._loadings = directions, loadings
        self.most_lenient: Ints = np.empty(0, np.intp)
        self.is_unidentified = _is_unidentified(problem, loadings[0].on_axes().values)
        if options.balance:
            factors = np.min([penalty_factors(directions.remainders(e)) for e in loadings], axis=0)
            floor = least_factor(
                factors, penalty_level(n, p, dof) * np.sqrt(min(n, dof / 0.9)), room
            )
            self.factors = np.maximum(factors, floor)
            self.most_lenient = np.flatnonzero(factors <= floor)
            self._floor = floor
            for _ in range(tuning.X.get("pre", 0)):
                if not self.widen(np.flatnonzero(self.factors <= max(floor, tuning.X.get("t", 0)))):
                    break

    def widen(self, support):
        left = [self._directions.given(support, e.on_axes(), ()).remainder for e in self._loadings]
        new = np.min([penalty_factors(each / tuning.X.get("m", 1), each) for each in left], axis=0)
        if tuning.X.get("soft"):
            np.minimum(self.factors, np.maximum(new, self._floor), out=self.factors)
            return True
        new = (new <= self._floor) & (self.factors > self._floor)
        self.factors[new] = self._floor
        tuning.X["hit"] = tuning.X.get("hit", 0) + new.sum()
        return new.any()


def _is_unidentified(problem: Problem, axes: Floats) -> bool:
    """Whether some of the most moved mediators combine to the exposure.

    That combination has no residual, so its part of the loading is beyond any direction's reach.
    """
    (n, p), rank = problem.columns.shape, problem.columns.rank
    count = max(min(_SUSPECTS, p, rank // 2), 1)
    suspects = np.argpartition((axes**2).sum(axis=0), -count)[-count:]
    rows = problem.columns.take(suspects)
    products = rows @ rows.T / (_NEARLY_COLLINEAR * n) + np.eye(count)
    beyond = np.linalg.solve(products, axes[:, suspects].T)
    usual = tolerances(n, max(p, 2), np.ones(1))[0]
    return bool(max(np.abs(beyond).max(), (beyond**2).sum(axis=0).max()) > usual)
