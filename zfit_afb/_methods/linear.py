"""Eq. 15: ``A = <C h> / <h²>``, the optimal moment for small A."""

from .._model.common import Array
from .._model.scores import Scores
from .ratio import RatioMethod


class LinearMoment(RatioMethod):
    """a = t and k = t², where the score t is C·h for a perfect detector."""

    name = "linear"
    has_analytic_error = True
    sums_powers = True

    def terms(self, scores: Scores) -> list[Array]:
        t = scores.t
        if scores.symmetric:
            return [t, t * t]
        # Eq. 14 fails without the symmetry. This shift restores it.
        constants = scores.constants()
        return [t, t * (t - (constants.gamma + constants.skew))]


METHOD = LinearMoment()
