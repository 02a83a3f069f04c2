"""What each revision of the estimator changed, and so which stored numbers no longer hold.

Nothing else in the package knows this history. It hears only that some numbers are superseded, in
notes that say why. `method` and `equations` are today's records of what was stored.
"""

from collections.abc import Callable
from typing import Any

Notes = list[tuple[str, tuple[Any, ...]]]

# The revisions that brought these:
_RIDGE_DIRECTION = 3
_STRATIFIED_MEDIATORS = 4
_EXPECTED_INFORMATION = 5
_SETTLED_DESIGNS = 6
# A scan's pickle has no revision, so its format tells:
_FORMAT_WITH_EXPECTED_INFORMATION = 8
_FORMAT_WITH_SETTLED_DESIGNS = 9


def superseded(revision: int, method: Any, equations: Any) -> Notes:
    """Why today's estimator would give a stored fit other numbers."""
    is_outdated = revision < _RIDGE_DIRECTION and method.guards_bias
    is_stratified = equations.sampling.strata is not None and not equations.sampling.is_matched
    kinds = ["earlier_estimator"] if is_outdated else []
    if revision < _STRATIFIED_MEDIATORS and is_stratified:
        kinds.append("strata_ignored")
    if revision < _SETTLED_DESIGNS and equations.adjusts_for_entry:
        kinds.append("entry_ignored")
    if (
        revision < _EXPECTED_INFORMATION
        and _is_penalised_ratio(method, equations)
        and not is_outdated
    ):
        kinds.append("earlier_ratios")
    return [(kind, ()) for kind in kinds]


def superseded_scan(
    stored_format: int, methods: list[Any], equations: Any, still_holds: Callable[[], bool]
) -> Notes:
    """Likewise for a scan that used these `methods`. `still_holds` fits one set again."""
    if stored_format >= _FORMAT_WITH_SETTLED_DESIGNS:
        return []
    kinds = []
    if equations.adjusts_for_entry:
        kinds.append("entry_ignored")
    elif not still_holds():
        kinds.append("corrected_since")
    has_ratios = any(_is_penalised_ratio(method, equations) for method in methods)
    if stored_format < _FORMAT_WITH_EXPECTED_INFORMATION and has_ratios:
        kinds.append("earlier_ratios")
    return [(kind, ()) for kind in kinds]


def may_differ(revision: int, method: Any, n_terms: int, equations: Any, is_checked: bool) -> bool:
    """Whether a set in a checkpoint could get another record today.

    `is_checked` says whether its adjustment is now checked, which could add a warning.
    """
    sampling = equations.sampling
    if revision >= _SETTLED_DESIGNS:
        return False
    if revision < _EXPECTED_INFORMATION and _is_penalised_ratio(method, equations):
        return True
    if equations.outcome.two_valued or is_checked:  # the rows' design may be read otherwise
        return True
    if revision >= _STRATIFIED_MEDIATORS:
        return False
    if sampling.strata is not None:
        return True
    if equations.for_mediators.n_nested or equations.for_outcome.n_nested:
        return True
    if revision == 1:
        return method.penalised or n_terms > 1 or sampling.clusters is not None
    return revision < _RIDGE_DIRECTION and (method.guards_bias or equations.interacts)


def earlier_readings(revision: int) -> list[bool]:
    """The ways in which it may have read the data: for each, whether controls were taken as cases.

    In all of them it had other ties and weights.
    """
    if revision >= _SETTLED_DESIGNS:
        return []
    return [False, True] if revision < _STRATIFIED_MEDIATORS else [False]


def may_have_misread(stored_format: int) -> bool:
    """Whether a stored model that is refused today should be read as it was then."""
    return stored_format < _FORMAT_WITH_SETTLED_DESIGNS


def _is_penalised_ratio(method: Any, equations: Any) -> bool:
    return bool(method.penalised and not equations.is_linear)
