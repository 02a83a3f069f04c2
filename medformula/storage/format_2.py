"""From format 2 to format 3, whose default is another estimator. The stored numbers stay."""

from typing import Any

import numpy as np

State = dict[str, Any]

_EARLIER = ("earlier_estimator", ())


def _analysis(state: State) -> State:
    design, found = dict(state["design"]), dict(state["estimate"])
    found["lenient"], found["revision"] = found.pop("balanced"), 2
    found["is_unidentified"] = found["method"] == "debiased" and _is_unidentified(found)
    design["notes"] = [*design["notes"], *_warnings_of_bias(found, design["equations"]["outcome"])]
    found.pop("hidden_bias")
    found.pop("proxy_share", None)
    if old := found.pop("workings", None):
        found["by_row"] = {
            "residual": old["residual"],
            "weights": old["forms"],
            "support": np.flatnonzero(old["coefficients"]),
            "mediated": old["mediated"],
            "predictor": old["predictor"],
            "influence": old["pulls"],
        }
    pooling = state.get("pooling")
    if pooling and found["method"] == "debiased":
        pooling = pooling | {"notes": [_EARLIER, *pooling["notes"]]}
    return state | {"design": design, "estimate": found, "pooling": pooling}


def _is_unidentified(found: State) -> bool:
    squared = 2.01 * np.log(len(found["kept"])) / len(found["residual"])
    usual = np.sqrt(squared * found.get("design_effect", 1.0))
    return bool(found["tolerance"] > usual * (2 if found.get("decomposition") else 1) * (1 + 1e-9))


def _warnings_of_bias(found: State, outcome: State) -> list[tuple[str, tuple[Any, ...]]]:
    """They were worked out from figures that format 3 does not keep."""
    notes: list[tuple[str, tuple[Any, ...]]] = []
    if found["hidden_bias"] > 1:
        notes.append(("undercorrected", (len(found["lenient"]),)))
    of_events = outcome["two_valued"] and outcome["family"] != "gaussian"
    if (share := found.get("proxy_share", 0.0)) > 0.15 / (1 + of_events):
        notes.append(("by_proxy", (share,)))
    return notes


def _scan(state: State) -> State:
    if all(record["method"] != "debiased" for record in state["records"]):
        return state
    return state | {"sets": state["sets"] | {"notes": [_EARLIER, *state["sets"]["notes"]]}}


def _sensitivity(state: State) -> State:
    return state | {"notes": [*state["notes"], ("earlier_release", ())]}


def _calibration(state: State) -> State:
    return state | {"trials": state["trials"] | {"is_outdated": True}}


TO_FORMAT_3 = {
    "analysis": _analysis,
    "scan": _scan,
    "sensitivity": _sensitivity,
    "calibration": _calibration,
}
