"""A model for every combination of outcome, exposure, covariates and subgroup."""

import os
from functools import cached_property
from typing import Any

from medformula import storage
from medformula.common.wording import as_label, count, listing
from medformula.compiler import Compiled
from medformula.compiler.update.dimensions import GROUP, Dimensions
from medformula.errors import MedformulaError
from medformula.many.each import unpenalised
from medformula.many.runner import Runner
from medformula.report.display import Shown
from medformula.report.formats.document import Document, Facts, Monospaced
from medformula.report.summary import Summary
from medformula.results.each import EachResult
from medformula.results.grid import GridResult
from medformula.results.packing import pack_dimensions, pack_model, unpack_dimensions, unpack_model


class Grid(Shown):
    """Many models, from `Model.grid`. One that cannot be fitted says why, and stops nothing."""

    def __init__(self, model: Compiled, dimensions: Dimensions) -> None:
        self._model = model
        self._dimensions = dimensions

    def fit(
        self,
        *,
        n_jobs: int | None = -1,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> GridResult:
        """Fit all the mediators together, in each model.

        The `options` are those of `Model.fit`, and the other arguments those of `Model.each`.
        """
        if options.get("test", "auto") != "auto":
            raise MedformulaError(
                "A grid tests each exposure term apart, so it cannot use test=. For one model's "
                "joint test, see result(...).test."
            )
        runner = Runner(n_jobs, client, checkpoint, progress)
        return GridResult._of(self._model, self._dimensions, options, runner)

    def each(
        self,
        *,
        n_jobs: int | None = -1,
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> EachResult:
        """Fit each mediator alone, in each model. The arguments are those of `Model.each`."""
        runner = Runner(n_jobs, client, checkpoint, progress)
        return EachResult._of(self._model, self._dimensions, unpenalised(options), runner)

    def __len__(self) -> int:
        return len(self._dimensions.cells)

    def _shown(self) -> Summary:
        facts = tuple(
            (
                f"By {self._dimensions.by}"
                if axis == GROUP
                else f"{axis.removesuffix('s')}s".title(),
                listing(map(as_label, labels), 30),
            )
            for axis, labels in self._dimensions.entries.items()
        )
        parts = Monospaced(self._model.roles.equations, "From"), Facts(facts)
        return Summary(Document(f"A grid of {count(len(self), 'mediation model')}", parts))

    def __getstate__(self) -> storage.State:
        model = pack_model(self._model) if "_model" in vars(self) else self._stored_model
        return storage.stamp(model=model, dimensions=pack_dimensions(self._dimensions))

    def __setstate__(self, state: storage.State) -> None:
        state = storage.upgraded("grid", state)
        self._stored_model = state["model"]
        self._dimensions = unpack_dimensions(state["dimensions"])

    @cached_property
    def _model(self) -> Compiled:
        """After a pickle is opened, a file of mediators is read only when it is needed."""
        return unpack_model(self._stored_model)
