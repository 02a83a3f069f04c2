"""What goes into a pickle: a format number, built-in values and arrays, and no private class.

So the private classes can change, and an old pickle still opens. A change to any field below needs
a new format number and a migration from the last.
"""

from dataclasses import fields
from typing import Any

import pandas as pd

from medformula.analysis import Analysis
from medformula.compiler import Design, Regressors, Roles
from medformula.errors import MedformulaError
from medformula.inference import Estimate, Options
from medformula.inference.laws import JointTest

FORMAT = 1
State = dict[str, Any]


def stamp(**contents: Any) -> State:
    return {"format": FORMAT, **contents}


def check_format(state: State) -> None:
    if state.get("format") != FORMAT:
        raise MedformulaError(
            f"This was saved in format {state.get('format')!r}, and this version of medformula "
            f"reads format {FORMAT}. Upgrade medformula to open it."
        )


def plain(record: Any, **changes: Any) -> State:
    """A dataclass's fields by name, with nothing copied."""
    return {field.name: getattr(record, field.name) for field in fields(record)} | changes


def pack_analysis(analysis: Analysis) -> State:
    design, found = analysis.design, analysis.estimate
    return stamp(
        design=plain(
            design,
            regressors=plain(design.regressors),
            roles=plain(design.roles),
            mediator_names=design.mediator_names.tolist(),
        ),
        options=plain(analysis.options),
        estimate=plain(found, test=plain(found.test)),
    )


def unpack_analysis(state: State) -> Analysis:
    check_format(state)
    design, found = dict(state["design"]), dict(state["estimate"])
    design["regressors"] = Regressors(**design["regressors"])
    design["roles"] = Roles(**design["roles"])
    design["mediator_names"] = pd.Index(design["mediator_names"], dtype=object)
    found["test"] = JointTest(**found["test"])
    return Analysis(Design(**design), Options(**state["options"]), Estimate(**found))
