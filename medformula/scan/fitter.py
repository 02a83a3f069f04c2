"""The fit of one set, cut down to what a scan keeps."""

from typing import NamedTuple

import numpy as np

from medformula._types import Ints
from medformula.analysis import Analysis, Request
from medformula.compiler import Compiled
from medformula.errors import DataError, MedformulaError
from medformula.report.notes import cautions, remarks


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

    def analyse(self, members: Ints) -> Analysis:
        if not len(members):
            raise DataError("None of its members is among the model's mediators.")
        return Analysis.run(self.compiled.design(members, self.request.cluster), self.request)


def fit_set(fitter: Fitter, members: Ints) -> Record:
    try:
        analysis = fitter.analyse(members)
    except (MedformulaError, np.linalg.LinAlgError) as error:
        return Record(str(error))
    found = analysis.estimate
    return Record(
        "",
        analysis.nobs,
        len(found.kept),
        found.method,
        analysis.terms,
        tuple(found.effects[0].tolist()),
        tuple(found.std_errors[0].tolist()),
        float(found.dof[0]),
        found.test.pvalue,
        found.n_moved,
        found.n_selected,
        tuple(cautions(analysis)),
        tuple(remarks(analysis)),
    )
