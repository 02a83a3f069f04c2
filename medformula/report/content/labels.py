"""Terms of a formula as a paper would print them."""

import re
from collections.abc import Iterable
from itertools import accumulate, pairwise

from medformula.common.wording import listing, quote
from medformula.compiler import Roles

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


def outcome_name(*roles: Roles) -> str:
    """``status = case``, if the outcome has two values."""
    names = (
        each.outcome if each.event is None else f"{variable(each.outcome)} = {each.event}"
        for each in roles
    )
    return " or ".join(dict.fromkeys(names))


def contrasts(terms: Iterable[str], *roles: Roles) -> dict[str, str]:
    """``diet[T.hf]`` is ``diet = hf``, unless two terms would then read the same.

    A term that holds only at certain values says so, if it does in every one of the `roles`.
    """
    shared = set.intersection(*(set(each.holds) for each in roles)) if roles else set()
    holds = dict(shared)

    def words(term: str) -> str:
        is_column = any(quote(term) in each.equations[0] for each in roles)  # as is `chr1:500`
        parts = [term] if is_column else _factors(term)
        text = " × ".join(map(_contrast, parts))
        label = ":".join(re.sub(r"\[[^\[\]]*\]$", "", part) for part in parts)
        where = [_condition(each) for each in holds.get(label) or holds.get(term, ())]
        return f"{text} at {listing(where)}" if where else text

    labels = {term: words(term) for term in terms}
    return labels if len(set(labels.values())) == len(labels) else {term: term for term in labels}


def _condition(text: str) -> str:
    factor, _, value = text.rpartition(" = ")
    return f"{variable(factor)} = {value}" if factor else text


def _factors(term: str) -> list[str]:
    """A term's name, cut at the colons that are outside brackets."""
    depths = accumulate((char in "([") - (char in ")]") for char in term)
    cuts = [at for at, depth in enumerate(depths) if term[at] == ":" and not depth]
    return [term[start + 1 : end] for start, end in pairwise([-1, *cuts, len(term)])]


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
