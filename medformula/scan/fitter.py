"""The fit of one set, cut down to what a scan keeps."""

from typing import NamedTuple

import numpy as np

from medformula._types import Ints
from medformula.analysis import Analysis, Request
from medformula.compiler import Compiled, Regressors, Roles
from medformula.compiler.mediators import Mediators
from medformula.errors import DataError, MedformulaError
from medformula.report.labels import with_references
from medformula.report.notes import cautions, remarks
from medformula.wording import listing


class Record(NamedTuple):
    """One set's figures, in built-in types. Checkpoints and pickles hold these fields by name."""

    failure: str = ""
    nobs: int | None = None
    n_mediators: int | None = None
    method: str = ""
    terms: tuple[str, ...] = ()
    estimates: tuple[float, ...] = ()
    std_errors: tuple[float, ...] = ()
    dof: float = np.inf
    p_value: float = np.nan
    s_A: int | None = None
    s_M: int | None = None
    cautions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


class Fitter(NamedTuple):
    """A model and the choices for its fits: all that a worker needs."""

    compiled: Compiled
    request: Request

    def contents(self) -> tuple[Mediators, Regressors, Roles]:
        """The model before any set's gaps have cost it rows."""
        return self.compiled.contents(self.request.cluster)

    def analyse(self, members: Ints) -> Analysis:
        if not len(members):
            raise DataError("None of its members is among the model's mediators.")
        return Analysis.run(self.compiled.design(members, self.request.cluster), self.request)


def fit_set(fitter: Fitter, members: Ints) -> Record:
    try:
        analysis = fitter.analyse(members)
    except (MedformulaError, np.linalg.LinAlgError) as error:
        return Record(str(error).partition("\n")[0])
    found, terms, doubts = analysis.estimate, analysis.terms, cautions(analysis)
    if analysis.design.rows_lost:
        # A set's own gaps can take away a whole level, and so change what its effects mean.
        _, usual, roles = fitter.contents()
        if moved := [
            pair for pair in analysis.design.roles.references if pair not in roles.references
        ]:
            terms = with_references(terms, moved)
            doubts.append(
                "Its rows lack the usual reference level, so its effects are against "
                f"{listing(repr(level) for _, level in moved)}."
            )
        if analysis.design.regressors.binary_outcome and not usual.binary_outcome:
            doubts.append(
                "On its rows the outcome has only two values, so its effects are risk differences, "
                "and not in the units of the other sets."
            )
    return Record(
        "",
        analysis.nobs,
        len(found.kept),
        found.method,
        terms,
        tuple(found.effects[0].tolist()),
        tuple(found.std_errors[0].tolist()),
        float(found.dof[0]),
        found.test.pvalue,
        found.n_moved,
        found.n_selected,
        tuple(doubts),
        tuple(remarks(analysis)),
    )
