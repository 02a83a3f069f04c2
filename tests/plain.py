"""The methods written as plainly as possible, on scikit-learn and cvxpy, to test against."""

import cvxpy as cp
import numpy as np
import statsmodels.api as sm
from scipy.linalg import sqrtm
from scipy.special import expit
from scipy.stats import chi2, norm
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


def direction(X, g, steps, **settings):
    """w at the smallest feasible λ, found by trying the grid from its small end."""
    n, p = X.shape
    unit, w = g / np.linalg.norm(g), cp.Variable(n)
    gap = X.T @ w / n - unit
    for tolerance in np.sqrt(2.01 * np.log(p) / n) * 1.5 ** -steps[::-1]:
        limits = [side * each <= tolerance for each in (gap, unit @ gap) for side in (1, -1)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), limits)
        problem.solve(solver=cp.CLARABEL, **settings)
        if w.value is not None:
            return np.linalg.norm(g) * w.value
    raise AssertionError("no feasible λ")


PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def ridge_direction(X, g, exact=()):
    """Step 1, by cvxpy. The remainder is orthogonal to each of the `exact` loadings."""
    u = cp.Variable(len(X))
    b = g - X.T @ u
    cost = cp.sum_squares(u) + 3 * cp.sum_squares(b) / X.shape[1]
    cp.Problem(cp.Minimize(cost), [a @ b == 0 for a in exact]).solve(solver=cp.CLARABEL, **PRECISE)
    return u.value


def moving_with(X, G, U, support):
    """ũ: how the estimates move with the outcome, if the lasso keeps its support."""
    return U + (G - U @ X)[:, support] @ np.linalg.pinv(X[:, support])


def penalty_factors(X, axes, U, moved=0.0):
    def size(B):
        z = B / np.median(np.abs(B), axis=1, keepdims=True) * 0.6745
        bound = chi2.isf(chi2.sf(2 * np.log(X.shape[1]), 1), len(B))
        return np.sqrt((z**2).sum(axis=0) / bound)

    first = np.maximum(size(axes - U @ X), moved * size(axes))
    factors = np.sqrt(np.maximum(1 - first**2, 0.01))
    if (most := factors < 0.1 + 1e-12).any():
        factors[size(axes - moving_with(X, axes, U, most) @ X) >= 0.9] = 0.1
    return factors


def standardised(A, C, M, Y):
    H = np.c_[A, C, np.ones(len(Y))]
    inverse = np.linalg.pinv(H)
    h, E, y = inverse[: A.shape[1]], M - H @ (inverse @ M), Y - H @ (inverse @ Y)
    scale = np.sqrt(np.mean(E**2, axis=0))
    return H, h, E / scale, h @ M / scale, y


def debiased(A, C, M, Y, balance=True, tau=1.0, robust=False, block=None):
    """The indirect effects, their covariance, and that of the direct effects.

    `robust` and a `block` (a mask) are for one exposure.
    """
    (n, p), (H, h, X, G, y) = M.shape, standardised(A, C, M, Y)
    d, hh = n - H.shape[1], h @ h.T
    axes = np.linalg.svd(np.linalg.inv(sqrtm(hh)) @ G, full_matrices=False)[2]
    U = np.array([ridge_direction(X, g) for g in axes])
    factors = penalty_factors(X, axes, U) if balance else np.ones(p)
    theta = scaled_lasso(X / factors, y) / factors
    S, r = theta != 0, y - X @ theta
    noise = r @ r / (d - np.sum(1 - factors[S]))
    mediated = max(y @ y / d - noise, 0)
    kappa = max(min(2 * S.sum() * quantile_penalty(n, p) ** 2 * noise, mediated), noise / 2)
    U = G @ axes.T @ U
    if block is not None:
        U = ridge_direction(X, G[0] * block, [G[0] * block, G[0] * ~block])[None]
        G, mediated = G * block, max(np.sum((X @ (theta * block) + r) ** 2) / d - noise, 0)
    W = moving_with(X, G, U, S)
    B = G - W @ X
    refit = np.linalg.solve(G @ axes.T, W - U)  # on the axes
    shift, chance = refit @ r, 9 * noise * np.sum(refit**2, axis=1)
    excess = G @ axes.T @ (np.sign(shift) * np.maximum(shift**2 - chance, 0) ** 0.5)
    allowances = tau * noise * hh / 4 + kappa * B @ B.T / p + np.outer(excess, excess)
    if not robust:
        rest = noise * W @ W.T + allowances
        return G @ theta + U @ r, mediated * hh + rest, noise * hh + rest
    leverage = sm.OLS(y, np.c_[H, X[:, S]]).fit().get_influence().hat_matrix_diag
    indirect, direct = (np.sum((each * r) ** 2 / (1 - leverage)) for each in (W, h - W))
    through = np.sum((h * y) ** 2) * n / d - np.sum((h * r) ** 2) * n * noise / (r @ r)
    return G @ theta + U @ r, indirect + max(through, 0) + allowances, direct + allowances


def logistic(A, C, M, Y):
    """For one exposure: the indirect and the direct effect, and their variances."""
    (n, p), (H, h, X, G, _) = M.shape, standardised(A, C, M, Y)

    def working(chances):
        """The least-squares problem at some fitted chances."""
        weights = chances * (1 - chances)
        roots = np.sqrt(weights / weights.mean())[:, None]
        inverse = np.linalg.pinv(roots * H)
        residual = (Y - chances) / roots[:, 0] / weights.mean()
        overlap = inverse @ (roots * X)
        return roots * X - roots * H @ overlap, residual, inverse[:1], overlap[:1], weights.mean()

    Z, _, _, _, information = working(sm.Logit(Y, H).fit(disp=False).predict())
    factors = penalty_factors(Z, G, ridge_direction(Z, G[0])[None], moved=1.15)
    free, theta = cp.Variable(H.shape[1]), cp.Variable(p)
    eta, penalty = H @ free + X @ theta, n * quantile_penalty(n, p) * np.sqrt(information)
    cost = cp.sum(cp.logistic(eta)) - Y @ eta + penalty * factors @ cp.abs(theta)
    cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL, **PRECISE)
    theta, chances = np.where(np.abs(theta.value) > 1e-6, theta.value, 0), expit(eta.value)
    (Z, r, c, overlap, information), S, f = working(chances), theta != 0, X @ theta

    noise = 1 / information
    regained = (1 + f @ (Y - chances) / (f**2 @ (chances * (1 - chances)))) ** 2
    usual = 2 * S.sum() * quantile_penalty(n, p) ** 2 * noise
    kappa = max(min(usual, regained * f.var()), noise / 2)

    def product(loading, own, contrast):
        U = ridge_direction(Z, loading[0])[None]
        W = moving_with(Z, loading, U, S)
        B = loading - W @ Z
        uncorrected = np.clip(np.sum(loading * B) / np.sum(loading**2), 0, 1)
        variance = noise * np.sum((W - own) ** 2) + uncorrected * noise * np.sum(contrast**2) / 4
        return (loading @ theta + U @ r).item(), variance + kappa * np.mean(B**2)

    (indirect, of_indirect), (removed, of_direct) = product(G, 0, h), product(G + overlap, c, c)
    direct = free.value[0] + (overlap @ theta).item() - removed
    of_indirect += regained * f @ f / (n - H.shape[1]) * np.sum(h**2)
    of_direct += noise * np.sum(c**2) / 4
    of_direct += ((indirect + direct) * min(S.sum() / min(Y.sum(), n - Y.sum()), 0.25)) ** 2
    return [indirect, direct], [of_indirect, of_direct]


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
