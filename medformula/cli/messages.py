"""Messages in the command line's own words: flags, and no Python."""

import re
import sys
from argparse import Namespace

from medformula.cli.arguments import FILES, FITTING, MODELLING, READING, RESAMPLING, SCANNING

_BOTH = re.compile(r"\b\w+=(?:'[^']*'|\S*) \((--[\w-]+(?: '[^']*'| [^\s)]+)?)\)")
_OTHERS = ("mapping", "exponentiate", "digits", "outcomes", "exposures", "covariates", "by")
_FLAGS = "|".join((*FITTING, *MODELLING, *READING, *RESAMPLING, *SCANNING, *_OTHERS))
_KEYWORD = re.compile(rf"(?<![\w'-])({_FLAGS})=(?!=)('[^']*'|[\w.]*\w)?")
_PYTHON = (
    (r"\b(bootstrap|marginal)\(\)", r"--\1"),
    (r"\blazy=True", "--lazy"),
    (r"\bby_block\(\)", "--by-block"),
    (r"\beach\(\) \(medformula each\)", "each()"),
    (r"\b(calibrate|each)\(\)", r"medformula \1"),
    (r"\bnote column of tidy\(\)", "note column of the csv or xlsx"),
    (r" If the rows are in the same order already, pass [^.]*\.to_numpy\(\)\.", ""),
    (r"Index both by subject[:,] [^.]*\.set_index\([^)]*\)\.", "Give both files the same ids."),
    (r" \(pandas\.\w+\)| or a scikit-learn imputer| or name it in text_columns= in Python", ""),
    (r" convert it with pandas\.to_numeric\([^)]*\),", ""),
)


def tell(message: str, given: Namespace | None = None) -> None:
    for pattern, words in _PYTHON:
        message = re.sub(pattern, words, message)
    message = _KEYWORD.sub(_flag, _BOTH.sub(r"\1", message))
    roles = [role for role in FILES if getattr(given, role, None)]
    for role in roles if len(roles) > 1 else ():
        if f"Cannot read {getattr(given, role)}:" in message:
            message = for_one_file(message, role)
    print(f"medformula: {message}", file=sys.stderr)


def for_one_file(message: str, role: str) -> str:
    """With --data-sheet for --sheet, and so on."""
    flags = "|".join(READING).replace("_", "-")
    return re.sub(rf"--({flags})\b", rf"--{role}-\1", message)


def _flag(found: re.Match[str]) -> str:
    value = "" if found[2] in (None, "True") else f" {found[2]}"
    return f"--{found[1].replace('_', '-')}{value}"
