"""Terms of a formula as a paper would print them."""

import re
from collections.abc import Iterable

_FACTOR = re.compile(
    r"""C\( (?P<name>`[^`]+`|[\w.]+)
        (?:,\s*(?:contr\.)?[Tt]reatment\( (?:reference=|base=)?
           (?P<quote>['"]?) (?P<reference>[^'"()]*) (?P=quote) \))?
    \)""",
    re.VERBOSE,
)
_LEVEL = re.compile(r"(?P<factor>.+?)\[T\.(?P<level>[^\[\]]*)\](?P<own> vs .*)?", re.DOTALL)


def variable(term: str) -> str:
    """``C(smoking, Treatment('never'))`` is ``smoking``. Any other code stays as written."""
    found = _FACTOR.fullmatch(term)
    return found["name"].strip("`") if found else term


def contrasts(terms: Iterable[str]) -> dict[str, str]:
    """``diet[T.hf]`` is ``diet = hf``, unless two terms would then read the same."""
    labels = {term: _contrast(term) for term in terms}
    return labels if len(set(labels.values())) == len(labels) else {term: term for term in labels}


def level_of(term: str) -> str:
    """``diet[T.hf]`` is ``hf``."""
    found = _LEVEL.fullmatch(term)
    return found["level"] if found else term


def _contrast(term: str) -> str:
    if term.count("[T.") != 1 or not (found := _LEVEL.fullmatch(term)):
        return term
    factor = _FACTOR.fullmatch(found["factor"])
    # A bare word in Treatment() may be a Python variable or a position, not the level itself.
    against = f" vs {factor['reference']}" if factor and factor["quote"] else ""
    return f"{variable(found['factor'])} = {found['level']}{found['own'] or against}"
