"""Eq. 13: eq. 15 with its correction of order A².

It is the ratio for ``a = (1 - A² S4/S2) t + A² t³`` and ``k = a·t``, and so gets its sandwich error
from the same formula. Since A is not known while summing, the sums hold all four powers of t.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.common import Array
from .._model.scores import Scores
from .base import Answer, Conditions, check_sensitivity
from .linear import LinearMoment
from .ratio import Moments, Ratio, quotient


def _factors(asymmetry: Any, s2: Any, s4: Any) -> tuple[Any, Any]:
    """Return those of t and of t³ in eq. 13."""
    return 1 - asymmetry**2 * s4 / s2, asymmetry**2


def _fold(asymmetry: float, s2: float, s4: float) -> Array:
    """Return eq. 13 as the matrix that takes the four terms to a and k.

    a = (1 - A² S4/S2) t  + A² t³
    k = (1 - A² S4/S2) t² + A² t⁴
    """
    leading, correction = _factors(asymmetry, s2, s4)
    # The columns are a and k.
    return np.array(
        [
            [leading, 0.0],  # t
            [0.0, leading],  # t²
            [correction, 0.0],  # t³
            [0.0, correction],  # t⁴
        ]
    )


class Corrected(LinearMoment):
    """The terms of `LinearMoment`, then t³ and t⁴."""

    name = "corrected"
    layout = "moments", (9, 4)

    def terms(self, scores: Scores) -> list[Array]:
        t, k = super().terms(scores)
        if scores.symmetric:
            return [t, k, t * k, k * k]
        constants = scores.constants()
        third = t * t * (t - constants.skew)
        fourth = third * (t - (constants.gamma + constants.skew3))
        return [t, k, third, fourth]

    def ratio(self, sums: Moments, at: float | None = None) -> Ratio:
        """Fold the four terms into two, by default at the linear estimate."""
        s1, s2, _, s4 = sums.total
        check_sensitivity(s2, sums.twice[0, 0])
        fold = _fold(s1 / s2 if at is None else at, s2, s4)
        folded = Moments(
            total=sums.total @ fold,
            twice=fold.T @ sums.twice @ fold,
            once=fold.T @ sums.once @ fold,
        )
        return Ratio.of(folded)

    def solved(self, sums: Any, asymmetry: Any) -> tuple[Any, Sequence[Any]]:
        # The factors follow the sums too, but that adds nothing on average.
        s1, s2, s3, s4 = sums
        linear, _ = quotient(s1, s2)
        leading, correction = _factors(linear, s2, s4)
        value, by_folded = quotient(leading * s1 + correction * s3, leading * s2 + correction * s4)
        return value, [factor * each for factor in (leading, correction) for each in by_folded]

    def solve(self, sums: Moments, conditions: Conditions) -> Answer:
        # The paper gives eq. 13 the error of eq. 15.
        answer = super().solve(sums, conditions)
        linear = self.ratio(sums, at=0.0)
        error = linear.analytic_error() if conditions.analytic else answer.error
        return answer._replace(error=error, null_error=linear.null_error)


METHOD = Corrected()
