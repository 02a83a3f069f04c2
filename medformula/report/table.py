"""One table, as a manuscript wants it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from medformula import storage
from medformula.common.wording import listing
from medformula.errors import DataError
from medformula.files import write_atomically
from medformula.files.source import FilePath, naming
from medformula.report.formats import excel, latex
from medformula.report.formats.document import Document
from medformula.report.formats.document import Table as Rows
from medformula.report.summary import Summary

_LONG, _SHOWN = 200, 30  # rows


class Table(Summary):
    """The effects alone, from a result's `table`. It has every form that a `Summary` has."""

    def __init__(
        self, document: Document, sheets: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        super().__init__(document)
        self._sheets = dict(sheets or {})

    def as_latex(self) -> str:
        """Return one ``tabular``, for a ``table`` of your own. It needs ``booktabs``."""
        return latex.lone_tabular(self._document)

    def save(self, path: FilePath) -> None:
        """Write the table, whole or not at all.

        Parameters
        ----------
        path : path
            Its extension chooses the form: .docx, .xlsx, .tex, .html, .md or .txt.
        """
        with naming(path, "write"):
            content = self._content(Path(path).suffix.lower())
        write_atomically(path, content)

    def _content(self, extension: str) -> str | bytes:
        name = "Table" if self._sheets else "Sheet1"
        forms: dict[str, Callable[[], str | bytes]] = {
            ".docx": self._as_word,
            ".xlsx": lambda: excel.workbook({name: self._document, **self._sheets}),
            ".tex": self.as_latex,
            ".html": self.as_html,
            ".md": self.as_markdown,
            ".txt": self.as_text,
        }
        if extension not in forms:
            raise DataError(f"the extensions for a table are {listing(forms, 6)}. Choose one.")
        return forms[extension]()

    def _glimpse(self) -> Summary:
        """Thousands of rows would stall a notebook."""
        table, *rest = self._document.parts
        if not isinstance(table, Rows) or len(table.rows) <= _LONG:
            return self
        footnote = f"The first {_SHOWN} of {len(table.rows):,} rows. print() and save() give all."
        first = replace(table, rows=table.rows[:_SHOWN], footnote=footnote)
        return Summary(replace(self._document, parts=(first, *rest)))

    def __getstate__(self) -> storage.State:
        sheets = {name: frame.to_dict("list") for name, frame in self._sheets.items()}
        return super().__getstate__() | {"sheets": sheets}

    def __setstate__(self, state: storage.State) -> None:
        super().__setstate__(state)
        self._sheets = {name: pd.DataFrame(own) for name, own in state.get("sheets", {}).items()}
