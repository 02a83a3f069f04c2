"""The result of a sensitivity analysis."""

from typing import TYPE_CHECKING

import pandas as pd

from medformula import storage
from medformula.analysis.sensitivity import Robustness
from medformula.analysis.tables import as_ratios
from medformula.compiler import Roles
from medformula.notes import Note, said
from medformula.report.content.sensitivity import sensitivity_document
from medformula.report.display import Shown
from medformula.report.summary import Summary
from medformula.results.packing import pack_notes, unpack_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity(Shown):
    """How the indirect effect stands up to unmeasured confounding, from `Result.sensitivity`."""

    def __init__(self, found: Robustness) -> None:
        self._found = found

    def summary(self) -> Summary:
        """One page, which ends with a sentence for a paper."""
        return Summary(sensitivity_document(self._found))

    def tidy(self, *, exponentiate: bool = False) -> pd.DataFrame:
        """The indirect effect under each assumption.

        Parameters
        ----------
        exponentiate : bool, default False
            Give odds, rate or hazard ratios.

        Returns
        -------
        DataFrame
            `analysis` is "rho", "without" or "latent", and `value` the ρ, the covariate left out
            or the number of factors. Then come `term`, `estimate`, `conf_low`, `conf_high` and
            `rho`; for a covariate, that is the ρ that would move the effect as far. `warnings`
            holds those of a refit that the fit itself has not.
        """
        found = self._found
        rows = zip(found.table["analysis"], found.table["value"], strict=True)
        texts = [" ".join(map(str, found.warnings_of(*row))) for row in rows]
        return as_ratios(found.table.assign(warnings=texts), found.roles, exponentiate)

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw the indirect effect against ρ.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, in a new figure. It is returned.
        term : str, optional
            The exposure term; by default, the first.
        """
        from medformula.report import plots

        return plots.sensitivity(self._found, term, ax)

    @property
    def rho_zero(self) -> pd.Series:
        """By term, the ρ at which the indirect effect vanishes."""
        return self._found.fitted["rho_zero"].copy()

    @property
    def rho_interval(self) -> pd.Series:
        """By term, the ρ at which its interval reaches zero; 0 if it does already."""
        return self._found.fitted["rho_interval"].copy()

    @property
    def e_values(self) -> pd.DataFrame | None:
        """By term, the E-values of the ratio and of its interval; None in a linear model."""
        table = self._found.fitted.filter(like="e_value")
        return None if table.empty else table.copy()

    @property
    def notes(self) -> list[str]:
        """The fit's own warnings, and what could not be tried."""
        return said(self._found.notes)

    def _shown(self) -> Summary:
        return self.summary()

    def __getstate__(self) -> storage.State:
        found = self._found
        return storage.stamp(
            roles=storage.plain(found.roles),
            alpha=found.alpha,
            fitted=found.fitted.reset_index().to_dict("list"),
            table=found.table.to_dict("list"),
            notes=pack_notes(found.notes),
            refit_notes=[(kind, value, tuple(note)) for kind, value, note in found.refit_notes],
        )

    def __setstate__(self, state: storage.State) -> None:
        state = storage.upgraded("sensitivity", state)
        fitted, table = (
            pd.DataFrame(state["fitted"]).set_index("term"),
            pd.DataFrame(state["table"]),
        )
        roles, notes = Roles(**state["roles"]), unpack_notes(state["notes"])
        stored = state.get("refit_notes", ())
        refits = tuple((kind, value, Note.restore(note)) for kind, value, note in stored)
        self._found = Robustness(roles, state["alpha"], fitted, table, notes, refits)
