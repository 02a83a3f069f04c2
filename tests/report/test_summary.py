import io
import os
import pickle
import subprocess
import sys

import pytest
from rich.console import Console

from medformula.report.summary import Summary

SETUP = (
    "from medformula.report.formats.document import *; "
    "from medformula.report.summary import Summary; "
    "s = Summary(Document('The β fit', (Paragraph('[red]:smile:', 'Effects'),)))"
)
COLOURED = "\x1b[1;36mEffects"
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def environment(**changes):
    unset = ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "PYTHONSTARTUP")
    kept = {name: value for name, value in os.environ.items() if name not in unset}
    return kept | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"} | changes


def run(arguments, typed, terminal=True, **changes):
    """Return what Python writes, to a terminal or a pipe, when a line is typed at its prompt."""
    options = {"input": f"{typed}\n".encode(), "env": environment(**changes), "timeout": 120}
    command = [sys.executable, *arguments]
    if not terminal:
        return subprocess.check_output(command, **options).decode()
    reader, writer = os.openpty()
    try:
        subprocess.run(command, stdout=writer, check=True, **options)
        os.write(writer, b"\0")
        output = b""
        while not output.endswith(b"\0"):
            output += os.read(reader, 4096)
        return output.decode()
    finally:
        os.close(reader)
        os.close(writer)


@pytest.mark.subprocess
@needs_pty
def test_a_terminal_gets_colour_from_the_echo_and_show_only():
    typed = "s\nprint('@')\ns.show()\nprint('@')\nprint(s)\nprint(repr(s))\nprint(f'{s!r}')"
    echoed, shown, printed = run(["-i", "-c", SETUP], typed).split("@")
    assert COLOURED in echoed
    assert COLOURED in shown
    assert "\x1b" not in printed
    assert printed.count("[red]:smile:") == 3


@pytest.mark.subprocess
@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"NO_COLOR": "1"}, marks=needs_pty),
        {"terminal": False, "FORCE_COLOR": "1"},
    ],
    ids=["NO_COLOR", "pipe"],
)
def test_no_escape_codes(options):
    output = run(["-i", "-c", SETUP], "s\ns.show()", **options)
    assert output.count("The β fit") == 2
    assert "\x1b" not in output


@pytest.mark.subprocess
@pytest.mark.parametrize("terminal", [False, pytest.param(True, marks=needs_pty)])
def test_a_narrow_encoding_does_not_crash(terminal):
    output = run(["-i", "-c", SETUP], "s\ns.show()\nprint(s)", terminal, PYTHONIOENCODING="cp1252")
    assert output.count("The beta fit") == 3


@pytest.mark.subprocess
@needs_pty
def test_ipython_echoes_in_colour(tmp_path):
    pytest.importorskip("IPython")
    assert COLOURED in run(["-m", "IPython", "-c", f"{SETUP}; s"], "", IPYTHONDIR=str(tmp_path))


def test_a_notebook_gets_html_and_plain_text(fit):
    formatters = pytest.importorskip("IPython.core.formatters")
    summary = Summary(fit)
    bundle, _ = formatters.DisplayFormatter().format(summary)
    assert bundle == {"text/plain": str(summary), "text/html": summary.as_html()}


def test_rich_prints_it_within_the_console(fit):
    console = Console(file=io.StringIO(), width=60, color_system=None, legacy_windows=False)
    console.print(Summary(fit))
    plain = console.file.getvalue().translate(str.maketrans("━─", "=-"))
    assert plain == Summary(fit).as_text(width=60) + "\n"


def test_it_pickles(fit):
    assert pickle.loads(pickle.dumps(Summary(fit))).as_text() == Summary(fit).as_text()


@pytest.mark.subprocess
def test_rich_is_imported_when_first_needed():
    code = f"{SETUP}; import sys; s.as_html(); print('rich' in sys.modules)"
    assert run(["-c", code], "", terminal=False).strip() == "False"
