"""Notes on several fits together: a comparison, a scan or a calibration."""

from medformula.common.numbers import format_number, p_equals
from medformula.common.wording import count, listing
from medformula.notes.data import Counts, Names
from medformula.notes.note import Advised, Note, caution, remark

_NO_FIT = {
    "has no finite answer": "Maximum likelihood has no finite answer: it separates the outcome.",
    "method='debiased'": "It has too few rows, or is collinear with the other columns.",
}

# Comparisons


@caution
def different_rows(sizes: Counts) -> Advised:
    listed = ", ".join(f"{name}: {rows:,}" for name, rows in sizes)
    return (
        f"The models used different rows ({listed}), so a change in an effect may come from the "
        "rows and not from the model.",
        "To rule that out, fit them on the same subset.",
    )


@caution
def different_references(factors: Names) -> str:
    return f"The reference level of {listing(factors)} differs between the models."


@caution
def different_units(term: str, units: tuple[tuple[str, float], ...]) -> Advised:
    listed = ", ".join(f"{name}: {format_number(unit)}" for name, unit in units)
    return (
        f"The units of {term} differ, since each model has the standard deviation of its own rows "
        f"({listed}). So the effects do not compare.",
        "Standardise the column once, in the data, and use that in every model.",
    )


@caution
def different_outcomes(outcomes: Names) -> str:
    return f"The outcomes differ ({listing(outcomes)}), and so may the effects' units."


@caution
def different_scales(scales: Names) -> str:
    return (
        f"The effects are on different scales ({listing(scales)}), so their sizes do not compare."
    )


@caution
def caution_of_model(model: str, note: Note) -> Advised:
    return Note.restore(note).after(f"{model}:")


@remark
def remark_of_models(models: Names, note: Note) -> str:
    return f"{', '.join(models)}: {note}"


# Scans


@remark
def unmatched_members(number: int, first: Names, members: int) -> str:
    return (
        f"{number:,} of the {count(members, 'distinct member')} of the sets match no mediator: "
        f"{listing(first, 3, number)}."
    )


def outside_sizes(number: int, sets: int, least: int, most: int | None) -> str:
    """The sets that `min_size` and `max_size` exclude."""
    bounds = [f"fewer than {least:,}"] if least else []
    bounds += [] if most is None else [f"more than {most:,}"]
    return f"{number:,} of {count(sets, 'set')} with {' or '.join(bounds)} mediators"


@remark
def sets_left_out(number: int, sets: int, least: int, most: int | None) -> str:
    return f"Left out {outside_sizes(number, sets, least, most)}."


@remark
def unmapped(number: int, mediators: int) -> str:
    return f"mapping= gives no gene for {number:,} of {count(mediators, 'mediator')}."


@caution
def other_reference(levels: Names) -> str:
    return (
        "Its rows lack the usual reference level, so its effects are against "
        f"{listing(map(repr, levels))}."
    )


@caution
def two_valued_here() -> str:
    return (
        "On its rows the outcome has only two values, so its effects are risk differences, and "
        "not in the units of the other sets."
    )


def _marked(failed: bool, noun: str, number: int, names: Names, note: Note, table: str) -> Advised:
    verb = "could not be fitted" if failed else "came with a warning"
    marked = f"{count(number, noun)} {verb} ({listing(names, 3, number)})."
    see = f"See the note column of {table}."
    if failed:  # an error's words are for the analyst
        return marked, f"For {names[0]}: {Note.restore(note)} {see}"
    finding, advice = Note.restore(note).after(f"{marked} For {names[0]}:")
    return finding, f"{advice} {see}".lstrip()


@caution
def marked_sets(failed: bool, names: Names, note: Note) -> Advised:
    return _marked(failed, "set", len(names), names, note, "the table")


def _as_random(found: int, sets: int, expected: float, drawn: int) -> str:
    return (
        f"{found:,} of the {sets:,} sets are significant at 5%. Random sets of the same sizes "
        f"would give {expected:.1f} (from {drawn:,} drawn)."
    )


@caution
def like_random_sets(found: int, sets: int, expected: float, drawn: int) -> Advised:
    return (
        f"{_as_random(found, sets, expected, drawn)} So a finding says that the mediators carry "
        "an effect, and little about that set.",
        "To ask what each set adds to the other mediators, scan with conditional=True "
        "(--conditional).",
    )


@remark
def unlike_random_sets(found: int, sets: int, expected: float, drawn: int) -> str:
    return _as_random(found, sets, expected, drawn)


@remark
def fitted_again(sets: int) -> str:
    return (
        "The checkpoint was written with an earlier estimator, whose numbers differ for "
        f"{count(sets, 'set')}. Those were fitted again."
    )


@remark
def sets_of_one() -> Advised:
    return (
        "Every set has one mediator.",
        "each() (medformula each) is made for that: it is quicker, has more power, and gives each "
        "mediator's proportion mediated.",
    )


# Grids, and every mediator alone


@caution
def not_fitted(reason: str) -> str:
    """The advice of a joint fit would mislead here."""
    for sign, words in _NO_FIT.items():
        if sign in reason:
            return words
    return reason.removeprefix("No mediator is left. ").removesuffix(", or use others.")


@caution
def terms_lacking(term: Names) -> str:
    return f"The rows that have this mediator give no estimate for {listing(term)}."


@caution
def marked_rows(failed: bool, noun: str, number: int, names: Names, note: Note) -> Advised:
    return _marked(failed, noun, number, names, note, "tidy()")


@caution
def caution_of_cells(cells: Names, note: Note) -> Advised:
    """The note is that of the first."""
    others = f" (and likewise {listing(cells[1:], 3)})" * (len(cells) > 1)
    return Note.restore(note).after(f"{cells[0]}{others}:")


@remark
def remark_of_cells(cells: Names, note: Note) -> Advised:
    return Note.restore(note).after(f"{listing(cells, 3)}:")


@caution
def offset_inherited(offset: str, name: str, written: str) -> Advised:
    return (
        f"This outcome has {offset}, which was written for {name}.",
        f"If it has a follow-up of its own, write '{written} ~ . - {offset} + offset(...)'. If the "
        f"offset is right, write '{written} ~ .'.",
    )


@caution
def groups_share_clusters() -> str:
    return (
        "Some clusters have rows in several groups. The test of heterogeneity takes the groups "
        "to be independent, so its p-values may be too large or too small."
    )


# Calibrations


@caution
def errs_too_often(rate: str, scenarios: Names) -> str:
    finding = {
        "rejection_rate": "The test rejects too often",
        "coverage": "The interval of the indirect effect misses too often",
        "direct_coverage": "The interval of the direct effect misses too often",
    }[rate]
    return f"{finding}, with: {listing(scenarios, 9)}."


@caution
def failed_replications(number: int) -> str:
    return f"{number:,} simulated data sets could not be fitted, and are left out."


@caution
def level_fails(cutoff: float, level: float, observed: float, adjusted: float) -> str:
    return (
        f"To hold false positives at {100 * level:g}% under every null that was tried, call only "
        f"p below {cutoff:.2g} significant. Adjusted to the worst null, your fit's "
        f"{p_equals(observed)} becomes {p_equals(adjusted)}."
    )
