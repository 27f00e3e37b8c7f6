"""Confidence intervals that hold for small samples, by inverting a test."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._methods import METHODS, unfolded
from .._methods.base import HypothesisTest

#: Gives the distance, in standard deviations, between a physical hypothesis and the data.
Distance = Callable[[float], float]
Interval = tuple[float, float]
ONE_SIGMA = 0.6826894921370859


class Evidence(NamedTuple):
    """What a result keeps in order to judge other values: numbers, arrays and tuples of them."""

    #: The method whose test it is, and that test's arguments. With none, there is no test.
    method: str = ""
    arguments: tuple[object, ...] = ()
    #: What weights add to that of the sum behind the value. It widens an interval on one side.
    skewness: float = 0.0

    def test(self) -> HypothesisTest | None:
        """Return the test, if there is one."""
        if not self.arguments:
            return None
        arguments: tuple[Any, ...] = self.arguments
        if self.method == unfolded.NAME:
            return unfolded.test(*arguments)
        return METHODS[self.method].test(*arguments)

    def distance(self) -> Distance | None:
        """Return what the intervals invert, if there is a test."""
        test = self.test()
        if test is None:
            return None

        def distance(asymmetry: float) -> float:
            verdict = test(asymmetry)
            if not self.skewness or math.isinf(verdict.distance):
                return verdict.distance
            # Heavy weights on the rarer side skew the sum: a sample short of them is off, and also
            # shows too little spread. Their variance grows with their number, as a Poisson's does.
            tilt = -math.copysign(verdict.distance, verdict.score) * self.skewness
            return verdict.distance / math.sqrt(1 + max(tilt, 0.0))

        return distance


def standard_deviations(cl: float) -> float:
    """Return the half-width, in σ, of a central Gaussian interval."""
    if not 0 < cl < 1:
        raise ValueError(f"cl must be a probability between 0 and 1, such as 0.95, not {cl!r}")
    return NormalDist().inv_cdf((1 + cl) / 2)


def invert(test: Distance | None, z: float, value: float, error: float, limit: float) -> Interval:
    """Return the asymmetries that the test accepts within ``z`` standard deviations.

    The test means nothing beyond ``±limit``. An end that it leaves open lies at the limit or at
    ``value ± z * error``, whichever is further out, so the interval is never empty and always
    holds the value.
    """
    start = min(max(value, -limit), limit)
    if test is None or test(start) >= z:
        return value - z * error, value + z * error
    ends = []
    for side in (-1, 1):
        end = _crossing(test, z, start, side * limit, side * z * error / 2)
        ends.append(side * max(limit, side * value + z * error) if end is None else end)
    return ends[0], ends[1]


def _crossing(test: Distance, z: float, inside: float, edge: float, step: float) -> float | None:
    from scipy.optimize import brentq

    while inside != edge:
        outside = edge if abs(step) >= abs(edge - inside) else inside + step
        if test(outside) > z:
            # The arctangent keeps an infinite distance, at a pole, usable.
            root = brentq(lambda a: np.arctan(test(a) - z), inside, outside, xtol=1e-9 * abs(step))
            return float(root)
        inside = outside
        step *= 1.5
    return None
