"""A progress bar for terminals and notebooks, which is silent in a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from medformula.common.arguments import check_choice
from medformula.common.shell import in_notebook

_PATIENCE = 0.5  # seconds of work before a bar is worth drawing
_REFRESH = 0.1
_is_within = ContextVar("is_within", default=False)


@contextmanager
def progress_bar(
    label: str, total: float = 1.0, show: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Give a function that takes how much of `total` is done.

    With `show` left as None, the bar appears only where someone is watching, and only once the
    work has taken a moment. Work that is part of a larger task leaves the bar to that.
    """
    check_choice("progress", show, (True, False, None))
    is_shown = not _is_within.get() and _is_watched() if show is None else show
    due = time.monotonic() + (0 if show else _PATIENCE)
    bar: Any = None
    with ExitStack() as stack:
        stack.callback(_is_within.reset, _is_within.set(True))

        def update(done: float) -> None:
            nonlocal bar, due
            if is_shown and (time.monotonic() >= due or (bar and done >= total)):
                bar = bar or stack.enter_context(_draw(label, total))
                bar(done)
                due = time.monotonic() + _REFRESH

        yield update


def _is_watched() -> bool:
    return in_notebook() or getattr(sys.stderr, "isatty", lambda: False)()


@contextmanager
def _draw(label: str, total: float) -> Iterator[Callable[[float], None]]:
    from rich import progress
    from rich.console import Console

    counter = progress.MofNCompleteColumn() if total > 1 else progress.TaskProgressColumn()
    console = Console(stderr=True, force_jupyter=False)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        counter,
        progress.TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        transient=console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task(label, total=total)
    if not in_notebook():
        with bar:
            yield lambda done: bar.update(task, completed=done, refresh=True)
        return

    # rich's own live display needs ipywidgets in a notebook; a display handle needs nothing.
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)

    def update(done: float) -> None:
        bar.update(task, completed=done)
        handle.update(bar.make_tasks_table(bar.tasks))

    try:
        yield update
    finally:
        handle.update(HTML(""))
