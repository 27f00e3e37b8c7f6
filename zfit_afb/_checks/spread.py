"""The variance that a model expects of the linear estimate's equation, for any hypothesis.

Under an uneven model a small sample can lack the rare events that make up most of its variance, and
no mirror image tells of them. The model does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._model.arrays import dot
from .._model.common import Array
from .._model.density import Constants
from .._model.scores import Scores

#: The hypotheses at which the variance is kept, in units of the largest physical one.
KNOTS = np.cos(np.linspace(np.pi, 0, 5))
#: From so many effective events on, their own spread alone gives the variance.
_ENOUGH = 500


def variance_per_event(c: Constants, asymmetry: Array) -> Array:
    """Return the mean of ``r² = (t - A·k)²`` at this A, for ``k = t·(t - gamma - skew)``."""
    a = asymmetry
    lead = 1 + a * (c.gamma + c.skew)  # r = lead·t - A·t²
    at_zero = lead**2 * c.m2 - 2 * lead * a * c.m3 + a * a * c.m4
    times_t = lead**2 * c.m3 - 2 * lead * a * c.m4 + a * a * c.m5
    return np.asarray(at_zero + times_t * a / (1 + a * c.gamma))


def spread_sums(scores: Scores) -> Array:
    """Return Σw²·t², Σw²·t·k and Σw²·k², and then the model's variance at each knot."""
    t = scores.t
    w2 = np.ones(len(t)) if scores.w2 is None else scores.w2
    diluted = scores.constants()
    k = t * (t - (diluted.gamma + diluted.skew))
    observed = [dot(w2 * t, t), dot(w2 * t, k), dot(w2 * k, k)]
    constants = Constants(*(float(np.mean(each)) for each in scores.undiluted_constants()))
    hypotheses = KNOTS * scores.density.shape.max_asymmetry
    if scores.dilution is None:
        return np.append(observed, w2.sum() * variance_per_event(constants, hypotheses))
    expected = np.zeros(len(KNOTS))
    # A dilution d scales both r and A. The mean of those of one sign stands for them all.
    for d in (np.maximum(scores.dilution, 0), np.minimum(scores.dilution, 0)):
        weights = w2 * d * d
        if total := weights.sum():
            expected += total * variance_per_event(constants, hypotheses * dot(weights, d) / total)
    return np.append(observed, expected)


class ModelSpread(NamedTuple):
    """What a result keeps of them."""

    events: float
    limit: float
    #: As `spread_sums` gives them.
    sums: Array

    @property
    def share(self) -> float:
        """How far the model's variance takes the place of the events' own, from 0 to 1."""
        return max(1 - self.events / _ENOUGH, 0.0)

    def over_observed(self, asymmetry: float) -> float:
        """Return the model's variance for a hypothesis, over the events' spread about it."""
        aa, ak, kk, *expected = self.sums
        observed = aa - 2 * asymmetry * ak + asymmetry**2 * kk
        polynomial = np.polynomial.polynomial.polyfit(KNOTS, expected, len(KNOTS) - 1)
        variance = np.polynomial.polynomial.polyval(asymmetry / self.limit, polynomial)
        return float(max(variance, 1e-3 * aa) / max(observed, 1e-12 * aa))
