"""Writes a report in the form that its file's name asks for."""

from collections.abc import Callable
from dataclasses import replace

from medformula.errors import DataError, MedformulaError
from medformula.files import check_writable, write_atomically
from medformula.files.source import FilePath, naming
from medformula.report.formats import page
from medformula.report.formats.document import Article


def deliver(make: Callable[[], Article], path: FilePath | None, title: str | None) -> str | None:
    """Without a path, the HTML is returned. A report is slow to make, so errors come first."""
    if not isinstance(title, str | None):
        raise MedformulaError(f"title must be text, not {title!r}.")
    if path is not None:
        check_writable(path)
    is_word = path is not None and report_ending(path) == ".docx"
    article = make() if title is None else replace(make(), title=title)
    if path is None:
        return page.render(article)
    if is_word:
        from medformula.report.formats import word

        write_atomically(path, word.render(article))
    else:
        write_atomically(path, page.render(article))
    return None


def report_ending(path: FilePath) -> str:
    """An error if no report can have it."""
    with naming(path, "write") as file:
        if (ending := file.suffix.lower()) not in (".docx", ".html", ".htm", ""):
            raise DataError("a report is written as .docx or .html. Choose one of those endings.")
    return ending
