"""The plots. Importing this package loads matplotlib, so the rest of the library does it late."""

from medformula.report.plots.coefficients import mediators
from medformula.report.plots.confounding import sensitivity
from medformula.report.plots.diagram import paths
from medformula.report.plots.evidence import manhattan, volcano
from medformula.report.plots.forests import effects, leading_forest, scan_forest
from medformula.report.plots.quantiles import paths_qq, residuals, scan_qq
from medformula.report.plots.tiles import heatmap

__all__ = [
    "effects",
    "heatmap",
    "leading_forest",
    "manhattan",
    "mediators",
    "paths",
    "paths_qq",
    "residuals",
    "scan_forest",
    "scan_qq",
    "sensitivity",
    "volcano",
]
