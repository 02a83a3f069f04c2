"""The joint fit of each cell of a grid, cut down to what is kept."""

from typing import Any, NamedTuple

import numpy as np

from medformula.analysis.fitted import Analysis
from medformula.analysis.tables import share_of
from medformula.common.wording import first_line
from medformula.errors import MedformulaError, SourceError
from medformula.inference.testing.proportion import DIFFERENCE, LOG
from medformula.many.cells import Cells, Outlined
from medformula.many.checkpoint import Identity
from medformula.many.fitter import Fitter
from medformula.many.runner import Runner
from medformula.notes import Note


class Joint(NamedTuple):
    """One cell's figures, in built-in types. Checkpoints and pickles hold these fields by name."""

    failure: str = ""
    nobs: int | None = None
    n_events: int | None = None
    n_mediators: int | None = None
    method: str = ""
    terms: Any = ()
    references: Any = ()
    effects: Any = ()
    """The estimates, standard errors and degrees of freedom, as 3 × (3 effects × terms)."""
    shares: Any = ()
    """The `Share` of the effects, and that of the difference."""
    notes: tuple[Note, ...] = ()

    def stored(self) -> dict[str, Any]:
        return self._asdict() | {"notes": list(map(tuple, self.notes))}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Joint":
        return cls(**stored)._replace(notes=tuple(map(Note.restore, stored["notes"])))


def run_grid(cells: Cells, outlined: Outlined, runner: Runner) -> dict[int, Joint]:
    order = list(outlined.words)
    identity = Identity("grid", "a grid's fit()", 1, Joint.restore, outlined.model, outlined.data)
    with runner.resumed(lambda: identity):
        keys = list(map(str, order))
        found = runner.run("Fitting models", _fit_tasks, cells, order, keys, threads=True)
    return dict(zip(order, found, strict=True))


def analyse(fitter: Fitter) -> Analysis:
    return Analysis.run(fitter.compiled.design(None, fitter.request.units), fitter.request)


def _fit_tasks(cells: Cells, tasks: list[int]) -> list[Joint]:
    return [_fit(cells[cell]) for cell in tasks]


def _fit(fitter: Fitter) -> Joint:
    try:
        analysis = analyse(fitter)
        shares = share_of(analysis, LOG), share_of(analysis, DIFFERENCE)
    except SourceError:
        raise
    except (MedformulaError, np.linalg.LinAlgError) as error:
        return Joint(first_line(error))
    effects, design = analysis.estimate.effects, analysis.design
    return Joint(
        "",
        analysis.nobs,
        design.equations.outcome.n_events,
        analysis.n_mediators,
        analysis.estimate.method.name,
        analysis.terms,
        design.roles.references,
        np.array([effects.values, effects.std_errors, effects.dof]).tolist(),
        np.array(shares).tolist(),
        analysis.notes,
    )
