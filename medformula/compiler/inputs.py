"""What the user gave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from medformula.common.arguments import check_choice, is_number
from medformula.common.arrays import Mask
from medformula.common.wording import listing
from medformula.equations.families import OFFERED
from medformula.errors import MedformulaError
from medformula.language import habits
from medformula.notes import Note


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, data and options.

    In `Compiled.source`, `data` and the tables in `groups` are `ColumnStore` snapshots.
    """

    lines: tuple[str, ...]
    data: Any = field(repr=False)
    groups: Mapping[str, Any] | None = field(default=None, repr=False)
    exposure: Any = None
    missing: str = "drop"
    engine: str = "formulaic"
    context: Mapping[str, Any] | None = field(default=None, repr=False)
    subset: Any = None
    max_missing: float | None = None
    impute: Any = None
    notes: tuple[Note, ...] = ()
    """What `revise` did that the user may not expect."""
    from_arrays: bool = False
    family: str | None = None
    case_control: bool = False
    weights: Any = field(default=None, repr=False)
    labels: Mapping[str, str] | None = field(default=None, repr=False)
    prevalence: float | None = None
    subject: Any = field(default=None, repr=False)
    period: Any = field(default=None, repr=False)
    has_own_prevalence: bool = False
    """Whether the prevalence is that of the subset, and not that of all the data."""
    reads_as_before: bool = False
    """Whether columns are read as before version 0.4.0, so that what was stored then opens."""
    cell: tuple[tuple[str, Mask], ...] | None = field(default=None, repr=False)
    """In a grid: further conditions on the rows, in words and over the data. Terms and block
    functions are then learnt from the whole subset, so that all the cells have the same units."""


def check_options(source: Source) -> None:
    """Refuse options of the wrong kind, before any work is done."""
    check_choice("missing=", source.missing, ("drop", "raise"))
    check_choice("engine=", source.engine, ("formulaic", "patsy"))
    if advice := habits.for_family(source.family):
        raise MedformulaError(f"family= must be one of {listing(map(repr, OFFERED))}. {advice}")
    check_choice("family=", source.family, (*OFFERED, None))
    check_choice("case_control=", source.case_control, (True, False))
    if source.period is not None and source.subject is None:
        raise MedformulaError("period= needs subject= too, to say whose periods they are.")
    for option in ("groups", "context", "labels"):
        value = getattr(source, option)
        if value is not None and not isinstance(value, Mapping):
            raise MedformulaError(
                f"{option}= takes a dict from names to values, not {type(value).__name__}."
            )
    if not all(isinstance(each, str) for pair in (source.labels or {}).items() for each in pair):
        raise MedformulaError("labels= takes text for each name, as in {'bmi': 'BMI (kg/m²)'}.")
    share: Any = source.max_missing
    if share is not None and (
        isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1
    ):
        raise MedformulaError(
            f"max_missing= is a share from 0 to 1, such as 0.2 for 20%, not {share!r}."
        )
    share = source.prevalence
    if share is not None and not (is_number(share) and 0 < share < 1):
        raise MedformulaError(
            f"prevalence= is a share between 0 and 1, such as 0.12 for 12%, not {share!r}."
        )
    imputer = source.impute
    if isinstance(imputer, type):
        raise MedformulaError(f"impute= takes an instance: write {imputer.__name__}().")
    is_imputer = hasattr(imputer, "fit_transform") and hasattr(imputer, "get_params")
    if imputer is not None and not is_imputer:
        check_choice("impute=", imputer, ("median", "half_min"), "a scikit-learn imputer")
