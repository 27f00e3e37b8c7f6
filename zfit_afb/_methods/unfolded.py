"""The test behind the intervals of one asymmetry that a simulation has corrected.

It is the score test of eq. 15 on a bin's own events, for the ratio S1/S2 that they would have if a
hypothesis held. What other bins add through migration is taken as Gaussian.
"""

from __future__ import annotations

import math
from typing import Any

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
