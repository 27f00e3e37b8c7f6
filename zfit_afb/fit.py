"""Closed-form results in zfit fits: seeded parameters, constraints and losses."""

from ._zfit.seeding import constraint, minimizer, parameter
from ._zfit.summary_loss import loss

__all__ = ["constraint", "loss", "minimizer", "parameter"]
