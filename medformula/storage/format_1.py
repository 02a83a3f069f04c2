"""From format 1 to format 2. Like every migration, it sees only built-in values and arrays."""

import re
from typing import Any

import numpy as np

State = dict[str, Any]

_LEFT_OUT = re.compile(
    r"Left out ([\d,]+) mediators? missing on more than \S+ of the ([\d,]+) usable rows "
    r"\(max_missing=(\S+)\): (.*)\.",
    re.DOTALL,
)
_IMPUTED = re.compile(
    r"Imputed ([\d,]+) missing values? \((\S+)% of the cells\) in ([\d,]+) mediators? with (.*), "
    r"from the rows used and .*"
)


def _number(text: str) -> int:
    return int(text.replace(",", ""))


def _note(text: str) -> tuple[str, tuple[Any, ...]]:
    """Format 1 kept only a note's words. The report needs the values of two kinds."""
    if found := _IMPUTED.fullmatch(text):
        cells, percent, mediators, how = found.groups()
        return "imputed", (_number(cells), float(percent) / 100, _number(mediators), how)
    if found := _LEFT_OUT.fullmatch(text):
        number, (head, _, last) = _number(found[1]), found[4].rpartition(" and ")
        # Wherever names that hold commas are cut, they read the same when joined again.
        first = (*head.split(", ", 4), *[last] * (number <= 5)) if number > 1 else (found[4],)
        return "too_many_gaps", (number, first, float(found[3]), _number(found[2]))
    return "verbatim", (text,)


def _analysis(state: State) -> State:
    design, found = dict(state["design"]), dict(state["estimate"])
    old = dict(design.pop("regressors"))
    outcome = {
        "values": old["outcome"],
        "family": "gaussian",
        "two_valued": old.pop("binary_outcome"),
    }
    sampling = {"clusters": old.pop("clusters")}
    design["equations"] = old | {"outcome": outcome, "sampling": sampling}
    design["notes"] = list(map(_note, design["notes"]))
    q = len(old["terms"])
    found["effects"] = {
        "names": tuple(name for name in ("indirect", "direct", "total") for _ in range(q)),
        "terms": np.tile(np.arange(q), 3),
        "values": found["effects"].ravel(),
        "covariance": found.pop("covariance"),
        "dof": np.repeat(found.pop("dof"), q),
    }
    return state | {"design": design, "estimate": found}


def _model(state: State) -> State:
    source = state["source"]
    return state | {"source": source | {"notes": list(map(_note, source["notes"]))}}


def scan_record(record: State) -> State:
    """One set's figures, as a pickle or a checkpoint of the first version has them."""
    record = dict(record)
    notes = [("verbatim_caution", (text,)) for text in record.pop("cautions")]
    notes += map(_note, record.pop("remarks"))
    return record | {"notes": notes}


def _scan(state: State) -> State:
    sets = state["sets"] | {"notes": list(map(_note, state["sets"]["notes"]))}
    return state | {
        "conditional": False,
        "sets": sets,
        "records": list(map(scan_record, state["records"])),
    }


def _document(state: State) -> State:
    parts = [("Monospaced" if kind == "Code" else kind, values) for kind, values in state["parts"]]
    return state | {"parts": parts}


def _calibration(state: State) -> State:
    table = state["table"]
    failed = sum(state["asked"] - runs for runs in table["replications"])
    trials = {"table": table, "term": state["term"], "alpha": state["alpha"], "failed": failed}
    return {"trials": trials}


TO_FORMAT_2 = {
    "calibration": _calibration,
    "analysis": _analysis,
    "model": _model,
    "scan": _scan,
    "document": _document,
}
