"""Plots with matplotlib and mplhep. Each takes ``ax`` and returns its artists by name."""

from ._plots.plots import (
    angular_asymmetry,
    budget,
    comparison,
    correlation,
    distribution,
    error_vs_acceptance,
    pulls,
    scan,
)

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
