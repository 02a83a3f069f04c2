"""Writes a report in the form that its file's name asks for."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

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
        check_report_path(path)
    article = make() if title is None else replace(make(), title=title)
    if path is None:
        return page.render(article)
    write_atomically(path, render(article, path))
    return None


def check_report_path(path: FilePath) -> None:
    check_writable(path)
    with naming(path, "write") as file:
        if file.suffix.lower() not in (".docx", ".html", ".htm", ""):
            raise DataError("a report is written as .docx or .html. Choose one of those endings.")


def render(article: Article, path: FilePath | None) -> str | bytes:
    if Path(path or "").suffix.lower() != ".docx":
        return page.render(article)
    from medformula.report.formats import word

    return word.render(article)
