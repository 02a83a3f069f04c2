"""From a model's text and data to arrays that are ready to fit."""

from medformula.compiler.arrays import compile_arrays
from medformula.compiler.build import compile_model
from medformula.compiler.compiled import Compiled, Overview
from medformula.compiler.design import Design, Regressors, Roles
from medformula.compiler.revision import revise
from medformula.compiler.source import Source

__all__ = [
    "Compiled",
    "Design",
    "Overview",
    "Regressors",
    "Roles",
    "Source",
    "compile_arrays",
    "compile_model",
    "revise",
]
