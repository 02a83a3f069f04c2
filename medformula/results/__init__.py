"""The public classes that hold results."""

from medformula.results.calibration import Calibration
from medformula.results.comparison import Comparison, compare
from medformula.results.fit import Result
from medformula.results.scan import ScanResult

__all__ = ["Calibration", "Comparison", "Result", "ScanResult", "compare"]
