"""The object that shows a document in the form that suits where it is shown."""

from __future__ import annotations

import dis
import os
import sys
from collections.abc import Iterator
from importlib import import_module
from types import FrameType
from typing import TYPE_CHECKING, Any, get_args

from medformula import storage
from medformula.common.arguments import check_count, is_encoding
from medformula.common.shell import in_notebook, ipython
from medformula.errors import MedformulaError
from medformula.report.formats import html, latex, markdown
from medformula.report.formats.document import Article, Document, Part

if TYPE_CHECKING:
    from rich.console import Console, ConsoleOptions
    from rich.text import Text


_PARTS = {kind.__name__: kind for kind in get_args(Part)}


class Summary:
    """A report that shows itself.

    It is coloured when echoed at a Python or IPython prompt, HTML in a notebook, and plain text
    under `print`, in a pipe, or where ``NO_COLOR`` is set. Characters that the standard output
    cannot encode are spelled out, ``β`` as ``beta``.

    It comes from the `summary` method of a result, and it pickles.
    """

    def __init__(self, document: Document) -> None:
        self._document = document

    def as_text(self, width: int = 80, encoding: str = "utf-8") -> str:
        """Return the report as plain text.

        Parameters
        ----------
        width : int, default 80
            The columns to fit in, from 24 up. Names wrap and wide tables are split; numbers
            stay whole.
        encoding : str, default "utf-8"
            The encoding that the text will be written in. Characters it lacks are spelled out.

        Returns
        -------
        str
            Lines without escape codes.
        """
        from medformula.report.formats import text

        check_count("width", width, least=0, most=10**6)
        if not is_encoding(encoding):
            raise MedformulaError(f"encoding must name one, such as 'utf-8', not {encoding!r}.")
        return text.render(self._document, width, encoding)

    def as_html(self) -> str:
        """Return the report as HTML.

        Returns
        -------
        str
            One element with its own scoped style, which takes its text colour from the page.
        """
        return html.render(self._document)

    def as_latex(self) -> str:
        """Return the report as LaTeX.

        Returns
        -------
        str
            A fragment for a document that loads ``booktabs``. A character that pdflatex cannot
            set appears as its code point, such as ``[U+4E2D]``.
        """
        return latex.render(self._document)

    def as_markdown(self) -> str:
        """Return the report as Markdown.

        Returns
        -------
        str
            GitHub-flavoured Markdown.
        """
        return markdown.render(self._document)

    def _as_word(self) -> bytes:
        from medformula.report.formats import word

        return word.render(Article(self._document.title, {"": self._document.parts}))

    def show(self) -> None:
        """Display the report now: as HTML in a notebook, in colour in a terminal, else as text."""
        if in_notebook():
            import_module("IPython.display").display(self)
        else:
            print(self._for_stdout())

    def __getstate__(self) -> storage.State:
        parts = [(type(part).__name__, storage.plain(part)) for part in self._document.parts]
        return storage.stamp(title=self._document.title, parts=parts)

    def __setstate__(self, state: storage.State) -> None:
        state = storage.upgraded("document", state)
        parts = (_PARTS[kind](**values) for kind, values in state["parts"])
        self._document = Document(state["title"], tuple(parts))

    def __str__(self) -> str:
        return self.as_text(encoding=getattr(sys.stdout, "encoding", None) or "utf-8")

    def __repr__(self) -> str:
        return self._repr_for(sys._getframe().f_back)

    def _repr_for(self, caller: FrameType | None) -> str:
        # Python's prompt has no hook but repr(), whose other callers must not get escape codes.
        shown = self._glimpse()
        return shown._for_stdout() if _is_echoing(caller) else str(shown)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        at_prompt = type(ipython()).__name__ == "TerminalInteractiveShell"
        shown = self._glimpse()
        printer.text(shown._for_stdout() if at_prompt else str(shown))

    def _repr_html_(self) -> str:
        return self._glimpse().as_html()

    def _glimpse(self) -> Summary:
        """What a prompt or a notebook echoes."""
        return self

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        from medformula.report.formats import terminal, text

        document = text.encodable(self._document, options.encoding)
        width = min(options.max_width, terminal.WIDTH)
        yield from terminal.lines(document, width, "=-" if options.ascii_only else "━─")

    def _for_stdout(self) -> str:
        """The report in colour if the standard output is a terminal that wants it, else plain."""
        from rich.console import Console

        # Asked directly, since rich takes a pipe for a terminal when FORCE_COLOR is set.
        is_terminal = getattr(sys.stdout, "isatty", lambda: False)()
        if not is_terminal or os.environ.get("NO_COLOR"):
            return str(self)
        console = Console(force_jupyter=False)
        # IDLE's shell claims to be a terminal, but prints escape codes as they are.
        if console.legacy_windows or not console.is_terminal:
            return str(self)
        with console.capture() as capture:
            console.print(self, crop=False)
        return capture.get().rstrip("\n")


def _is_echoing(frame: FrameType | None) -> bool:
    """Tell whether a frame is at the instruction by which a prompt prints an expression."""
    if frame is None or frame.f_code.co_name != "<module>":
        return False
    return any(
        # The first is Python 3.11's name for it.
        step.opname == "PRINT_EXPR" or step.argrepr == "INTRINSIC_PRINT"
        for step in dis.get_instructions(frame.f_code)
        if step.offset == frame.f_lasti
    )
