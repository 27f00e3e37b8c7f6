"""The test behind the intervals of one asymmetry that a simulation has corrected.

It is the score test of eq. 15 on a bin's own events, for the ratio S1/S2 that they would have if a
hypothesis held. What other bins add through migration is taken as Gaussian.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks.spread import ModelSpread
from .._model.common import Array
from . import linear
from .base import HypothesisTest, Verdict

NAME = "unfolded"


def measured_ratio(inverse: Array, asymmetry: float) -> tuple[float, float]:
    """Return the S1/S2 that goes with a true A, and the factor of S1 in ``x_1 - A·x_0``.

    ``inverse`` is the bin's own block of R⁻¹, which turns (S2, S1) into (x_0, x_1).
    """
    of_s2, of_s1 = (inverse[1] - asymmetry * inverse[0]).tolist()
    return -of_s2 / of_s1 if of_s1 else math.nan, of_s1


class OwnBin(NamedTuple):
    """What the test needs of the events that were measured in a bin."""

    #: The bin's own block of R⁻¹, in units of the solution's x_0.
    inverse: Array
    #: The sums of w and of w², times the products of t and t².
    once: Array
    twice: Array
    #: The part of the statistical error that the events of other bins cause.
    other_bins_error: float

    def has_test(self, value: float) -> bool:
        """Whether the value, and A = 0, each go with some S1/S2."""
        ratios = [measured_ratio(self.inverse, each)[0] for each in (value, 0.0)]
        return bool(self.once[0, 0] > 0 and np.isfinite(ratios).all())

    @property
    def null_error(self) -> float:
        """The statistical error if A were 0."""
        ratio, factor = measured_ratio(self.inverse, 0.0)
        residual = np.array([1, -ratio])
        spread = max(residual @ self.twice @ residual, 0)
        return math.hypot(factor * math.sqrt(spread), self.other_bins_error)

    def arguments(self, value: float, error: float, model: ModelSpread) -> tuple[object, ...]:
        """Return those of `test`, as the plain tuples that results keep."""
        s2 = self.once[0, 0]
        ratio, _ = measured_ratio(self.inverse, value)
        symmetric = False
        of_linear = np.array([ratio * s2, s2]), self.twice, self.once, symmetric, tuple(model)
        return value, error, self.other_bins_error, self.inverse, of_linear


def test(
    value: float, error: float, others: float, inverse: Array, sums: tuple[Any, ...]
) -> HypothesisTest:
    """Return the test, given the statistical error and the part of it from other bins.

    ``inverse`` is in units of the solution's x_0. ``sums`` are the arguments of the linear
    method's test, with the ratio that goes with the value.
    """
    own = linear.METHOD.test(*sums)
    _, factor_at_value = measured_ratio(inverse, value)
    # What the bin's own events add to x_0. Migration from other bins takes from it.
    share = float(inverse[0] @ sums[0][::-1])

    def verdict(asymmetry: float) -> Verdict:
        gap = value - asymmetry
        ratio, factor = measured_ratio(inverse, asymmetry)
        distance = abs(gap) / error
        # With much migration, a far hypothesis may correspond to no ratio.
        if factor * factor_at_value > 0 and (alone := own(ratio).distance) > 1e-6:
            distance = abs(gap) / math.hypot(share * gap / alone, others)
        return Verdict(gap / error**2, error**-2, error**-2, distance)

    return verdict
