"""The public classes that hold results."""

from medformula.results.fit import Result

__all__ = ["Result"]  # pickles of format 1 name it here
