"""The debiased Cox fit in dense numpy, for one exposure and no tied times.

It follows docs/explanation/ratios.md, and shares no code with the package. It leaves out what only
extreme data need: the raised floor of the penalty factors, and the penalty for many covariates.
"""

import numpy as np
from numpy.linalg import pinv
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression


def cox(a, C, M, time, event, entry=None, strata=None, weights=None):
    """The indirect, direct and total log hazard ratios, and their standard errors.

    With sampling `weights` the errors are robust. Otherwise they are the model's.
    """
    n, p = M.shape
    v = np.ones(n) if weights is None else weights / weights.mean()
    strata = np.zeros(n, int) if strata is None else strata
    S = np.eye(strata.max() + 1)[strata]  # a column for each stratum
    H = np.c_[a, C]

    def least_squares(design, row_weights):
        """The rows that give the coefficients, and the matrix that gives the residuals."""
        rows = pinv(np.sqrt(row_weights)[:, None] * design) * np.sqrt(row_weights)
        return rows, np.eye(n) - design @ rows

    # The mediators: X is standardised, and G holds the exposure's effects on that scale.
    rows, residuals = least_squares(np.c_[H, np.ones(n)], v)
    scale = np.sqrt(v @ (residuals @ M) ** 2 / n)
    X = residuals @ M / scale
    G_outcome = rows[0] @ M / scale
    rows, within_strata = least_squares(np.c_[H, S] if entry is None else np.c_[H, S, entry], v)
    h = rows[0]
    G = h @ M / scale

    # The partial likelihood. The risk sets have a row for each event and a column for each subject.
    at_risk = (time >= time[event, None]) & (strata == strata[event, None])
    if entry is not None:
        at_risk &= entry < time[event, None]

    def likelihood(eta):
        """The loss, its score, and each subject's share of each risk set."""
        hazards = at_risk * v * np.exp(eta)
        shares = hazards / hazards.sum(axis=1, keepdims=True)
        loss = v[event] @ (np.log(hazards.sum(axis=1)) - eta[event])
        return loss, v * event - v[event] @ shares, shares

    def lasso(penalties):
        """Each θ is the difference of two positive parts. An infinite penalty holds it at 0."""
        k, design = H.shape[1], np.c_[H, X, -X]
        costs = np.r_[np.zeros(k), np.tile(np.nan_to_num(penalties, posinf=0), 2)]

        def objective(b):
            loss, score, _ = likelihood(design @ b)
            return loss + costs @ b, costs - score @ design

        bounds = [(None, None)] * k + [(0, 0 if np.isinf(x) else None) for x in penalties] * 2
        precise = {"ftol": 0, "gtol": 1e-9}
        b = minimize(objective, 0 * costs, jac=True, bounds=bounds, options=precise).x
        return b[0], b[k : k + p] - b[k + p :], design @ b

    def reduction(eta):
        """The exact information W and its mean ι; the weights w and the map R that stand for W."""
        shares = likelihood(eta)[2]
        W = np.diag(v[event] @ shares) - shares.T @ (v[event, None] * shares)
        known = least_squares(S, np.ones(n))[1] @ np.c_[(eta,) if entry is None else (eta, entry)]
        known = np.c_[np.ones(n), known / known.std(axis=0)]
        chance = LogisticRegression(C=10, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
        w = chance.fit(known, event).predict_proba(known)[:, 1]
        w *= v / np.where(event, v[event].mean(), v[~event].mean())
        s = w / (S @ (w @ S))
        w *= S @ (W.diagonal() @ S / ((w * (1 - s)) @ S))
        R = np.sqrt(w)[:, None] * (np.eye(n) - S @ S.T * s)
        return W, W.diagonal().mean(), w, R

    def problem(eta):
        """The exposure's contrast c, and a function that gives the direction for any loading."""
        _, iota, _, R = reduction(eta)
        rows, off_H = least_squares(R @ H, np.ones(n))
        Z = off_H @ R @ X / np.sqrt(iota)
        hat = Z @ Z.T @ np.linalg.inv(Z @ Z.T + p / 3 * np.eye(n))

        def direction(g, in_loading, support):
            """u, then ũ and its remainder. `in_loading` has each row's weight in the loading g."""
            u = (np.eye(n) - hat) @ Z @ g / (p / 3)
            own = least_squares(np.c_[H, S], np.ones(n))[1] @ in_loading / (R**2).sum(axis=0)
            if weights is not None:  # each subject is left out of its own direction
                leverage = hat.diagonal() / off_H.diagonal()
                factors = (1 - leverage.mean()) / (1 - leverage)
                u = R @ pinv(R) @ (u * factors) - np.sqrt(iota) * R @ (factors * leverage * own)
                u = off_H @ u
            moving = u + (g - u @ Z)[support] @ pinv(Z[:, support])
            if weights is not None:
                leverage = np.diag(Z[:, support] @ pinv(Z[:, support]))
                u = u - np.sqrt(iota) * R @ (leverage / (1 - leverage) * own)
            return u, moving, g - moving @ Z

        loadings = (G, h), (G_outcome + rows[0] @ R @ X, rows[0] @ R)
        return np.sqrt(iota) * rows[0], loadings, direction

    # Step 1: the penalty factors, at the fit without mediators.
    eta = lasso(np.full(p, np.inf))[2]
    _, loadings, direction = problem(eta)
    loadings = loadings[: 1 if S.shape[1] == 1 and entry is None else 2]

    def size(b):
        return np.abs(b) / np.median(np.abs(b)) * 0.6745 / np.sqrt(2 * np.log(p))

    def remainders(support):
        return np.max([size(direction(*each, support)[2]) for each in loadings], axis=0)

    z = np.max([remainders([]), *(1.15 * size(g) for g, _ in loadings)], axis=0)
    omega = np.sqrt(np.maximum(1 - z**2, 0.01))
    omega[remainders(omega < 0.1 + 1e-12) >= 0.9] = 0.1

    # Step 2: the lasso.
    level, previous = 0.1, 0.0
    while abs(level - previous) > 0.001:
        previous, level = level, (level - norm.ppf((level**4 + 2 * level**2) / p)) / 2
    lambda_0, iota = level * np.sqrt(2 / n), reduction(eta)[1]
    dispersion = 1.0 if weights is None else np.mean(likelihood(eta)[1] ** 2) / iota
    coefficient, theta, eta = lasso(n * lambda_0 * np.sqrt(iota * dispersion) * omega)
    support, f = theta != 0, X @ theta

    # Step 3: the corrections, for the indirect effect and for what the direct effect loses.
    W, iota, w, R = reduction(eta)
    _, score, shares = likelihood(eta)
    r, noise = score / np.sqrt(w * iota), dispersion / iota
    c, loadings, direction = problem(eta)
    g = np.array([loading for loading, _ in loadings])
    u, moving, b = map(np.array, zip(*(direction(*x, support) for x in loadings), strict=True))
    effects = np.array([[1, 0], [0, -1], [1, -1]])  # the three effects, from those two products
    as_direct = np.array([0, 1, 1])
    beside_X = coefficient + (g[1] - G_outcome) @ theta
    estimates = effects @ (g @ theta + u @ r) + as_direct * beside_X

    # Step 4: the variance. Each estimate's error is its row of `on_score` times the score.
    on_score = (effects @ moving + np.outer(as_direct, c)) / np.sqrt(w * iota)
    F = np.c_[H, X[:, support]]
    on_score += on_score @ (R.T @ R - W) @ F @ pinv(F.T @ W @ F) @ F.T
    regained = (1 + max(f @ score, 0) / (f @ W @ f)) ** 2
    mediated_noise = within_strata @ M @ (theta / scale)
    dof = n - H.shape[1] - S.shape[1] - (entry is not None)
    if weights is None:
        of_outcome = np.diag(on_score @ W @ on_score.T)
        of_mediators = regained * mediated_noise @ mediated_noise / dof * h @ h
        shift, chance = (moving - u) @ r, 9 * noise * np.sum((moving - u) ** 2, axis=1)
        of_outcome = (
            of_outcome + (effects @ (np.sign(shift) * (shift**2 - chance).clip(0) ** 0.5)) ** 2
        )
    else:
        apart = on_score[:, None, :] - (on_score @ shares.T)[:, :, None]  # from a risk set's mean
        parts = np.sum(apart * v[event, None] * (np.eye(n)[event] - shares), axis=1)
        of_outcome = parts**2 @ (1 - np.diag(R @ F @ pinv(R @ F))) ** -2
        of_mediators = regained * n / dof * np.sum((h * mediated_noise) ** 2)
    usual = 2 * support.sum() * lambda_0**2 * noise
    kappa = max(min(usual, regained * np.var(np.sqrt(v) * f)), noise / 2)
    ridges = noise / 4 * np.array([h @ (h / v), c @ c])
    uncorrected = np.clip(np.sum(g * b, axis=1) / np.sum(g * g, axis=1), 0, 1)
    misscaled = estimates[2] * min(support.sum() / event.sum(), 0.25)
    variances = (
        of_outcome
        + np.array([1, 0, 1]) * of_mediators
        + kappa * np.mean((effects @ b) ** 2, axis=1)
        + (effects @ np.sqrt(ridges * uncorrected)) ** 2
        + as_direct * (ridges[1] + misscaled**2)
    )
    return estimates, np.sqrt(variances)
