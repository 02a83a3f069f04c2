"""The exact conditional likelihood of matched sets."""

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.equations.families.base import Local, Observed, Reduction
from medformula.equations.sampling import Sampling

_STEP = 1e-4  # of a central difference, in units of η


class MatchedSets:
    """The sets that hold both a case and a control, grouped by their numbers of each."""

    def __init__(self, observed: Observed, sampling: Sampling) -> None:
        self.observed, self.groups = observed, list[tuple[Ints, int]]()
        for rows in sampling.stratum_rows(len(observed.values)):
            cases = observed.values[rows].sum(axis=1).astype(int)
            useful = (int(number) for number in np.unique(cases) if 0 < number < rows.shape[1])
            self.groups += [(rows[cases == number], number) for number in useful]

    def at(self, predictor: Floats) -> Local:
        return _Matched(self, predictor)


class _Matched(Local):
    """W centres within each set. With several cases in one, that is Hájek's approximation.

    Only `information` is then exact.
    """

    def __init__(self, sets: MatchedSets, predictor: Floats) -> None:
        self._sets = sets
        self._predictor = predictor
        logs, values = sets.observed.shifted(predictor), sets.observed.values
        self.loss = 0.0
        self.score, self.curvature = np.zeros((2, len(logs)))
        self.strata = [rows for rows, _ in sets.groups]
        for rows, cases in sets.groups:
            normaliser, chances = _chances(logs[rows], cases)
            self.loss += float(normaliser.sum() - (logs[rows] * values[rows]).sum())
            self.score[rows] = values[rows] - chances
            size = rows.shape[1]
            variance = chances if cases == 1 else chances * (1 - chances) * size / (size - 1)
            self.curvature[rows] = np.maximum(variance, 1e-30)

    @property
    def _centring(self) -> Reduction:
        return Reduction(self)

    @property
    def working_weights(self) -> Floats:
        return self._centring.working_weights

    def times_information(self, rows: Floats) -> Floats:
        return self._centring.apply(rows) * np.sqrt(self.curvature)

    def score_residuals(self, rows: Floats) -> Floats:
        design, residual = self.newton_problem(rows)
        return design * residual

    def newton_problem(self, rows: Floats) -> tuple[Floats, Floats]:
        centring = self._centring
        return centring.apply(rows), centring.residual

    def information(self, rows: Floats) -> Floats:
        if all(cases == 1 for _, cases in self._sets.groups):
            design = self._centring.apply(rows)
            return design @ design.T

        def slope(row: Floats) -> Floats:
            step = _STEP / (np.abs(row).max() or 1.0)
            low, high = (self._sets.at(self._predictor + side * step * row) for side in (-1, 1))
            return (low.score - high.score) / (2 * step)

        matrix = rows @ np.transpose([slope(row) for row in rows])
        return (matrix + matrix.T) / 2

    def leverage(self, basis: Floats) -> Floats:
        """That of a row's whole set, spread over the set's degrees of freedom."""
        sums = self._centring.stratum_sums
        return sums(super().leverage(basis)) / np.maximum(sums(np.ones(len(basis))) - 1, 1)


def _chances(logs: Floats, cases: int) -> tuple[Floats, Floats]:
    """For sets × rows of η: each set's log normaliser, and each row's chance to be a case."""
    if cases == 1:
        normaliser = np.logaddexp.reduce(logs, axis=1)
        return normaliser, np.exp(logs - normaliser[:, None])
    # Independent trials with about the right number of cases, whose counts cannot overflow.
    n_sets, size = logs.shape
    ranked = np.sort(logs, axis=1)
    shift = ranked[:, size - cases - 1 : size - cases + 1].mean(axis=1, keepdims=True)
    shift -= np.log(cases / (size - cases)) * np.exp(-logs.std(axis=1, keepdims=True))
    log_misses = -np.logaddexp(0, logs - shift)
    hits, misses = np.exp(logs - shift + log_misses), np.exp(log_misses)

    def counts(order: range) -> Floats:
        """The law of the number of cases among the first rows in some order."""
        laws = np.zeros((size + 1, n_sets, cases + 1))
        laws[0, :, 0] = 1.0
        for done, row in enumerate(order):
            laws[done + 1] = laws[done] * misses[:, row, None]
            laws[done + 1, :, 1:] += laws[done, :, :-1] * hits[:, row, None]
        return laws

    before, after = counts(range(size)), counts(range(size - 1, -1, -1))
    others = np.einsum("isk,isk->si", before[:-1, :, :-1], after[-2::-1, :, -2::-1])
    whole = np.maximum(before[-1, :, cases], 1e-300)
    normaliser = np.log(whole) + cases * shift[:, 0] - log_misses.sum(axis=1)
    return normaliser, hits * others / whole[:, None]


def choose_cases(
    like: Floats, sampling: Sampling, logs: Floats, rng: np.random.Generator
) -> Floats:
    """As many cases in each stratum as there are in `like`, with log odds that follow `logs`."""
    values = np.zeros(len(like))
    for rows in sampling.stratum_rows(len(like)):
        cases = like[rows].sum(axis=1, keepdims=True)
        # The greatest of Gumbel draws follows the conditional logistic law exactly.
        noise = np.where(cases == 1, rng.gumbel(size=rows.shape), rng.logistic(size=rows.shape))
        values[rows] = np.argsort(np.argsort(-logs[rows] - noise, axis=1), axis=1) < cases
    return values
