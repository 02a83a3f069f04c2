"""The names that formulas take from outside the data, held at their values when first read."""

import contextlib
import copy
import functools
import importlib
import pickle
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")


class Scope(Mapping[str, Any]):
    """Private copies of some names. It pickles, modules and lambdas included."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})

    def keep(self, name: str, value: Any) -> Any:
        """Hold a copy of `value`, unless the name is held already, and return what is held."""
        if name not in self._values:
            self._values[name] = _frozen(value, {})
        return self._values[name]

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Scope({list(self)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack_scope, (pack_scope(self),)


def is_unchanged(held: Any, value: Any) -> bool:
    """Whether a value still equals the copy that a `Scope` took of it."""
    if isinstance(held, types.FunctionType):
        return held.__code__ is getattr(value, "__code__", None)
    try:
        return held is value or bool(np.array_equal(held, value))
    except (ValueError, TypeError):
        return False


def pack_scope(values: Mapping[str, Any]) -> dict[str, str | bytes]:
    """A module as its name, and anything else as its pickle."""
    return {name: _pack(value) for name, value in values.items()}


def _pack(value: Any) -> str | bytes:
    if isinstance(value, types.ModuleType):
        return value.__name__
    import cloudpickle

    # Plain pickle would name a script's functions, which other processes do not have.
    return bytes(cloudpickle.dumps(value))


def unpack_scope(packed: dict[str, str | bytes]) -> Scope:
    return Scope(
        {
            name: importlib.import_module(value) if isinstance(value, str) else pickle.loads(value)
            for name, value in packed.items()
        }
    )


def _frozen(value: Any, seen: dict[int, Any]) -> Any:
    if id(value) in seen:
        return seen[id(value)]
    if isinstance(value, types.FunctionType):
        is_library = value.__code__.co_filename.startswith(_LIBRARIES)
        return value if is_library else _frozen_function(value, seen)
    if isinstance(value, functools.partial):
        function, arguments = _frozen(value.func, seen), _frozen(value.args, seen)
        return functools.partial(function, *arguments, **_frozen(value.keywords, seen))
    if isinstance(value, np.vectorize):
        twin = copy.copy(value)
        twin.pyfunc = _frozen(value.pyfunc, seen)
        return twin
    if isinstance(value, pd.DataFrame):
        # With copy-on-write a shallow copy is safe, and all_of(omics.columns) copies no matrix.
        return value.copy(deep=pd.__version__.startswith("2."))
    try:
        return copy.deepcopy(value)
    except Exception:  # modules, open files and the like have no copies
        return value


def _frozen_function(function: types.FunctionType, seen: dict[int, Any]) -> Any:
    """A copy with its own globals and cells: terms are computed anew for each choice of rows."""
    outer = function.__globals__
    inner: dict[str, Any] = {
        name: outer[name] for name in ("__builtins__", "__name__") if name in outer
    }
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    twin = seen[id(function)] = types.FunctionType(function.__code__, inner, closure=cells)
    twin.__dict__.update(function.__dict__)
    twin.__defaults__ = _frozen(function.__defaults__, seen)
    twin.__kwdefaults__ = _frozen(function.__kwdefaults__, seen)
    inner.update({n: _frozen(outer[n], seen) for n in _names(function.__code__) if n in outer})
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a cell that is still empty
            cell.cell_contents = _frozen(original.cell_contents, seen)
    return twin


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*nested)
