"""Plots with matplotlib and mplhep. Each takes ``ax`` and returns its artists by name."""

from ._plots.angular.distributions import distribution
from ._plots.budgets import budget
from ._plots.comparisons import comparison
from ._plots.correlations import correlation
from ._plots.plots import angular_asymmetry, error_vs_acceptance, pulls
from ._plots.scans import scan

__all__ = [
    "angular_asymmetry",
    "budget",
    "comparison",
    "correlation",
    "distribution",
    "error_vs_acceptance",
    "pulls",
    "scan",
]
