"""The methods written as plainly as possible, on scikit-learn and cvxpy, to test against."""

import cvxpy as cp
import numpy as np
from scipy.linalg import sqrtm
from scipy.stats import norm
from sklearn.linear_model import Lasso


def quantile_penalty(n, p):
    level, old = 0.1, 0.0
    while abs(level - old) > 0.001:
        old, level = level, (level - norm.ppf(min((level**4 + 2 * level**2) / p, 0.99))) / 2
    return level * np.sqrt(2 / n)


def scaled_lasso(X, y, tol=1e-12):
    lasso = Lasso(fit_intercept=False, tol=tol, max_iter=10**6)
    sigma, old, multiple = np.sqrt(np.mean(y**2)), 0.0, quantile_penalty(*X.shape)
    while abs(sigma - old) > 100 * tol * sigma:
        lasso.set_params(alpha=multiple * sigma).fit(X, y)
        sigma, old = np.sqrt(np.mean((y - X @ lasso.coef_) ** 2)), sigma
    return lasso.coef_.copy()


def direction(X, g, steps, exact=(), **settings):
    """w at the smallest feasible λ, found by trying the grid from its small end."""
    n, p = X.shape
    unit, w = g / np.linalg.norm(g), cp.Variable(n)
    gap = X.T @ w / n - unit
    for tolerance in np.sqrt(2.01 * np.log(p) / n) * 1.5 ** -steps[::-1]:
        limits = [side * each <= tolerance for each in (gap, unit @ gap) for side in (1, -1)]
        limits += [gap[k] == 0 for k in exact]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), limits)
        problem.solve(solver=cp.CLARABEL, **settings)
        if w.value is not None:
            return np.linalg.norm(g) * w.value
    raise AssertionError("no feasible λ")


PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def debiased(A, C, M, Y, balance=True, tau=1.0, precise=True):
    """The indirect effects, their covariance, and that of the direct effects."""
    (n, p), q = M.shape, A.shape[1]
    H = np.c_[A, C, np.ones(n)]
    inverse, d = np.linalg.pinv(H), n - H.shape[1]
    h, E, y = inverse[:q], M - H @ (inverse @ M), Y - H @ (inverse @ Y)
    scale = np.sqrt(np.mean(E**2, axis=0))
    X, G, hh = E / scale, h @ M / scale, h @ h.T

    z = np.sqrt(np.sum(G * np.linalg.solve(hh, G), axis=0) * d / n)
    z = z - np.median(z)
    T = np.argsort(-z)[: min(int(np.sqrt(d)), d // 5) if balance else 0]
    T = T[z[T] > np.sqrt(2 * np.log(p))]
    onto_T = np.linalg.pinv(X[:, T])
    theta = scaled_lasso(
        X - X[:, T] @ (onto_T @ X), y - X[:, T] @ (onto_T @ y), 1e-12 if precise else 1e-6
    )
    s = np.count_nonzero(theta)
    theta[T] = onto_T @ (y - X @ theta)
    r = y - X @ theta

    noise = r @ r / (d - len(T))
    mediated = max(y @ y / d - noise, 0)
    steps = np.arange(-10, 3.1, 0.25)
    axes = np.linalg.svd(np.linalg.inv(sqrtm(hh)) @ G, full_matrices=False)[2]
    W = np.array([direction(X, g, steps, T, **(PRECISE if precise else {})) for g in axes])
    B = axes - W @ X / n
    weights = np.where(np.isin(np.arange(p), T), 0, np.abs(theta))
    if len(T) and weights.any():
        excess = np.average(B**2, axis=1, weights=weights) / np.mean(B**2, axis=1) - 1
        B *= np.sqrt(1 + 3 * np.maximum(excess, 0))[:, None]
    W, B = G @ axes.T @ W, G @ axes.T @ B
    kappa = min(2 * s * quantile_penalty(n, p) ** 2 * noise, mediated)
    rest = noise * W @ W.T / n**2 + tau * noise * hh / 4 + kappa * B @ B.T / p
    return G @ theta + W @ r / n, mediated * hh + rest, noise * hh + rest


def published(A, C, M, Y, tau=1.0):
    (n, _), q = M.shape, A.shape[1]
    H, M, Y = (each - each.mean(axis=0) for each in (np.c_[A, C], M, Y))
    inverse, X = np.linalg.pinv(H), np.c_[H, M]
    h, theta = inverse[:q], scaled_lasso(X, Y)
    G, r = np.c_[np.zeros((q, H.shape[1])), h @ M], Y - X @ theta
    W = np.array([direction(X, g, np.arange(-10.0, 6), **PRECISE) for g in G])
    noise = r @ r / n
    mediated = max(np.mean((Y - H @ (inverse @ Y)) ** 2) - noise, 0)
    return G @ theta + W @ r / n, mediated * h @ h.T + noise * W @ W.T / n**2 + tau / n * np.eye(q)


def draw(seed, n=70, p=90, q=1):
    """Exposures, covariates, mediators and an outcome, with confounding and real mediation."""
    rng = np.random.default_rng(seed)
    C = rng.normal(size=(n, 2))
    A = (rng.normal(size=(n, q)) + 0.5 * C[:, :1] > 0).astype(float)
    beta = rng.normal(0, 0.2, (q, p))
    beta[:, :3] += [2.0, -1.5, 1.0][:p]
    M = A @ beta + C @ rng.normal(0, 0.3, (2, p)) + rng.normal(size=(n, p))
    M += 0.5 * rng.normal(size=(n, 1))
    theta = np.zeros(p)
    theta[:6] = [0.6, -0.4, 0.0, 0.9, -0.7, 0.5][:p]
    return A, C, M, A.sum(axis=1) / 2 + C @ [0.5, -0.3] + M @ theta + rng.normal(size=n)
