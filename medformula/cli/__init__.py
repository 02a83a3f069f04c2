"""The `medformula` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from medformula.cli import commands
from medformula.cli.arguments import make_parser
from medformula.cli.messages import tell
from medformula.errors import MedformulaError

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    parser = make_parser()
    given, rest = parser.parse_known_args(arguments)
    # argparse stops collecting statements at the first option.
    if rest and (not hasattr(given, "statements") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        given.statements += rest
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: tell(f"warning: {message}")
            getattr(commands, given.command)(given)
        sys.stdout.flush()
    except (MedformulaError, MemoryError) as error:
        tell(f"error: {error}", given)
        return _BAD_INPUT
    except KeyboardInterrupt:
        resumes = getattr(given, "checkpoint", None)
        tell("stopped" + ("; the same command resumes it" if resumes else ""))
        return _INTERRUPTED
    except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return 0
