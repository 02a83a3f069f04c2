"""Types shared by every stage."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Progress = Callable[[float], None]
"""Told how much of a task is done."""
