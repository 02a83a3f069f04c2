"""Modules that old pickles name, and that have moved since."""

import sys

_MOVED = {
    "calibration": "results.calibration",
    "comparison": "results.comparison",
    "inference.laws": "inference.effects",
    "inference.testing.wald": "inference.effects",
    "inference.wald": "inference.effects",
    "scan.result": "results.scan",
}


def keep_old_names() -> None:
    """Let `pickle` find them. Call it once the package is imported."""
    for old, new in _MOVED.items():
        sys.modules[f"medformula.{old}"] = sys.modules[f"medformula.{new}"]
