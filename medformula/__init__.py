"""Mediation analysis with many mediators, from two formulas.

The names in `__all__` are the public interface. Every submodule is private.
"""

from medformula import storage as _storage
from medformula._version import __version__
from medformula.errors import DataError, FormulaError, MedformulaError
from medformula.files import convert, read_gmt, read_matrix, read_table
from medformula.grid import Grid
from medformula.language import Selector, all_of, between, contains, ends_with, matches, starts_with
from medformula.model import Model
from medformula.report.summary import Summary
from medformula.report.table import Table
from medformula.results.calibration import Calibration
from medformula.results.comparison import Comparison, compare
from medformula.results.each import EachResult
from medformula.results.fit import Result
from medformula.results.grid import GridResult
from medformula.results.pooled import PooledResult, pool
from medformula.results.scan import ScanResult
from medformula.results.sensitivity import Sensitivity
from medformula.simulation.example import example_data
from medformula.simulation.structural import simulate

__all__ = [
    "Calibration",
    "Comparison",
    "DataError",
    "EachResult",
    "FormulaError",
    "Grid",
    "GridResult",
    "MedformulaError",
    "Model",
    "PooledResult",
    "Result",
    "ScanResult",
    "Selector",
    "Sensitivity",
    "Summary",
    "Table",
    "__version__",
    "all_of",
    "between",
    "compare",
    "contains",
    "convert",
    "ends_with",
    "example_data",
    "matches",
    "pool",
    "read_gmt",
    "read_matrix",
    "read_table",
    "simulate",
    "starts_with",
]


_storage.keep_old_names()
