"""Notes on what was read from a file."""

from medformula.common.wording import count, listing
from medformula.notes.data import Names
from medformula.notes.note import remark


@remark
def numbered_repeats(number: int, first: Names) -> str:
    return f"{count(number, 'repeated or blank name')} of mediators got a number: {listing(first)}."


@remark
def other_columns(number: int, first: Names) -> str:
    return (
        f"Left out {count(number, 'column')} of the mediators' file with no subject in the data, "
        f"such as {listing(first)}."
    )


@remark
def ids_renamed_by_r(group: str, number: int, theirs: str, ours: str) -> str:
    return f"Matched {count(number, 'id')} of {group} that R had renamed, as {theirs} for {ours}."
