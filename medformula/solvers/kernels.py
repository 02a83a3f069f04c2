"""Compiles a kernel through numba's cache."""

import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numba import config, njit

_DAMAGED = (EOFError, pickle.UnpicklingError)
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}
REORDERED = {"reassoc", "contract"}  # sums may be taken in any order, and so be vectorised

# Only compiled code calls these. They allocate nothing, so they need not count references (_nrt).
_INNER: Any = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
helper = njit(**_INNER)
vectorised = njit(**_INNER, fastmath=REORDERED)


def compiled(function: Callable[..., Any], signature: str, **options: Any) -> Any:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # as silent as compiled code
    options |= {"nogil": True, **_OPTIONS}
    try:
        # numba watches only a kernel's own file, but it names the cache after the function.
        function.__qualname__ = f"{function.__name__}_{_source_digest()}"
        kernel = njit(cache=True, **options)(function)
        try:
            kernel.compile(signature)
        except _DAMAGED:
            kernel.recompile()  # this empties the damaged cache, so that it is written again
            kernel.compile(signature)
        kernel.disable_compile()
        return kernel
    except (RuntimeError, OSError, *_DAMAGED):
        # A cache that cannot be written or read costs time, and must not cost the fit.
        return njit(signature, **options)(function)


@cache
def _source_digest() -> str:
    """Of this folder, which holds all the code that is compiled."""
    paths = files("medformula.solvers").iterdir()
    sources = sorted(path.read_bytes() for path in paths if path.name.endswith(".py"))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]
