"""The exceptions that reach users."""


class MedformulaError(ValueError):
    """Base of every error that medformula raises."""


class FormulaError(MedformulaError):
    """A model's text cannot be read, or describes a model that is not covered."""


class DataError(MedformulaError):
    """The data cannot support the model."""


class TooFewRowsError(DataError):
    """Too few rows are left to fit the model."""


class SeparationError(DataError):
    """The exposure's ratio is zero or infinite."""


class TooLargeError(DataError, MemoryError):
    """A file's content does not fit in memory."""


class SourceError(DataError):
    """A matrix that stays on disk can no longer be read as it was."""


class NotLazyError(DataError):
    """A file can be read whole, but cannot stay on disk."""
