import numpy as np
import pandas as pd
import pytest

import medformula as mf

N, P = 40_000, 60
FIVE = np.arange(1, 6)
STEP = 0.1 * np.sqrt(2 * np.log(P) / N)


def recover(**design):
    """β, θ, the direct effects, the covariance of E and the truth, by least squares."""
    data, truth = mf.simulate(N, P, **design)
    A, M = data.filter(like="A").to_numpy(), data.filter(like="M").to_numpy()
    beta = np.linalg.lstsq(A, M)[0]
    both = np.linalg.lstsq(np.c_[A, M], data["Y"])[0]
    return beta, both[-P:], both[:-P], np.cov((M - A @ beta).T), truth


def padded(*runs):
    values = np.concatenate(runs)
    return np.r_[values, np.zeros(P - len(values))]


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"theta": "zero"}, padded([])),
        ({"theta": "hard"}, padded(0.2 * FIVE)),
        ({"theta": "capped"}, padded(0.2 * FIVE, np.zeros(5), np.full(7, STEP))),
        ({"theta": "decaying"}, padded(0.2 * FIVE, np.zeros(5), np.arange(6, 56) ** -1.5)),
        ({"theta": "hard", "c2": 0.5}, padded(0.15 * FIVE)),
        ({"theta": "capped", "c1": 1}, padded(0.3 * FIVE, np.full(7, STEP))),
        ({"theta": "decaying", "c2": 2}, 2 * padded(0.3 * FIVE, np.arange(6, 61) ** -1.5)),
    ],
)
def test_theta(design, expected):
    # Every weight shows in the true effect when β is a known vector.
    probe = np.sqrt(np.arange(1, P + 1))
    _, theta, _, _, truth = recover(beta=probe, **design)
    assert truth["indirect", "A"] == pytest.approx(probe @ expected)
    np.testing.assert_allclose(theta, expected, atol=0.03)


def test_beta_and_covariance():
    beta, _, direct, covariance, truth = recover(q=3, exposure="gaussian")
    np.testing.assert_allclose(np.sort(beta[:, 5:10]), [0.2 * FIVE] * 3, atol=0.05)
    np.testing.assert_allclose(np.delete(beta, range(5, 10), axis=1), 0, atol=0.05)
    np.testing.assert_allclose(covariance[10, 10:13], [1, 0.5, 0.25], atol=0.03)
    np.testing.assert_allclose(direct, 0.3, atol=0.06)
    assert list(truth) == [0] * 3 + [0.3] * 6

    beta, _, direct, covariance, _ = recover(beta="dense", covariance="cs")
    np.testing.assert_allclose(beta[0], padded(np.zeros(5), np.full(25, 0.2)), atol=0.08)
    np.testing.assert_allclose(covariance[0, :2], [8, 6.4], atol=0.25)

    beta, _, _, _, truth = recover(c1=2)
    np.testing.assert_allclose(beta[0, :5], 0.6 * FIVE, atol=0.04)
    assert beta[0, 5:].std() == pytest.approx(0.2, abs=0.06)
    assert truth["indirect", "A"] == pytest.approx(0.6 * 0.3 * 55)


def test_it_is_seeded_and_lines_up_with_a_result():
    data, truth = mf.simulate(50, q=2, seed=3)
    pd.testing.assert_frame_equal(mf.simulate(50, q=2, seed=3).data, data)
    assert not mf.simulate(50, q=2, seed=4).data.equals(data)
    lines = "M = starts_with('M'); M ~ A1 + A2; Y ~ A1 + A2 + M"
    result = mf.Model(lines, data=data, exposure=["A1", "A2"]).fit()
    assert result.params.index.equals(truth.index)


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"theta": "soft"}, {"beta": [1, 2]}, {"c1": "1"}, {"seed": -1}]
)
def test_bad_input(options):
    with pytest.raises(mf.MedformulaError, match=f"{next(iter(options))} must be"):
        mf.simulate(**options)
