import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import medformula
from medformula.solvers import homotopy, passes, updates


def test_each_helper_is_compiled_once_at_most():
    assert homotopy.kernel.signatures
    assert all(len(getattr(each, "signatures", ())) <= 1 for each in vars(updates).values())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mean", [0, 1e5])
@pytest.mark.parametrize("is_kept", [False, True])
def test_project_matches_least_squares(dtype, mean, is_kept):
    rng = np.random.default_rng(0)
    matrix = (mean + rng.normal(size=(7, 30))).astype(dtype)
    vectors = np.linalg.qr(np.c_[np.ones(30), rng.normal(size=(30, 3))])[0].T.copy()
    products, squares, out = np.empty((7, 4)), np.empty(7), np.empty((7, 30) if is_kept else (0, 0))
    passes.project(matrix, vectors, products, squares, np.empty(30), out)
    rest = matrix - matrix @ vectors.T @ vectors
    np.testing.assert_allclose(products, matrix @ vectors.T, atol=1e-8)
    np.testing.assert_allclose(squares, (rest**2).sum(axis=1))
    if is_kept:
        np.testing.assert_allclose(out, rest / rest.std(axis=1, keepdims=True), atol=1e-8)


def run(script, folder=None, **environment):
    done = subprocess.run(
        [sys.executable, "-B", "-W", "error::RuntimeWarning", "-c", script],
        capture_output=True,
        text=True,
        cwd=folder,
        env={**os.environ, **environment},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.subprocess
def test_the_cache_notices_a_change_to_a_helper(tmp_path):
    package = tmp_path / "medformula"
    shutil.copytree(Path(medformula.__file__).parent, package)
    script = """
import numpy as np
from medformula.solvers.passes import project
products = np.empty((1, 2))
project(np.ones((1, 2)), np.eye(2), products, np.empty(1), np.empty(2), np.empty((0, 0)))
print(products[0, 0])
"""
    assert float(run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))) == 1
    helpers = package / "solvers" / "updates.py"
    helpers.write_bytes(helpers.read_bytes().replace(b"return total", b"return total / 2"))
    assert float(run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))) == 0.5


@pytest.mark.subprocess
def test_every_kernel_gives_the_same_numbers_uncompiled():
    script = """
import numpy as np
from medformula.solvers import DenseColumns, nodewise, passes, projection_direction, scaled_lasso
rng = np.random.default_rng(0)
X = rng.normal(size=(20, 60))
X[:, 1], X[:, 2] = X[:, 0], 0.0
columns, y = DenseColumns(X), 3 * X[:, 0] + rng.normal(size=20)
found = [
    scaled_lasso(columns, y, 0.4).coefficients,
    projection_direction(columns, rng.normal(size=60), 0.8 ** np.arange(20)).weights,
    nodewise.Nodewise(columns, 0.3).residuals(np.arange(2, 6)),
]
for dtype in (np.float32, np.float64):
    matrix, vectors = X.T.astype(dtype, order="C"), np.linalg.qr(X[:, 3:6])[0].T.copy()
    out = [np.zeros(shape) for shape in ((60, 1), 20, (4, 5), (60, 3), 60, (60, 20))]
    passes.correlate(matrix, y[None], out[0])
    passes.combine(matrix, X[0], out[1])
    passes.gather(matrix, np.arange(4), np.arange(5), y[:4], out[2])
    passes.project(matrix[6:], vectors, out[3][6:], out[4][6:], np.empty(20), out[5][6:])
    found += out
print(*np.concatenate(found, axis=None))
"""
    compiled, plain = (
        np.array(run(script, NUMBA_DISABLE_JIT=flag).split(), float) for flag in "01"
    )
    np.testing.assert_allclose(plain, compiled, atol=1e-8)
