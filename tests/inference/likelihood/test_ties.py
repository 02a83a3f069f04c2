"""Cox models with many mediators: tied times, and the direct effect."""

from itertools import permutations

import numpy as np
import pytest

import medformula as mf
from medformula.equations import Equations, Outcome, Sampling
from medformula.equations.families import COX
from medformula.inference.pilots.likelihood import expected_information

TIME = np.array([1, 1, 1, 1, 2, 3, 3, 3, 3, 3, 4, 5, 5.0])
EVENT = np.array([1, 1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 1.0])


def exact(time=TIME, event=EVENT, **sampling):
    return COX.finer_likelihood(Outcome(event, time=time, family=COX), Sampling(**sampling))


def over_every_order(hazards):
    loss = 0.0
    for time in np.unique(TIME[EVENT == 1]):
        tied = (time == TIME) & (EVENT == 1)
        rest = hazards[(time <= TIME) & ~tied].sum()
        orders = np.array(list(permutations(hazards[tied])))
        loss -= np.log((orders / (rest + orders.cumsum(axis=1))).prod(axis=1).sum())
    return loss


@pytest.mark.parametrize("spread", [0, 1, 4, 12])
def test_the_likelihood_is_the_sum_over_every_order(spread):
    predictor = spread * np.random.default_rng(spread).normal(size=len(TIME))
    assert exact()(predictor).loss == pytest.approx(over_every_order(np.exp(predictor)), abs=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_its_working_problem_has_its_slope_and_nearly_its_curvature(patients, weighted):
    weights = patients.years.to_numpy() / 2 if weighted else None
    time, event = patients[["coarse", "event"]].to_numpy(float).T
    likelihood = exact(time, event, strata=np.arange(300) % 2, weights=weights)
    rows, at = patients[["a", "m0", "m1"]].to_numpy().T, patients.m0.to_numpy()
    local, moved = likelihood(at), [[likelihood(at + s * x) for s in (1e-4, -1e-4)] for x in rows]
    slope = [(down.loss - up.loss) / 2e-4 for up, down in moved]
    np.testing.assert_allclose(rows @ local.score, slope, rtol=1e-5)
    np.testing.assert_allclose(local.score_residuals(rows).sum(axis=1), slope, rtol=1e-5)
    curvature = [
        x @ (down.score - up.score) / 2e-4 for x, (up, down) in zip(rows, moved, strict=True)
    ]
    np.testing.assert_allclose(local.information(rows).diagonal(), curvature, rtol=0.05)
    whole = local.information(np.eye(300))
    np.testing.assert_allclose(local.times_information(rows), rows @ whole, atol=1e-10)
    np.testing.assert_allclose(local.working_weights, whole.diagonal(), atol=1e-10)


def test_the_order_of_tied_rows_does_not_matter(make, patients, warnings_of):
    first, second = (
        make("Surv(np.ceil(time), event)", data=data).fit() for data in (patients, patients[::-1])
    )
    np.testing.assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-5)
    assert "coarse" not in warnings_of(first)


def fits(count, n, p, moved, theta, direct, visits=None, **options):
    """Each fit's errors in the indirect and the direct effect, and their standard errors."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(count):
        a = 1.0 * (np.arange(n) % 2)
        factors = rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) / 2
        mediators = (
            rng.normal(size=(n, p)) + factors + np.outer(a, np.r_[moved, np.zeros(p - len(moved))])
        )
        time = rng.exponential(size=n) / np.exp(direct * a + mediators[:, : len(theta)] @ theta)
        if visits:
            time = np.ceil(visits * time / np.quantile(time, 0.9))
        model = mf.Model.from_arrays(a, mediators, np.c_[time, np.ones(n)], family="cox")
        result = model.fit(method="debiased", **options)
        errors.append([result.params[:2] - [moved[: len(theta)] @ theta, direct], result.bse[:2]])
    return np.transpose(errors, (1, 0, 2))


def test_coarse_times_do_not_turn_an_indirect_effect_into_a_direct_one(monkeypatch):
    design = 12, 300, 30, np.full(4, 2.0), np.full(4, 0.4), 0.0, 8
    assert np.abs(fits(*design)[0].mean(axis=0)).max() < 0.3
    monkeypatch.setattr(type(COX), "finer_likelihood", lambda *given: None)
    assert fits(*design)[0][:, 0].mean() < -0.6


def test_certain_events_leave_no_row_of_almost_no_weight(patients):
    predictor = 3 * patients.m0.to_numpy()
    time = np.ceil(np.random.default_rng(0).exponential(size=300) / np.exp(predictor)).clip(max=8)
    outcome, none = Outcome(1.0 * (time < 8), True, time=time, family=COX), np.empty((300, 0))
    equations = Equations(outcome, patients[["a"]].to_numpy(float), none, none)
    reduction = expected_information(equations.finer_likelihood(predictor), predictor, equations)
    singular = np.linalg.svd(reduction.apply(np.eye(300)), compute_uv=False)
    assert not ((singular > 1e-12) & (singular < 1e-3)).any()
