"""Which of two values is the event, as far as the words for them say."""

import re
from collections.abc import Iterator

from medformula.compiler.expressions.terms import Factor
from medformula.notes import Note
from medformula.notes import designs as say

_NO_EVENT = re.compile(
    r"^(non\w*|not?|n|never|without)\b|\b(controls?|ctrl?|healthy|normal|unaffected|benign|alive|"
    r"living|survived|survivor|censored|free|negative|absent|false)\b"
)
_EVENT = re.compile(
    r"\b(cases?|yes|y|dead|deceased|died|death|event|affected|patients?|diseased?|ill|sick|"
    r"positive|present|true)\b"
)
_CENSORING = re.compile(r"(?<!un)(?<!not.)(cnsr|censor|cens(?![a-z]))", re.IGNORECASE)
_SPARED = re.compile(r"(is.?|\d:)?(alive|living|survived|censored|control)", re.IGNORECASE)
_COMPARED = re.compile(r"""(?:I\()?[^=]+==\s*['"]([^'"]*)['"]\s*\)?""")


def reads_as_event(label: object) -> int:
    """1 for words such as 'case', −1 for words such as 'control', and 0 for any other."""
    if not isinstance(label, str):
        return -1 if label in (0, -1) else 0
    words = label.casefold().replace("_", " ").strip()
    return -1 if _NO_EVENT.search(words) or words == "0" else int(bool(_EVENT.search(words)))


def doubtful_event(factor: Factor, event: str, other: str, is_timed: bool) -> Iterator[Note]:
    """For an event that is named like its opposite.

    `is_timed` holds for a time or a rate, and for cases. Elsewhere survival is a fair outcome.
    """
    if compared := _COMPARED.fullmatch(factor.text):
        if is_timed and _SPARED.fullmatch(compared[1]):
            yield say.opposite_of_event(factor.text)
    elif factor.is_column and (
        _CENSORING.search(factor.label) or (is_timed and _SPARED.fullmatch(factor.text))
    ):
        yield say.censoring_flag(factor.text, event, other)
