"""Eq. 1: forward minus backward events over their sum, scaled to full acceptance."""

import numpy as np

from .._model.common import Array
from .._model.scores import Scores
from .ratio import RatioMethod


class Counting(RatioMethod):
    """a is the side, +1 or -1, and k its mean per unit of A."""

    name = "counting"

    def relies_on_detector(self, scores: Scores) -> bool:
        # A dilution may vary with the angle, which only the events can tell.
        dilution = scores.dilution
        return not scores.symmetric or dilution is None or dilution.min() == dilution.max()

    def terms(self, scores: Scores) -> list[Array]:
        side = np.sign(scores.cos_theta)
        for factor in (scores.charge, scores.dilution):
            if factor is not None:
                side *= np.sign(factor)
        if not self.relies_on_detector(scores):
            return [side, abs(scores.t)]
        constants = scores.constants()
        a = side - constants.side_mean
        k = constants.side_slope - constants.gamma * a
        return [a, k]


METHOD = Counting()
