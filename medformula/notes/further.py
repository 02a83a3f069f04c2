"""Notes on weights, latent factors, interactions, log ratios and pooling."""

from medformula.common.wording import count, listing
from medformula.notes.data import Names
from medformula.notes.note import Advised, Note, caution, remark, routine


@routine
def zero_weights(rows: int) -> str:
    return f"Dropped {count(rows, 'row')} with a weight of zero."


@caution
def informative_weights(z: float, corrected: bool) -> Advised:
    return (
        f"The weights follow the outcome differently by exposure (z = {z:.1f}). With this many "
        "mediators, that biases the split into direct and indirect effects"
        + (", and only part of the bias could be removed." if corrected else "."),
        "Fit with method='debiased', which removes it, or test a smaller block.",
    )


@caution
def few_effective_rows(effective: float, rows: int) -> Advised:
    return (
        f"The weights are so unequal that the {rows:,} rows count as {effective:.0f}. Robust "
        "errors are then often too small.",
        "Trim the largest weights.",
    )


@routine
def latent_factors(number: int) -> str:
    return (
        f"The outcome equation also adjusts for the mediators' {count(number, 'leading factor')}. "
        "The exposure moves those too, so the intervals are wider."
    )


@routine
def log_ratios(parts: int, pseudocount: float) -> str:
    added = f", after adding {pseudocount:g}" if pseudocount else ""
    return (
        f"clr() takes each of {parts:,} parts over their geometric mean{added}. The logs sum to "
        "zero, so one mediator's θ holds only relative to the others'."
    )


@routine
def levels_apart() -> str:
    return (
        "There are many mediators, so each level of the exposure has its own outcome model, "
        "covariates included."
    )


@caution
def small_level(dof: int, needed: int) -> str:
    return (
        f"One level of the exposure has only {dof} degrees of freedom for its own θ. With fewer "
        f"than {needed}, the intervals are often too narrow."
    )


@caution
def few_imputations(number: int, missing: float) -> Advised:
    return (
        f"Up to {missing:.0%} of the information is missing, and with {number} imputations the "
        "figures would change on a rerun.",
        f"Use {round(100 * missing)} or more.",
    )


@caution
def identical_imputations() -> Advised:
    return (
        "All the fits are the same, so the intervals ignore the imputation.",
        "Draw each data set at random, as IterativeImputer(sample_posterior=True) does with "
        "different seeds.",
    )


@routine
def pooled_by_one_method(changed: int, number: int) -> str:
    return (
        f"method='auto' chose no penalty for {changed} of the {number} copies, and the debiased "
        "method for the others. All were fitted by the debiased method, so that they can be pooled."
    )


@remark
def subgroup_varies(fewest: int, most: int) -> str:
    return (
        f"The copies have from {fewest:,} to {most:,} rows, as they do when imputed values define "
        "a subgroup. The counts shown are those of the first."
    )


@caution
def in_some_imputations(times: int, number: int, note: tuple[object, ...]) -> Advised:
    return Note.restore(note).after(f"In {times} of the {number} imputations:")


@caution
def failed_resamples(failed: int, total: int, cause: str) -> str:
    return (
        f"{failed:,} of the {total:,} resamples could not be fitted, and were left out. The "
        f"commonest cause: {cause}. They tend to be the extreme ones, so if they are many, the "
        "intervals are too narrow."
    )


@caution
def few_resamples(number: int, needed: int) -> Advised:
    return (
        f"With only {number:,} resamples, the intervals would change much with the seed.",
        f"Use {needed:,} at the very least.",
    )


@remark
def not_tried(what: Names, reason: str) -> str:
    return f"Not tried: {listing(what)}. {reason}"
