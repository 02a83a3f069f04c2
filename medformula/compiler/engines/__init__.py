"""The two libraries that turn terms into columns. Each is imported when first needed."""

import importlib
from typing import Any


def load(engine: str) -> Any:
    """The module with `OFFERED` and `build` for 'formulaic' or 'patsy'."""
    return importlib.import_module(f"{__name__}.with_{engine}")


def offered(engine: str) -> frozenset[str]:
    """The names that an engine gives to formulas."""
    return frozenset(load(engine).OFFERED)
