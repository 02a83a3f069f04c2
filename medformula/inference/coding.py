"""Linear algebra that gives the same answer however the exposure's columns are coded.

Recoding them turns the effects γ into Kγ for some matrix K, and hh' into Khh'K'.
"""

from typing import NamedTuple

import numpy as np

from medformula.common.arrays import Floats


class Axes(NamedTuple):
    """Loadings G as `mixing` @ `loadings`, where no recoding changes the latter but in sign."""

    mixing: Floats
    loadings: Floats


def own_axes(loadings: Floats) -> Axes:
    return Axes(np.eye(len(loadings)), loadings)


def principal_axes(loadings: Floats, metric: Floats) -> Axes:
    """The singular vectors of (hh')^(-1/2) G, where hh' is the `metric`."""
    if len(loadings) == 1 or not loadings.any():
        return own_axes(loadings)
    root = np.linalg.cholesky(metric)
    left, singular, right = np.linalg.svd(np.linalg.solve(root, loadings), full_matrices=False)
    real = singular > 1e-10 * singular[0]
    return Axes(root @ left[:, real] * singular[real], right[real])


def joint_sizes(loadings: Floats, metric: Floats) -> Floats:
    """For each mediator, the root of g'(hh')⁻¹g: its |z| over all the exposure's columns."""
    if len(loadings) == 1:
        return np.abs(loadings[0]) / np.sqrt(metric[0, 0])
    whitened = np.linalg.solve(np.linalg.cholesky(metric), loadings)
    return np.sqrt((whitened**2).sum(axis=0))


def matrix_power(matrix: Floats, power: float) -> Floats:
    """A power of a symmetric matrix, on the eigenvalues that are positive."""
    values, vectors = np.linalg.eigh(matrix)
    real = values > 1e-13 * np.abs(values).max()
    return (vectors[:, real] * values[real] ** power) @ vectors[:, real].T


def root_of(matrix: Floats, metric: Floats) -> Floats:
    """R, with RR' the positive part of `matrix`. Roots by one `metric` have matching columns."""
    if len(matrix) == 1:
        return np.sqrt(np.maximum(matrix, 0.0))
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(factor)
    return factor @ matrix_power(inverse @ matrix @ inverse.T, 0.5)


def rescaling(given: Floats, wanted: Floats, metric: Floats) -> Floats:
    """The map T nearest to no change for which T `given` T' is `wanted`."""
    if len(given) == 1:
        return np.sqrt(wanted / np.where(given > 0, given, np.inf))
    root, factor = root_of(given, metric), np.linalg.cholesky(metric)
    inverse = np.linalg.pinv(np.linalg.solve(factor, root)) @ np.linalg.inv(factor)
    return root @ matrix_power(inverse @ wanted @ inverse.T, 0.5) @ inverse
