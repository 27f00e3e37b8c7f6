"""Our constraints: zfit's own classes, with a mark by which `patches` knows them."""

from __future__ import annotations

from collections.abc import Sequence

import zfit
from zfit.constraint import GaussianConstraint

from .._model.common import Array, Scalar
from .patches import Mark

Constraints = list[GaussianConstraint]


def gaussian(
    parameters: Sequence[Scalar], values: Sequence[float] | Array, covariance: Array
) -> GaussianConstraint:
    """Return a measurement as a constraint, whose errors stay right beside weighted data."""
    # zfit's serialiser takes lists only.
    observed = list(map(float, values))
    matrix = covariance.tolist()
    return Mark().put_on(GaussianConstraint(list(parameters), observed, cov=matrix))


def purity_parameter(
    value: float, error: float, given: Scalar | None
) -> tuple[Scalar, Constraints]:
    """Return the purity, floating if it has an error, and its constraints.

    A loss keeps only one of the equal constraints that this makes for one parameter.
    """
    if not error:
        return value if given is None else given, []
    if given is None:
        given = zfit.Parameter("purity", value, 0.0, 1.0, stepsize=error)
    constraint = GaussianConstraint(given, value, sigma=[error])
    return given, [Mark(purity=(value, error)).put_on(constraint)]
