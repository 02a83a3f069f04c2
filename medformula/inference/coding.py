"""Linear algebra that gives the same answer however the exposure's columns are coded.

Recoding them turns the effects γ into Kγ for some matrix K, and hh' into Khh'K'.
"""

import numpy as np

from medformula.common.arrays import Floats


def principal_axes(loadings: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The maps from G to the singular vectors of root⁻¹G, and back. `root` is one of hh'."""
    if len(loadings) == 1 or not loadings.any():
        length = np.linalg.norm(loadings) or 1.0
        return np.eye(len(loadings)) / length, np.eye(len(loadings)) * length
    whitening = np.linalg.inv(root)
    left, singular, _ = np.linalg.svd(whitening @ loadings, full_matrices=False)
    real = singular > 1e-10 * singular[0]
    left, singular = left[:, real], singular[real]
    return (left / singular).T @ whitening, root @ (left * singular)


def joint_sizes(loadings: Floats, metric: Floats) -> Floats:
    """For each mediator, the root of g'(hh')⁻¹g: its |z| over all the exposure's columns."""
    whitened = np.linalg.inv(np.linalg.cholesky(metric)) @ loadings
    return np.sqrt(np.einsum("ij,ij->j", whitened, whitened))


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
