"""Format 10 says where a design's mediators are, and what kind of sample it has."""

from typing import Any


def _analysis(state: dict[str, Any]) -> dict[str, Any]:
    design, found = dict(state["design"]), dict(state["estimate"])
    sampling = dict(design["equations"]["sampling"])
    sampling["kind"] = "case-control" if sampling.pop("case_control", False) else "population"
    design["equations"] = design["equations"] | {"sampling": sampling}
    design["mediators"] = {"kind": "memory", "values": design["mediators"].T}
    found["least_penalised"] = found.pop("lenient")
    return state | {"design": design, "estimate": found}


def _calibration(state: dict[str, Any]) -> dict[str, Any]:
    trials = dict(state["trials"])
    trials["superseded"] = [("earlier_release", ())] * trials.pop("is_outdated", False)
    return state | {"trials": trials}


TO_FORMAT_10 = {"analysis": _analysis, "calibration": _calibration}
