"""Estimates with their labels and their covariance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from medformula.common.arrays import Floats, Ints
from medformula.inference.testing.wald import critical_value

EFFECTS = ("indirect", "direct", "total")
"""The effects that every fit has."""


@dataclass(frozen=True, eq=False)
class Effects:
    """A row for each effect and exposure column."""

    names: tuple[str, ...]
    terms: Ints
    """The position of each row's exposure column."""
    values: Floats
    covariance: Floats
    dof: Floats
    """The degrees of freedom of each row's t law; infinite for the normal law."""

    @classmethod
    def stacked(cls, rows: Mapping[str, tuple[Floats, float]], covariance: Floats) -> "Effects":
        """From each effect's values over the exposure's columns, and its degrees of freedom."""
        values, dof = zip(*rows.values(), strict=True)
        q = len(values[0])
        return cls(
            tuple(name for name in rows for _ in range(q)),
            np.arange(q * len(rows)) % q,
            np.concatenate(values),
            covariance,
            np.array(dof, dtype=np.float64).repeat(q),
        )

    def of(self, *names: str, term: int | None = None) -> "Effects":
        """The rows of some effects, in the order asked for; with `term`, of that column alone."""
        rows = [
            row
            for name in names
            for row, own in enumerate(self.names)
            if own == name and term in (None, self.terms[row])
        ]
        at = np.array(rows)
        own = tuple(self.names[row] for row in rows)
        covariance = self.covariance[at[:, None], at]
        return Effects(own, self.terms[at], self.values[at], covariance, self.dof[at])

    def combined(self, contrasts: Floats) -> "Effects":
        """Each effect for other changes of the exposure: a row of `contrasts` for each."""
        parts = [self.of(name) for name in dict.fromkeys(self.names)]
        rows = {part.names[0]: (contrasts @ part.values, part.dof[0]) for part in parts}
        change = np.kron(np.eye(len(parts)), contrasts)
        return Effects.stacked(rows, change @ self.covariance @ change.T)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def margins(self, alpha: float) -> Floats:
        """Half the width of each row's 1 − α interval."""
        return critical_value(alpha, self.dof) * self.std_errors
