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
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|[^\W\d][\w.]*+(?![(])""")
_LEVEL = re.compile(r"(?P<factor>.+?)\[T\.(?P<level>[^\[\]]*)\](?P<own> vs .*)?", re.DOTALL)


def named(text: str, *roles: Roles) -> str:
    """A name or a piece of a formula, with each variable's label in its place."""
    labels = {name: label for each in roles for name, label in each.labels}
    if text in labels or not labels:
        return labels.get(text, text)
    return _NAME.sub(lambda found: labels.get(found[0].strip("`"), found[0]), text)


def variable(term: str, *roles: Roles) -> str:
    """``C(smoking, Treatment('never'))`` is ``smoking``, or its label. The rest is as written."""
    found = _FACTOR.fullmatch(term)
    is_labelled = any(term in dict(each.labels) for each in roles)
    return named(found["name"].strip("`") if found and not is_labelled else term, *roles)


def mediator_names(names: Iterable[object], roles: Roles) -> list[str]:
    labels = dict(roles.labels)
    return [labels.get(str(name), str(name)) for name in names]


def outcome_name(*roles: Roles) -> str:
    """``status = case``, if the outcome has two values."""
    names = (
        named(each.outcome, each)
        if each.event is None
        else f"{variable(each.outcome, each)} = {each.event}"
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
        text = " × ".join(_contrast(part, roles) for part in parts)
        label = ":".join(re.sub(r"\[[^\[\]]*\]$", "", part) for part in parts)
        where = [_condition(each, roles) for each in holds.get(label) or holds.get(term, ())]
        return f"{text} at {listing(where)}" if where else text

    labels = {term: words(term) for term in terms}
    return labels if len(set(labels.values())) == len(labels) else {term: term for term in labels}


def _condition(text: str, roles: tuple[Roles, ...]) -> str:
    factor, _, value = text.rpartition(" = ")
    return f"{variable(factor, *roles)} = {value}" if factor else text


def _factors(term: str) -> list[str]:
    """A term's name, cut at the colons that are outside brackets."""
    depths = accumulate((char in "([") - (char in ")]") for char in term)
    cuts = [at for at, depth in enumerate(depths) if term[at] == ":" and not depth]
    return [term[start + 1 : end] for start, end in pairwise([-1, *cuts, len(term)])]


def level_of(term: str) -> str:
    """``diet[T.hf]`` is ``hf``."""
    found = _LEVEL.fullmatch(term)
    return found["level"] if found else term


def _contrast(term: str, roles: tuple[Roles, ...]) -> str:
    if term.count("[T.") != 1 or not (found := _LEVEL.fullmatch(term)):
        return named(term, *roles)
    factor = _FACTOR.fullmatch(found["factor"])
    # A bare word in Treatment() may be a Python variable or a position, not the level itself.
    against = f" vs {factor['reference']}" if factor and factor["quote"] else ""
    return f"{variable(found['factor'], *roles)} = {found['level']}{found['own'] or against}"
