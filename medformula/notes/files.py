"""Notes on what was read from a file."""

from collections.abc import Callable, Sequence

from medformula.common.wording import count, listing
from medformula.notes.data import Names
from medformula.notes.note import Advised, Note, caution, remark, routine


def left_out(kind: Callable[[int, Names], Note], names: Sequence[str]) -> tuple[Note, ...]:
    """A note of that kind, if there are any names."""
    return (kind(len(names), tuple(dict.fromkeys(names))[:5]),) if len(names) else ()


@routine
def numbered_repeats(number: int, first: Names) -> str:
    return f"{count(number, 'repeated or blank name')} of mediators got a number: {listing(first)}."


@remark
def other_columns(number: int, first: Names) -> str:
    return (
        f"Left out {count(number, 'column')} of the mediators' file with no subject in the data, "
        f"such as {listing(first)}."
    )


@routine
def ids_renamed_by_r(group: str, number: int, theirs: str, ours: str) -> str:
    return f"Matched {count(number, 'id')} of {group} that R had renamed, as {theirs} for {ours}."


@remark
def other_samples(number: int, first: Names) -> str:
    return (
        f"Left out {count(number, 'sample')} of the mediators' file with no subject in the data, "
        f"such as {listing(first)}."
    )


@remark
def control_samples(number: int, kinds: Names) -> str:
    return f"Left out {count(number, 'control sample')} ({listing(kinds)})."


@remark
def control_assays(number: int, kinds: Names) -> str:
    return f"Left out {count(number, 'assay')} marked as controls or not in use ({listing(kinds)})."


@caution
def ids_are_row_numbers(file: str, rival: str | None) -> Advised:
    taken = f"The ids of {file} were taken from its row names, which only count its rows."
    if rival:
        return (
            f"{taken} Its column {rival!r} also holds the subjects' numbers.",
            "If those are its ids, name that column as the id.",
        )
    return (
        f"{taken} The other table does not have just these in this order, so that is right only "
        "if row 1 is subject 1, and so on.",
        "Save the file with a column of ids to be sure.",
    )
