"""Bodek's angular event weights (arXiv:0911.2850)."""

from .._model.common import Array
from .._model.scores import Scores
from .._model.shapes import ratio
from .ratio import RatioMethod


class Angular(RatioMethod):
    """The terms of eq. 15, each divided by f."""

    name = "angular"

    def terms(self, scores: Scores) -> list[Array]:
        if not scores.symmetric:
            raise ValueError(
                "angular weights need an acceptance, efficiency, background and binning that are "
                "even in C·cos θ; MomentsEstimator handles this model"
            )
        t = scores.t
        f = scores.density.even(scores.cos_theta, scores.a0)
        return [ratio(t, f), ratio(t * t, f)]


METHOD = Angular()
