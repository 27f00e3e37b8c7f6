"""What other folders ask of an estimator, be it of one asymmetry or of coefficients."""

from .._input.binning import BinLimit
from .._input.simulation import Simulation
from .._routes.base import Route
from . import base, closed_form, coefficients
from .base import Estimator
from .coefficients import CoefficientEstimator

AnyEstimator = Estimator | CoefficientEstimator


def simulation_of(estimator: AnyEstimator) -> Simulation | None:
    """Return its simulation, if it has one."""
    if isinstance(estimator, Estimator):
        return closed_form.simulation_of(estimator)
    return coefficients.simulation_of(estimator)


def route_of(estimator: AnyEstimator) -> Route | None:
    """Return what stands for it, unless it must see the events itself."""
    if isinstance(estimator, Estimator):
        return closed_form.route_of(estimator)
    return coefficients.route_of(estimator)


def bin_limit(estimator: AnyEstimator) -> BinLimit:
    """Return how many bins a scan may have."""
    if isinstance(estimator, Estimator):
        return base.bin_limit(estimator)
    return coefficients.bin_limit(estimator)


def method_of(estimator: AnyEstimator) -> str:
    """Return the name that it gives its results."""
    if isinstance(estimator, Estimator):
        return base.method_of(estimator)
    return coefficients.formula_of(estimator).method
