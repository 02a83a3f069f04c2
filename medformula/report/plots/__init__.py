"""The plots. Importing this package loads matplotlib, so the rest of the library does it late."""

from medformula.report.plots.coefficients import mediators
from medformula.report.plots.confounding import sensitivity
from medformula.report.plots.diagram import paths
from medformula.report.plots.forests import effects, scan_forest
from medformula.report.plots.quantiles import residuals, scan_qq

__all__ = ["effects", "mediators", "paths", "residuals", "scan_forest", "scan_qq", "sensitivity"]
