"""How a fit's indirect effect stands up to confounding that was not measured."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from medformula.analysis.fitted import Analysis
from medformula.analysis.pooling import refitted
from medformula.analysis.tables import effects_table
from medformula.compiler import Roles
from medformula.errors import MedformulaError
from medformula.inference.confounding import bias_at, bias_units, e_value, rho_for
from medformula.notes import Note
from medformula.notes import further as say
from medformula.parallel.progress import progress_bar

RHO, WITHOUT, LATENT = "rho", "without", "latent"
_FACTORS = (0, 1, 2, 5, 10)
_RHOS = np.arange(-19, 20) / 20
_FIGURES = ["estimate", "conf_low", "conf_high"]


@dataclass(frozen=True, eq=False)
class Robustness:
    roles: Roles
    alpha: float
    fitted: pd.DataFrame
    """By term: the effect, `rho_zero`, `rho_interval`, and for ratios the E-values."""
    table: pd.DataFrame
    """A row for each term and value of ρ, covariate left out, or number of factors."""
    notes: tuple[Note, ...]
    refit_notes: tuple[tuple[str, object, Note], ...] = ()
    """Each warning that a refit has and the fit has not, after its row's analysis and value."""

    def warnings_of(self, kind: str, value: object) -> list[Note]:
        return [note for *row, note in self.refit_notes if row == [kind, value]]


def examine(analysis: Analysis, alpha: float = 0.05, progress: bool | None = None) -> Robustness:
    if any(each.estimate.by_row is None for each in analysis.fits):
        analysis = refitted(analysis)
    design, equations = analysis.design, analysis.design.equations
    units = np.mean([bias_units(e.estimate, e.design.equations) for e in analysis.fits], axis=0)

    def indirect(own: Analysis) -> pd.DataFrame:
        return effects_table(own, alpha).query("effect == 'indirect'")[["term", *_FIGURES]]

    fitted = indirect(analysis).set_index("term")
    nearer = np.clip(0.0, fitted["conf_low"].to_numpy(), fitted["conf_high"].to_numpy())
    estimates = fitted["estimate"].to_numpy()
    fitted = fitted.assign(rho_zero=rho_for(estimates, units), rho_interval=rho_for(nearer, units))
    if design.roles.ratio:
        fitted = fitted.assign(
            e_value=e_value(estimates, equations), e_value_interval=e_value(nearer, equations)
        )
    tables = [
        pd.DataFrame(
            row[_FIGURES].to_numpy(float) - bias_at(_RHOS, unit)[:, None], columns=_FIGURES
        ).assign(analysis=RHO, value=_RHOS.astype(object), term=term, rho=_RHOS)
        for (term, row), unit in zip(fitted.iterrows(), units, strict=True)
    ]
    covariates = dict.fromkeys(term for terms in equations.covariate_terms or () for term in terms)
    trials = [
        *((WITHOUT, term, partial(refitted, analysis, without=term)) for term in covariates),
        *((LATENT, number, partial(refitted, analysis, latent=number)) for number in _FACTORS),
    ]
    if analysis.estimate.superseded:  # a refit's shift is from a fit of its own kind
        estimates = refitted(analysis).estimate.effects.of("indirect").values
    notes = [note for note in analysis.notes if note.is_caution]
    refit_notes: list[tuple[str, object, Note]] = []
    failed: dict[str, list[str]] = {}
    with progress_bar("Refitting", len(trials), progress) as advance:
        for done, (kind, value, refit) in enumerate(trials, 1):
            try:
                other = refit()
            except MedformulaError as error:
                what = f"leaving out {value}" if kind == WITHOUT else f"latent={value}"
                failed.setdefault(kind, [str(error)]).append(what)
            else:
                table, own = indirect(other), (n for n in other.notes if n.is_caution)
                refit_notes += [(kind, value, note) for note in own if note not in notes]
                rho = (
                    rho_for(table["estimate"].to_numpy() - estimates, units)
                    if kind == WITHOUT
                    else np.nan
                )
                tables.append(table.assign(analysis=kind, value=value, rho=rho))
            advance(done)
    table = pd.concat(tables, ignore_index=True)[["analysis", "value", "term", *_FIGURES, "rho"]]
    notes += [say.not_tried(tuple(what), reason) for reason, *what in failed.values()]
    return Robustness(design.roles, alpha, fitted, table, tuple(notes), tuple(refit_notes))
