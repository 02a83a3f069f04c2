"""For objects that show themselves as a summary does."""

import sys
from typing import Any

from medformula.report.summary import Summary


class Shown:
    """Prints, echoes and displays as `self._shown()`."""

    def _shown(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._shown())

    def __repr__(self) -> str:
        return self._shown()._repr_for(sys._getframe().f_back)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        self._shown()._repr_pretty_(printer, cycle)

    def _repr_html_(self) -> str:
        return self._shown().as_html()

    def __rich__(self) -> Summary:
        return self._shown()
