import numpy as np
import pytest


def _gaussian(rng, n, p):
    return rng.normal(size=(n, p))


def _correlated(rng, n, p):
    return 3 * rng.normal(size=(n, 2)) @ rng.normal(size=(2, p)) + rng.normal(size=(n, p))


def _duplicates(rng, n, p):
    return rng.normal(size=(n, p // 3))[:, rng.integers(p // 3, size=p)] * rng.choice([-1, 2], p)


def _collinear(rng, n, p):
    rank = min(n, p) // 3
    return rng.normal(size=(n, rank)) @ rng.normal(size=(rank, p))


def _mostly_zero(rng, n, p):
    matrix = rng.exponential(size=(n, p)) * (rng.random((n, p)) < 0.02)
    matrix[rng.integers(n, size=p), np.arange(p)] += 1
    return matrix


def _indicators(rng, n, p):
    matrix = (rng.random((n, p)) < 0.04).astype(float)
    matrix[rng.integers(n, size=p), np.arange(p)] = 1
    return matrix


def _near_copies(rng, n, p):
    return _duplicates(rng, n, p) + 10.0 ** rng.uniform(-13, -3, p) * rng.normal(size=(n, p))


DESIGNS = [_gaussian, _correlated, _duplicates, _collinear, _mostly_zero, _indicators, _near_copies]


def _standardise(matrix):
    centred = matrix - matrix.mean(axis=0)
    return centred / centred.std(axis=0)


@pytest.fixture(params=DESIGNS, ids=lambda design: design.__name__.strip("_"))
def draw(request):
    """Draws a standardised n × p matrix of each kind, well-behaved or degenerate."""
    return lambda rng, n, p: _standardise(request.param(rng, n, p))


@pytest.fixture
def metabolites(real):
    """The varying metabolites of gastrectomy, standardised, with its outcome and exposure."""
    frame = real("gastrectomy.csv.gz")
    matrix = frame.filter(like="met_").to_numpy()
    exposure = (frame["group"] == "Healthy").to_numpy(float)
    outcome = frame["bmi"].to_numpy()
    return _standardise(matrix[:, matrix.std(axis=0) > 0]), outcome - outcome.mean(), exposure
