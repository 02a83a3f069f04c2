"""What the compiler hands on: arrays over the rows used, their labels, and notes."""

from dataclasses import dataclass

import pandas as pd

from medformula.common.arrays import Floats, Ints
from medformula.equations import Equations
from medformula.notes import Note


@dataclass(frozen=True)
class Roles:
    """Each variable's part in the model, as text for people to read."""

    equations: tuple[str, ...]
    """The mediator equations, then the outcome equation, with covariate groups written out."""
    outcome: str
    exposures: tuple[str, ...]
    """The exposure's terms, as written."""
    references: tuple[tuple[str, str], ...]
    """(term, level) for each factor exposure that has a reference level."""
    blocks: tuple[tuple[str, str], ...]
    """(name, definition) for each mediator block."""
    mediator_covariates: tuple[str, ...]
    outcome_covariates: tuple[str, ...]


@dataclass(frozen=True)
class Design:
    """A model ready to be fitted. It holds nothing of the user's frame or scope."""

    equations: Equations
    mediators: Floats
    """n × p, finite, float64 or float32, in either memory order; nobody writes to it."""
    mediator_names: pd.Index
    mediator_blocks: Ints
    """For each mediator, the position of its block in `roles.blocks`."""
    roles: Roles
    rows_given: int
    rows_lost: tuple[tuple[str, int], ...]
    """(reason, count) in the order applied; the counts and n add up to `rows_given`."""
    notes: tuple[Note, ...]
