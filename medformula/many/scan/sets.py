"""From sets as users have them to positions among a model's mediators."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain, compress, islice
from typing import Any

import numpy as np
import pandas as pd

from medformula.common.arguments import check_count, is_many
from medformula.common.arrays import Ints
from medformula.common.wording import as_label, count, listing, valid_text
from medformula.errors import DataError, FormulaError, MedformulaError
from medformula.files import read_gmt
from medformula.language import Selector
from medformula.many.scan.annotations import is_table, pairs_of
from medformula.notes import Note
from medformula.notes import runs as say

_ALMOST_NONE = 0.05


@dataclass(frozen=True)
class Sets:
    """The sets to test, in the order given."""

    names: list[str]
    members: list[Ints]
    """Rising positions among the model's mediators."""
    n_unmatched: list[int]
    notes: tuple[Note, ...]


def resolve_sets(
    sets: Any,
    mediators: list[str],
    mapping: Any,
    min_size: int | None,
    max_size: int | None,
    gene_column: str | None = None,
) -> Sets:
    for name, size in (("min_size", min_size), ("max_size", max_size)):
        check_count(name, 0 if size is None else size, least=0)
    least, most = min_size or 0, np.inf if max_size is None else max_size
    if least > most:
        raise MedformulaError(f"min_size ({min_size}) is above max_size ({max_size}).")
    if gene_column is not None and mapping is None:
        raise MedformulaError("gene_column= names a column of mapping=, so give that too.")
    known, notes = _known_members(mediators, mapping, gene_column)
    given = _as_mapping(sets, known)
    if mapping is not None and all(isinstance(each, Selector) for each in given.values()):
        raise MedformulaError("Selectors pick columns, so mapping= has no use here. Leave it out.")

    names, members, n_unmatched = [], [], []
    listed: dict[str, None] = {}
    columns = known if mapping is None else {}
    is_listed = np.zeros(len(mediators), bool)
    for name, entry in given.items():
        if isinstance(entry, Selector):
            positions, missed = _selected(name, entry, mediators), 0
        elif (direct := _all_columns(entry, columns)) is not None:
            positions, missed, is_listed[direct] = direct, 0, True
        else:
            labels = _labels(name, entry)
            listed |= labels
            found = [known[label] for label in labels if label in known]
            positions = np.unique(np.fromiter(found if mapping is None else chain(*found), np.intp))
            missed = len(labels) - len(found)
        if least <= len(positions) <= most:
            names.append(name)
            members.append(positions)
            n_unmatched.append(missed)

    listed |= dict.fromkeys(compress(mediators, is_listed))
    absent = [label for label in listed if label not in known]
    _check_overlap(listed, known, "the sets list", "mapping=" if mapping is None else "")
    if absent:
        notes.append(say.unmatched_members(len(absent), tuple(absent[:3]), len(listed)))
    if n_filtered := len(given) - len(names):
        outside = n_filtered, len(given), least, max_size
        if not names:
            raise DataError(
                f"No set is left after leaving out {say.outside_sizes(*outside)}. Widen the size "
                "limits."
            )
        notes.append(say.sets_left_out(*outside))
    return Sets(names, members, n_unmatched, tuple(notes))


def _known_members(
    mediators: list[str], mapping: Any, gene_column: str | None
) -> tuple[dict[str, Any], list[Note]]:
    """From what a set may list to its mediator's position, or with a mapping to a list of them."""
    columns = dict(zip(mediators, range(len(mediators)), strict=True))
    if mapping is None:
        return columns, []
    if isinstance(mapping, Mapping):
        mapping = pd.DataFrame(list(mapping.items()), columns=["key", "value"], dtype=object)
    pairs = pairs_of(
        mapping, "mapping", columns, ("gene", "symbol", "gene_symbol", "genes"), gene_column
    )
    _check_overlap(dict.fromkeys(feature for feature, _ in pairs), columns, "mapping= lists", "")
    known: dict[str, list[int]] = {}
    for feature, genes in pairs:
        if feature in columns:
            # No gene's name has a comma, though a set's may.
            for gene in filter(None, map(str.strip, re.split("[;,]", genes))):
                known.setdefault(gene, []).append(columns[feature])
    n_unmapped = len(mediators) - len(set(chain.from_iterable(known.values())))
    return known, [say.unmapped(n_unmapped, len(mediators))] if n_unmapped else []


def _as_mapping(sets: Any, known: Collection[str]) -> dict[str, Any]:
    if isinstance(sets, str | os.PathLike) and not is_table(sets):
        sets = read_gmt(sets, members=known)
    given: dict[str, Any] = {}
    if isinstance(sets, Mapping):
        given = {valid_text(str(name)): entry for name, entry in sets.items()}
        if len(given) < len(sets):
            raise DataError("Two sets have names that read the same, as 1 and '1' do. Rename one.")
    else:
        titles = ("set", "gene_set", "geneset", "gs_name", "pathway", "term")
        for member, name in pairs_of(sets, "sets", known, titles):
            given.setdefault(name, []).append(member)
    if not given:
        raise DataError("There are no sets to scan.")
    return given


def _all_columns(entry: Any, columns: dict[str, int]) -> Ints | None:
    """The quick way, for a list of nothing but mediators' names."""
    if not isinstance(entry, list | tuple):
        return None
    try:
        positions = np.fromiter(map(columns.__getitem__, entry), np.intp, len(entry))
    except (KeyError, TypeError):
        return None
    positions.sort()
    return None if np.count_nonzero(positions[1:] == positions[:-1]) else positions


def _labels(name: str, entry: Any) -> dict[str, None]:
    if not is_many(entry):
        raise MedformulaError(
            f"The set {name!r} must be a list of names or a selector, not {entry!r}."
        )
    members = list(entry)
    if set(map(type, members)) != {str}:
        if any(map(is_many, members)):
            raise MedformulaError(
                f"The set {name!r} must be a flat list of names, and not a table."
            )
        members = list(map(as_label, members))
    labels = dict.fromkeys(members)
    labels.pop("", None)
    return labels


def _selected(name: str, selector: Selector, mediators: list[str]) -> Ints:
    try:
        return np.unique(selector.select(mediators))
    except FormulaError as error:
        raise FormulaError(
            f"In the set {name!r}: {error} A plain list may name members that are absent."
        ) from None


def _check_overlap(listed: Collection[str], known: Collection[str], who: str, option: str) -> None:
    matched = sum(label in known for label in listed)
    if listed and (matched == 0 or matched < _ALMOST_NONE * min(len(listed), len(known))):
        theirs = listing(map(repr, islice((each for each in listed if each not in known), 4)))
        ours = listing(map(repr, islice(known, 4)))
        remedy = f", or give a table from features to genes as {option}" if option else ""
        raise DataError(
            f"Only {matched:,} of the {count(len(listed), 'name')} that {who} match the model's "
            f"mediators. Those are like {theirs}; the model has {ours}. Check for a prefix, the "
            f"letter case and the kind of identifier{remedy}."
        )
