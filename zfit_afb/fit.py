"""The moments in zfit fits: a minimizer, seeded parameters, constraints and losses."""

from ._zfit.moments.minimizer import MomentsMinimizer
from ._zfit.seeding import constraint, minimizer, parameter
from ._zfit.summary_loss import loss

__all__ = ["MomentsMinimizer", "constraint", "loss", "minimizer", "parameter"]
MomentsMinimizer.__module__ = __name__
