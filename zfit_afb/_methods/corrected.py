"""Eq. 13: eq. 15 with its correction of order A².

It is the ratio for ``a = (1 - A² S4/S2) t + A² t³`` and ``k = a·t``, and so gets its sandwich error
from the same formula. Since A is not known while summing, the sums hold all four powers of t.
"""

import numpy as np

from .._model.common import Array
from .._model.scores import Scores
from .base import Answer, Conditions, check_sensitivity
from .linear import Linear
from .ratio import Moments, Ratio


class Corrected(Linear):
    """The terms of `Linear`, then t³ and t⁴."""

    name = "corrected"
    layout = "moments", (9, 4)

    def terms(self, scores: Scores) -> list[Array]:
        t, k = super().terms(scores)
        if scores.symmetric:
            return [t, k, t * k, k * k]
        constants = scores.constants()
        q = t * t * (t - constants.skew)
        return [t, k, q, q * (t - (constants.gamma + constants.skew3))]

    def ratio(self, sums: Moments, at: float | None = None) -> Ratio:
        """Fold the four terms into two, by default at the linear estimate."""
        s1, s2, _, s4 = sums.total
        check_sensitivity(s2, sums.twice[0, 0])
        square = (s1 / s2 if at is None else at) ** 2
        fold = np.kron([[1 - square * s4 / s2], [square]], np.eye(2))
        twice, once = fold.T @ sums.twice @ fold, fold.T @ sums.once @ fold
        return Ratio.of(Moments(sums.total @ fold, twice, once))

    def solve(self, sums: Moments, conditions: Conditions) -> Answer:
        # The paper gives eq. 13 the error of eq. 15.
        solution, linear = super().solve(sums, conditions), self.ratio(sums, at=0.0)
        error = linear.analytic_error() if conditions.analytic else solution.error
        return Answer(solution.value, error, linear.null_error, solution.evidence)


METHOD = Corrected()
