"""Finds covariates that were computed from the exposure or a mediator before they came here."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from medformula.common.arrays import Floats
from medformula.compiler.data.variable import Variable
from medformula.notes import Note
from medformula.notes import doubts as say

_GLANCE = 200
_FEWEST = 5  # rows away from a covariate's commonest value, without which chance makes patterns
_MOST_COVARIATES, _MOST_LEVELS = 30, 10
_FEW_MEDIATORS = 5  # more are tried only in products with the exposure
_ROUNDING = 1e-3  # the share of a product's variance that rounding it may leave unexplained


class Column(NamedTuple):
    name: str
    values: Floats
    is_number: bool = True

    @classmethod
    def of(cls, variable: Variable) -> "Column":
        return cls(variable.name, variable.ordinals, variable.is_number)


def derived_covariates(
    exposures: list[Column], covariates: list[Column], mediators: list[Column], crossed: str | None
) -> Iterator[Note]:
    """`crossed` is the exposure's interaction with the mediators, if that can be fitted."""
    few = mediators if len(mediators) <= _FEW_MEDIATORS else []

    found = {
        covariate.name: (source.name, "")
        for source, covariate in product((*exposures, *few), covariates)
        if source.is_number and _follows(covariate, source.values)
    }
    levels = [level for each in exposures for level in _indicators(each)]
    partners = [each for each in covariates[:_MOST_COVARIATES] if each.is_number or _is_pair(each)]
    pairs = [*product(levels, (*mediators, *partners)), *product(few, partners)]
    for covariate, first, second in _products([c for c in partners if c.is_number], pairs):
        found[covariate] = first, second
    of_mediators = {each.name for each in mediators}
    for covariate, (first, second) in found.items():
        if second in of_mediators:
            yield say.function_of_mediator(covariate, second, crossed)
        elif first in of_mediators:
            yield say.function_of_mediator(covariate, first, None)
        else:
            yield say.function_of_exposure(covariate, first)


def _is_pair(labels: Column) -> bool:
    return bool(np.ptp(labels.values) == 1)


def _indicators(column: Column) -> list[Column]:
    if column.is_number or _is_pair(column):
        return [column]
    levels = np.unique(column.values)[:_MOST_LEVELS]
    return [Column(column.name, 1.0 * (column.values == level)) for level in levels]


def _follows(covariate: Column, source: Floats) -> bool:
    """Whether a covariate is a smooth or stepped function of a graded source."""
    values = covariate.values
    for stop in (_GLANCE // 5, None):
        order = np.argsort(source[:stop], kind="stable")
        along = values[order] if covariate.is_number else pd.factorize(values[order])[0]
        steps, ordered = along[1:] - along[:-1], source[order]
        moves = np.sign(steps[steps != 0])
        if (
            np.count_nonzero(moves[1:] != moves[:-1]) > 3
            or steps[ordered[1:] == ordered[:-1]].any()
        ):
            return False
    return len(np.unique(source)) > 2 and _varies(values, _FEWEST + 2 * (len(moves) > 2))


def _varies(values: Floats, rows: int) -> bool:
    _, sizes = np.unique(values, return_counts=True)
    return len(values) >= 20 and len(values) - int(sizes.max()) >= rows


def _products(
    targets: list[Column], pairs: list[tuple[Column, Column]]
) -> Iterator[tuple[str, str, str]]:
    """The names of each target that is a pair's product, centred or not, and of that pair."""
    if not targets or not pairs:
        return
    glance = slice(None, None, 1 + len(targets[0].values) // _GLANCE)
    for at, own in np.argwhere(_are_products(targets, pairs, glance)).tolist():
        target, (first, second) = targets[own], pairs[at]
        is_product = (
            second is not target and _are_products([target], [pairs[at]], slice(None)).all()
        )
        if is_product and _varies(target.values, 2 * _FEWEST):
            yield target.name, first.name, second.name


def _are_products(
    targets: list[Column], pairs: list[tuple[Column, Column]], rows: slice
) -> np.ndarray:
    """Pairs × targets: whether x, z and xz explain all of the target, and x and z alone do not."""
    factors = _unit(np.array([[each.values[rows] for each in pair] for pair in pairs], np.float64))
    terms = np.concatenate((factors, _unit(factors[:, :1] * factors[:, 1:])), axis=1)
    along = terms @ _unit(np.array([each.values[rows] for each in targets])).T
    inverse = np.linalg.inv(terms @ terms.mT + 1e-9 * np.eye(3))
    slopes = inverse @ along
    left = 1 - (slopes * along).sum(axis=1)
    return (left < _ROUNDING) & (slopes[:, 2] ** 2 / inverse[:, 2, 2:] > 10 * left + 1e-6)


def _unit(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    centred /= np.maximum(np.abs(centred).max(axis=-1, keepdims=True), 1e-300)  # against overflow
    return centred / np.maximum(np.sqrt(np.vecdot(centred, centred)), 1e-300)[..., None]
