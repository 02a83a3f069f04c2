"""The axes of a grid, and the model's source for each of its cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import pandas as pd

from medformula.common.arrays import Mask
from medformula.common.wording import as_label, listing, unknown_column
from medformula.compiler.data.cells import is_missing
from medformula.compiler.expressions.captured import Scope
from medformula.compiler.expressions.specials import SURVIVAL
from medformula.compiler.expressions.subset import subset_mask
from medformula.compiler.inputs import Source
from medformula.compiler.resolve.plan import make_plan
from medformula.compiler.resolve.resolver import Resolver
from medformula.compiler.resolve.sides import Terms
from medformula.compiler.sample.clusters import row_labels
from medformula.compiler.update.revision import revise
from medformula.compiler.update.statements import words
from medformula.errors import DataError, MedformulaError
from medformula.notes import Note, runs

OUTCOME, EXPOSURE, COVARIATES, GROUP = AXES = ("outcome", "exposure", "covariates", "group")
_OWN = ("family", "subset", "prevalence")
_MOST_GROUPS = 100

Labels = dict[str, Any]
"""A cell's label on each axis."""


@dataclass(frozen=True, eq=False)
class Dimensions:
    """With none, there is one cell: the model itself."""

    entries: dict[str, dict[Any, Any]]
    """For each axis and label: its text; an outcome's text and options; or a group's rows."""
    by: str | None = None
    context: Mapping[str, Any] | None = None

    @classmethod
    def of(
        cls, source: Source, given: Mapping[str, Any], by: str | None, outside: Mapping[str, Any]
    ) -> "Dimensions":
        entries = {axis: _labelled(axis, each) for axis, each in given.items() if each is not None}
        if not entries and by is None:
            raise MedformulaError("A grid needs outcomes=, exposures=, covariates= or by=.")
        resolver, context = Resolver(source), Scope()
        for name in set(re.findall(r"\w+", str(entries))):
            if name in outside and name not in resolver.catalog and name not in resolver.groups:
                context.keep(name, outside[name])
        for _, own in entries.get(OUTCOME, {}).values():
            if not isinstance(own.get("subset"), str | None):
                own["subset"] = subset_mask(own["subset"], resolver.names)
        if by is not None:
            entries[GROUP] = _groups(source, by, resolver)
        return cls(entries, by, context)

    @property
    def cells(self) -> list[Labels]:
        return [
            dict(zip(self.entries, each, strict=True)) for each in product(*self.entries.values())
        ]

    def exclusion(self, labels: Labels) -> Any:
        """The further `subset` of a cell's outcome, if it has one."""
        return (
            self.entries[OUTCOME][labels[OUTCOME]][1].get("subset") if OUTCOME in labels else None
        )

    def source(self, source: Source, labels: Labels) -> Source:
        """The exposure changes before the covariates, which then say whether the old one stays."""
        own = {axis: self.entries[axis][label] for axis, label in labels.items()}
        notes: list[Note] = []
        if OUTCOME in own:
            source, notes = self._with_outcome(source, *own[OUTCOME])
        if EXPOSURE in own:
            source = revise(source, exposure=own[EXPOSURE], context=self.context)
        if COVARIATES in own:
            source = revise(source, _adjusting(source, own[COVARIATES]), context=self.context)
        conditions = []
        if isinstance(subset := self.exclusion(labels), str):
            conditions.append((subset, subset_mask(subset, Resolver(source).names)))
        elif subset is not None:
            conditions.append(("the outcome's subset", subset))
        if GROUP in own:
            conditions.append((f"{self.by} = {as_label(labels[GROUP])}", own[GROUP]))
        return replace(source, cell=tuple(conditions), notes=(*source.notes, *notes))

    def _with_outcome(
        self, source: Source, text: str, own: Mapping[str, Any]
    ) -> tuple[Source, list[Note]]:
        changes = {name: value for name, value in own.items() if name != "subset"}
        terms = _terms(source)
        old = terms.outcome
        if text.lstrip().startswith(f"{SURVIVAL}(") != (old.special == SURVIVAL):
            changes.setdefault("family", None)
        is_same = text.partition("~")[0].strip() == old.text
        if source.prevalence is not None and "prevalence" not in own and not is_same:
            raise MedformulaError(
                f"The model's prevalence is that of {old.label}. Give this outcome its own, as in "
                f"({text!r}, {{'prevalence': 0.01}})."
            )
        line = text if "~" in text else f"{text} ~ ."
        inherited = () if is_same or "~" in text else terms.offsets
        notes = [runs.offset_inherited(offset.text, old.label, text) for offset in inherited]
        return revise(source, line, context=self.context, **changes), notes


def _terms(source: Source) -> Terms:
    return make_plan(Resolver(source), source.exposure).terms


def _adjusting(source: Source, covariates: str) -> str:
    """The statement that puts them in place of the old ones, unless a dot keeps those."""
    if "." in words(covariates):
        return f". ~ {covariates}"
    terms = _terms(source)
    old = dict.fromkeys(
        term.text for term in (*terms.mediator_covariates, *terms.outcome_covariates)
    )
    kept = " - ".join([".", *old])
    return f". ~ {kept} + {covariates}" if covariates.strip() else f". ~ {kept}"


def _labelled(axis: str, given: Any) -> dict[Any, Any]:
    option = f"{axis.removesuffix('s')}s="
    is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
    listed = [given] if isinstance(given, str) or is_pair else given
    if isinstance(given, Mapping):
        listed = given.values()
    elif isinstance(given, set) or not pd.api.types.is_list_like(listed):
        raise MedformulaError(f"{option} takes a list of formula text, or a dict of label to text.")
    entries = [_entry(axis, option, each) for each in listed]
    labels = list(map(str, given)) if isinstance(given, Mapping) else [text for text, _ in entries]
    labels = [label.strip() or "none" for label in labels]
    if not labels or len(set(labels)) < len(labels):
        raise MedformulaError(f"{option} needs one or more entries, each with a label of its own.")
    values = entries if axis == OUTCOME else [text for text, _ in entries]
    return dict(zip(labels, values, strict=True))


def _entry(axis: str, option: str, given: Any) -> tuple[str, dict[str, Any]]:
    match given:
        case str():
            return given, {}
        case [str() as text, Mapping() as own] if axis == OUTCOME:
            if unknown := [name for name in own if name not in _OWN]:
                raise MedformulaError(
                    f"An outcome can have its own {listing(_OWN)}, but not {unknown[0]!r}."
                )
            return text, dict(own)
    pair = ", or a pair such as ('cad', {'family': 'binomial'})" * (axis == OUTCOME)
    raise MedformulaError(f"Each of {option} must be formula text{pair}, not {given!r}.")


def _groups(source: Source, by: str, resolver: Resolver) -> dict[Any, Mask]:
    if not isinstance(by, str):
        raise MedformulaError("by= takes the name of one column, such as by='sex'.")
    if by not in (*source.data.names, *getattr(source.data.index, "names", ())):
        raise DataError(f"by=: {unknown_column(by, source.data.names)}")
    column = row_labels(by, "by", source.data)
    is_known = ~is_missing(column)
    if source.subset is not None:
        is_known = is_known & subset_mask(source.subset, resolver.names)
    codes, levels = pd.factorize(
        column.where(is_known) if not is_known.all() else column, sort=True
    )
    if not 0 < len(levels) <= _MOST_GROUPS:
        raise DataError(
            f"by={by!r} has {len(levels):,} values, and a grid takes 1 to {_MOST_GROUPS} groups. "
            "Cut it into a few, as pandas.qcut does."
        )
    values = (column.iloc[[(codes == at).argmax()]].tolist()[0] for at in range(len(levels)))
    labels = (each if isinstance(each, str | int | float) else str(each) for each in values)
    return {label: codes == at for at, label in enumerate(labels)}
