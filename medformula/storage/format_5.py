"""Format 6 adds a table's `attrs`, and `paired_on`."""

from typing import Any

UNCHECKED = "unchecked"
"""In the `attrs` of a table that was stored before ids and formatted numbers were checked. A model
is compiled again when it is opened, and must not be refused then."""


def _model(state: dict[str, Any]) -> dict[str, Any]:
    def marked(table: Any) -> Any:
        return table | {"attrs": {UNCHECKED: True}} if isinstance(table, dict) else table

    source = state["source"]
    groups = {name: marked(group) for name, group in source["groups"].items()}
    return state | {"source": source | {"data": marked(source["data"]), "groups": groups}}


TO_FORMAT_6 = {"model": _model}
