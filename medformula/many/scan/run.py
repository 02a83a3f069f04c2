"""Fit every set that a checkpoint does not hold already."""

from functools import partial

from medformula.common.arrays import Ints
from medformula.equations import Estimand
from medformula.errors import MedformulaError
from medformula.inference.estimands.difference import NO_BLOCKS
from medformula.many.fitter import Fitter, Record, fit_set
from medformula.many.runner import Runner
from medformula.many.scan.chance import against_random_sets
from medformula.many.scan.checkpoint import ScanIdentity, set_key
from medformula.many.scan.sets import Sets
from medformula.notes import Note
from medformula.notes import runs as say


def run_scan(
    fitter: Fitter, sets: Sets, adjust: str, random_sets: bool, runner: Runner
) -> tuple[list[Record], tuple[Note, ...]]:
    """A record for each set, and notes on the run."""
    # A mistake in these would fail every set alike, so it stops the scan, before any file is made.
    fitter.check()
    if fitter.conditional:
        sampling = fitter.compiled.design(None, fitter.request.units).equations.sampling
        if sampling.estimand is Estimand.DIFFERENCE and fitter.joint.method.penalised:
            raise MedformulaError(NO_BLOCKS)

    def fit_sets(label: str, members: list[Ints]) -> list[Record]:
        def grouping(pending: list[int]) -> list[list[int]]:
            return fitter.groups({at: len(members[at]) for at in pending})

        keys = list(map(set_key, members))
        return runner.run(label, _fit_group, fitter, members, keys, grouping=grouping)

    with runner.resumed(partial(ScanIdentity, fitter)):
        records, outdated = fit_sets("Scanning", sets.members), runner.kept.outdated
        changed = sum(
            key in outdated and not record.agrees_with(outdated[key])
            for key, record in zip(map(set_key, sets.members), records, strict=True)
        )
        notes = [say.fitted_again(changed)] if changed else []
        notes += fitter.joint_cautions()
        if random_sets:
            notes += against_random_sets(fitter, records, adjust, partial(fit_sets, "Random sets"))
    if len(records) > 1 and max(map(len, sets.members)) == 1 and not fitter.conditional:
        notes.append(say.sets_of_one())
    return records, tuple(notes)


def _fit_group(fitter: Fitter, group: list[Ints]) -> list[Record]:
    return [fit_set(fitter, *each) for each in zip(group, fitter.together(group), strict=True)]
