"""Fit every set that a checkpoint does not hold already."""

import os
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from medformula.common.arrays import Ints
from medformula.equations import Estimand
from medformula.errors import MedformulaError
from medformula.inference.estimands.difference import NO_BLOCKS
from medformula.inference.options import check_family, check_interaction
from medformula.notes import Note
from medformula.notes import runs as say
from medformula.parallel.cores import count_workers, run_tasks
from medformula.parallel.progress import progress_bar
from medformula.scan.chance import against_random_sets
from medformula.scan.checkpoint import open_checkpoint, set_key
from medformula.scan.fitter import Fitter, Record, fit_set
from medformula.scan.sets import Sets


def run_scan(
    fitter: Fitter,
    sets: Sets,
    adjust: str,
    n_jobs: int | None,
    client: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> tuple[list[Record], tuple[Note, ...]]:
    """A record for each set, and notes on the run."""
    # A mistake in these would fail every set alike, so it stops the scan, before any file is made.
    count_workers(n_jobs, client)
    equations = fitter.contents()[1]
    check_family(options := fitter.request.options_for(equations), equations)
    check_interaction(options, equations, fitter.conditional)
    if fitter.conditional:
        sampling = fitter.compiled.design(None, fitter.request.units).equations.sampling
        if sampling.estimand is Estimand.DIFFERENCE and fitter.joint.method.penalised:
            raise MedformulaError(NO_BLOCKS)

    with ExitStack() as stack:
        saved: dict[str, Record] = {}
        outdated: dict[str, Record] = {}
        if checkpoint is not None:
            saved, outdated, save = stack.enter_context(open_checkpoint(checkpoint, fitter))

        def fit_sets(label: str, members: list[Ints]) -> list[Record]:
            keys = [set_key(each) for each in members]
            records = {at: saved[key] for at, key in enumerate(keys) if key in saved}
            pending = {at: len(each) for at, each in enumerate(members) if at not in records}
            groups = fitter.groups(pending)
            tasks = [[members[at] for at in group] for group in groups]
            with (
                progress_bar(label, len(members), progress) as advance,
                closing(run_tasks(_fit_group, fitter, tasks, n_jobs, client)) as answers,
            ):
                for position, found in answers:
                    for at, record in zip(groups[position], found, strict=True):
                        records[at] = saved[keys[at]] = record
                        if checkpoint is not None:
                            save(keys[at], record)
                    advance(len(records))
            return [records[at] for at in range(len(members))]

        records = fit_sets("Scanning", sets.members)
        changed = sum(
            key in outdated and not record.agrees_with(outdated[key])
            for key, record in zip(map(set_key, sets.members), records, strict=True)
        )
        notes = [say.fitted_again(changed)] if changed else []
        notes += fitter.joint_cautions()
        notes += against_random_sets(fitter, records, adjust, partial(fit_sets, "Random sets"))
    return records, tuple(notes)


def _fit_group(fitter: Fitter, group: list[Ints]) -> list[Record]:
    return [fit_set(fitter, *each) for each in zip(group, fitter.together(group), strict=True)]
