"""The matrix of mediators, wherever it lies, and views of it."""

from medformula.mediators.source import InMemory, MediatorSource, Sums, as_source
from medformula.mediators.views import Chosen

__all__ = ["Chosen", "InMemory", "MediatorSource", "Sums", "as_source"]
