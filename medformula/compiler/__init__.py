"""From a model's text and data to arrays that are ready to fit."""

from medformula.compiler.arrays import compile_arrays
from medformula.compiler.build import compile_model
from medformula.compiler.compiled import Compiled, Overview
from medformula.compiler.design import Design
from medformula.compiler.inputs import Source
from medformula.compiler.roles import Roles
from medformula.compiler.update.revision import revise

__all__ = [
    "Compiled",
    "Design",
    "Overview",
    "Roles",
    "Source",
    "compile_arrays",
    "compile_model",
    "revise",
]
