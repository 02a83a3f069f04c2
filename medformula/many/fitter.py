"""The fit of some of a model's mediators, and what a scan keeps of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from medformula.analysis.fitted import Analysis
from medformula.analysis.request import Request
from medformula.analysis.separation import naming_levels
from medformula.analysis.tables import with_references
from medformula.common.arrays import Floats, Ints
from medformula.common.memory import explaining_memory
from medformula.common.wording import first_line
from medformula.compiler import Compiled, Design, Roles
from medformula.compiler.sample.mediator_matrix import Mediators
from medformula.equations import Equations
from medformula.errors import DataError, MedformulaError, SourceError
from medformula.inference import Block
from medformula.inference.batched import applies
from medformula.inference.checks.adjustment import has_suspects
from medformula.inference.estimate import fit, from_fit
from medformula.inference.latent import leading_factors, with_factors
from medformula.inference.methods import METHODS
from medformula.inference.options import check_family, check_interaction
from medformula.inference.working import Working
from medformula.notes import Note
from medformula.notes import runs as say

if TYPE_CHECKING:
    from medformula.inference.each.blocks import Blocks


class Record(NamedTuple):
    """One set's figures, in built-in types. Checkpoints and pickles hold these fields by name."""

    failure: str = ""
    nobs: int | None = None
    n_mediators: int | None = None
    method: str = ""
    terms: tuple[str, ...] = ()
    estimates: tuple[float, ...] = ()
    std_errors: tuple[float, ...] = ()
    dof: float = np.inf
    p_value: float = np.nan
    s_A: int | None = None
    s_M: int | None = None
    notes: tuple[Note, ...] = ()

    def agrees_with(self, other: "Record") -> bool:
        """Whether the figures are the same, up to rounding."""
        ours, theirs = ((*each.estimates, *each.std_errors, each.p_value) for each in (self, other))
        return len(ours) == len(theirs) and np.allclose(ours, theirs, 1e-7, 0, equal_nan=True)

    def stored(self) -> dict[str, Any]:
        return self._asdict() | {"notes": [tuple(note) for note in self.notes]}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Record":
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
        }
        return cls(**values)._replace(notes=tuple(map(Note.restore, stored["notes"])))


@dataclass(frozen=True, eq=False)
class Outline:
    """What a scan shows of its model, on all the usable rows."""

    equations: Equations
    roles: Roles
    rows_given: int
    block_sizes: tuple[int, ...]
    notes: tuple[Note, ...]
    cautions: tuple[Note, ...]


_GROUP_CELLS = 1 << 17
_SPARE_FACTORS = 10  # for a set's sensitivity analysis


@dataclass(eq=False)
class Fitter:
    """A model and the choices for its fits: all that a worker needs."""

    compiled: Compiled
    request: Request
    conditional: bool = False
    """Whether each set's effect is given all the other mediators."""
    factors: Floats | None = None
    """The leading factors of all the mediators, on every row of the data."""

    @classmethod
    def of(cls, compiled: Compiled, request: Request, conditional: bool) -> "Fitter":
        if not (number := request.options.latent) or conditional:
            return cls(compiled, request, conditional)
        # A set's rows must not depend on the gaps of mediators outside it.
        complete = np.flatnonzero(compiled.contents(request.units)[0].n_gaps == 0)
        is_filled = compiled.source.impute is not None or len(complete) == len(
            compiled.mediator_names
        )
        if not is_filled and not len(complete):
            raise DataError("Every mediator has gaps, so there are no factors. Give impute= too.")
        design = compiled.design(None if is_filled else complete, request.units)
        spare = max(_SPARE_FACTORS - number, 0)
        found = leading_factors(design.mediators, design.equations, number, spare)
        factors = np.zeros((design.rows_given, found.shape[1]))
        factors[design.equations.rows] = found
        return cls(compiled, request, conditional, factors)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _with_factors(self) -> WeakKeyDictionary[Equations, Equations]:
        """Sets on the same rows share their equations, and so what is worked out from those."""
        return WeakKeyDictionary()

    def _adjusted(self, design: Design) -> Design:
        if self.factors is None:
            return design
        if (known := self._with_factors.get(design.equations)) is None:
            known = replace(design.equations, outside_factors=self.factors[design.equations.rows])
            known = with_factors(design.mediators, known, self.request.options.latent)
            self._with_factors[design.equations] = known
        return replace(design, equations=known)

    @cached_property
    def joint(self) -> Working:
        """The fit of all the mediators, which serves every set of a conditional scan."""
        whole = self.compiled.design(None, self.request.units)
        options = self.request.options_for(whole.equations)
        with explaining_memory(), naming_levels(whole):
            return fit(whole.mediators, whole.equations, options)

    @cached_property
    def alone(self) -> "Blocks | None":
        """What fits many single mediators at once, if that suits the design."""
        from medformula.inference.each import blocks

        equations = self.contents()[1]
        options = self.request.options_for(equations)
        with suppress(MedformulaError, np.linalg.LinAlgError):  # each mediator's fit will say why
            if blocks.applies(equations, options):
                return blocks.Blocks(equations, options.robust)
        return None

    def check(self) -> None:
        """Refuse the options that do not suit the model."""
        equations = self.contents()[1]
        options = self.request.options_for(equations)
        check_family(options, equations)
        check_interaction(options, equations, self.conditional)

    def contents(self) -> tuple[Mediators, Equations, Roles]:
        """The model before any set's gaps have cost it rows."""
        return self.compiled.contents(self.request.units)

    def outline(self) -> Outline:
        _, equations, roles = self.contents()
        whole = self.compiled.overview()
        return Outline(
            equations, roles, whole.rows_given, whole.block_sizes, whole.notes, self.cautions()
        )

    def analyse(self, members: Ints, name: str = "the set") -> Analysis:
        if not len(members):
            raise DataError("None of its members is among the model's mediators.")
        if not self.conditional:
            design = self._adjusted(self.compiled.design(members, self.request.units))
            return Analysis.run(design, self.request)
        whole = self.compiled.design(None, self.request.units)
        outside = ~whole.mediator_names.isin(self.compiled.mediator_names.take(members))
        if not outside.any():
            return Analysis.run(whole, self.request)
        roles = replace(
            whole.roles, blocks=((name, ""), ("the other mediators", "")), is_chain=False
        )
        parts, joint = outside.astype(np.intp), self.joint
        design = replace(whole, equations=joint.equations, mediator_blocks=parts, roles=roles)
        analysis = Analysis(design, joint.options, from_fit(joint, Block(parts, 0)), through=0)
        if not analysis.n_mediators:
            raise DataError("All its mediators are constant, or were left out for their gaps.")
        return analysis

    def groups(self, sizes: dict[int, int]) -> list[list[int]]:
        """The positions of sets to fit together, in the order of the first of each group."""
        n, is_plain = len(self.contents()[1].exposure), cache(self._is_plain)
        groups: list[list[int]] = []
        latest: dict[int, list[int]] = {}
        for at, size in sizes.items():
            if (
                size not in latest
                or not is_plain(size)
                or len(latest[size]) * size * n > _GROUP_CELLS
            ):
                groups.append([])
                latest[size] = groups[-1]
            latest[size].append(at)
        return groups

    def _is_plain(self, size: int) -> bool:
        """Whether sets of this size can be fitted together."""
        equations = self.contents()[1]
        options = self.request.options_for(equations)
        return size > 0 and not self.conditional and applies(size, equations, options)

    def together(self, group: Sequence[Ints]) -> list[Analysis | None]:
        """Fits of one of the `groups`. None stands for a set that must be analysed alone."""
        designs = self.compiled.sharing_rows(np.array(group)) if len(group) > 1 else {}
        if not designs:
            return [None] * len(group)
        options = self.request.options_for(self.contents()[1])
        analyses = dict(
            zip(designs, Analysis.together(list(designs.values()), options), strict=True)
        )
        return [analyses.get(at) for at in range(len(group))]

    def cautions(self) -> tuple[Note, ...]:
        """The doubts about the text and the data, which are said once for the whole scan."""
        return self.compiled.cautions(self.request.units)

    def joint_cautions(self) -> list[Note]:
        """A conditional scan has one fit, so its adjustment is checked once, and not by set."""
        if not self.conditional or not has_suspects(self.contents()[1]):
            return []
        whole, joint = self.compiled.design(None, self.request.units), self.joint
        design = replace(whole, equations=joint.equations)
        return Analysis(design, joint.options, from_fit(joint)).adjustment_notes()


def still_hold(fitter: Fitter, sets: Sequence[Ints], records: Sequence[Record]) -> bool:
    """Whether stored records are today's, to judge by the first that needed no penalty."""
    for members, record in zip(sets, records, strict=True):
        if not record.failure and not METHODS[record.method].penalised:
            today = fit_set(fitter, members)._replace(p_value=record.p_value)  # the test may differ
            return today.agrees_with(record)
    return True


def fit_set(fitter: Fitter, members: Ints, analysis: Analysis | None = None) -> Record:
    """`analysis` is the set's fit, if it has been made."""
    try:
        analysis = analysis or fitter.analyse(members)
    except SourceError:  # it is no fault of this set, and a checkpoint must not keep it
        raise
    except (MedformulaError, np.linalg.LinAlgError) as error:
        return Record(first_line(error))
    found, terms, notes = analysis.estimate, analysis.terms, list(analysis.notes)
    if any(note.is_caution for note in analysis.design.notes):
        shared = fitter.cautions()
        notes = [note for note in notes if note not in shared]
    if analysis.design.rows_lost:
        # A set's own gaps can take away a whole level, and so change what its effects mean.
        _, usual, roles = fitter.contents()
        if moved := [
            pair for pair in analysis.design.roles.references if pair not in roles.references
        ]:
            terms = with_references(terms, moved)
            notes.append(say.other_reference(tuple(level for _, level in moved)))
        if (
            analysis.design.equations.outcome.two_valued
            and not usual.outcome.two_valued
            and usual.outcome.family.is_linear
        ):
            notes.append(say.two_valued_here())
    effects, q = found.effects, len(terms)  # the indirect effects come first
    return Record(
        "",
        analysis.nobs,
        analysis.n_mediators,
        found.method.name,
        terms,
        tuple(effects.values[:q].tolist()),
        tuple(effects.std_errors[:q].tolist()),
        float(effects.dof[0]),
        found.test.pvalue,
        found.n_moved,
        found.n_selected,
        tuple(notes),
    )
