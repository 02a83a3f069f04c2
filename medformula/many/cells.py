"""The models of a grid. Each is compiled when it is needed, since few fit in memory at once."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from medformula.analysis.request import Request
from medformula.common.wording import first_line
from medformula.compiler import Compiled, compile_model
from medformula.compiler.update.dimensions import Dimensions
from medformula.errors import MedformulaError, SourceError
from medformula.many.digests import add_values, data_digest, model_digest
from medformula.many.fitter import Fitter
from medformula.many.runner import Runner
from medformula.parallel.progress import progress_bar

_KEPT = 2  # as a run moves from one cell to the next, its threads need both
_lock = threading.Lock()


@dataclass(eq=False)
class Cells:
    """All that a worker needs. A cell is known by its place in `dimensions.cells`."""

    model: Compiled
    dimensions: Dimensions
    request: Request
    is_each: bool
    """Whether the mediators are fitted one at a time."""
    _latest: dict[int, Fitter] = field(default_factory=dict, init=False)
    _earlier: Compiled | None = field(default=None, init=False)

    def __getitem__(self, cell: int) -> Fitter:
        with _lock:
            if cell not in self._latest:
                self._latest = dict(list(self._latest.items())[1 - _KEPT :])
                self._latest[cell] = self._fitter(self.dimensions.cells[cell])
            return self._latest[cell]

    def _fitter(self, labels: dict[str, Any]) -> Fitter:
        compiled = self.model
        if labels:
            source = self.dimensions.source(compiled.source, labels)
            compiled = self._earlier = compile_model(source, self._earlier or compiled)
        if self.is_each:
            return Fitter.of(compiled.learning_once(), self.request, conditional=False)
        return Fitter(compiled, self.request)

    def forget(self) -> None:
        """Free the memory of the latest cells."""
        self._latest = {}

    @property
    def order(self) -> list[int]:
        """The outcomes change fastest, since models that differ in those alone share the most."""
        shape = [len(each) for each in self.dimensions.entries.values()]
        return np.arange(np.prod(shape, dtype=int)).reshape(shape).T.ravel().tolist()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": {}, "_earlier": None}


@dataclass
class Outlined:
    """What a first look at every cell found."""

    words: dict[int, Any]
    """For each cell that can be fitted, in the order in which to do so."""
    failures: dict[int, str]
    model: str
    data: str
    """The digests, if there is a checkpoint."""


def outline(cells: Cells, describe: Callable[[int, Fitter], Any], runner: Runner) -> Outlined:
    """A cell's error is kept. It is raised only if no cell is left."""
    words, errors, seen = {}, {}, None
    model, data = hashlib.sha256(), hashlib.sha256()
    with progress_bar("Preparing", len(cells.order), runner.progress and None) as advance:
        for done, cell in enumerate(cells.order):
            advance(done)
            try:
                fitter = cells[cell]
                fitter.check()
                words[cell] = describe(cell, fitter)
            except SourceError:
                raise
            except MedformulaError as error:
                errors[cell] = error
                continue
            if runner.checkpoint is not None:
                model.update(f"{cell} {model_digest(fitter)}".encode())
                data.update(data_digest(fitter, has_values=False).encode())
                if (offered := fitter.contents()[0].widest) is not seen:
                    add_values(data, offered.values)
                    seen = offered
    if not words:
        raise errors[0]
    failures = {cell: first_line(error) for cell, error in errors.items()}
    return Outlined(words, failures, model.hexdigest(), data.hexdigest())
