"""Value, error and score test of the estimators that are a ratio of two sums."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.common import Array, NoEstimateError


def check_sensitivity(s2: float, q2: float) -> None:
    """Refuse a sample whose Σ w·h² (``s2``) or Σ w²·h² (``q2``) cannot give an estimate."""
    if not (math.isfinite(s2) and math.isfinite(q2)) or 0 < s2 < 1e-140:
        raise ValueError("weights are too large or too small to be squared; rescale them")
    if q2 == 0:
        raise NoEstimateError(
            "the events have no sensitivity to the asymmetry: every cos_theta, dilution or weight "
            "is 0. Check the selection"
        )
    if s2 <= 0:
        raise NoEstimateError(
            f"the sum S2 of weight times h² is {s2:.4g}, but must be positive: negative weights "
            "outweigh the rest, or the events are too few for this model. Use more events"
        )


class Ratio(NamedTuple):
    """The sums for ``A = Σ w·a / Σ w·k``. With a = u and k = u² this is eq. 15."""

    a: float
    k: float
    #: Σ w² times the product that the name spells
    aa: float
    ak: float
    kk: float
    #: Σ w times the product
    ak_once: float
    kk_once: float

    @classmethod
    def of(cls, moments: Array, at: float | None = None) -> Ratio:
        """Read `scores.moments`. Four features are folded into two for eq. 13.

        Eq. 13 is the ratio for ``a = (1 - A² S4/S2) u + A² u³`` and ``k = a·u``, so it gets
        its sandwich error from the same formula. A is ``at``, or else the linear estimate.
        """
        if len(moments) > 5:
            s1, s2, _, s4 = moments[0]
            check_sensitivity(s2, moments[1, 0])
            square = (s1 / s2 if at is None else at) ** 2
            fold = np.kron([[1 - square * s4 / s2], [square]], np.eye(2))
            folded = moments @ fold
            moments = np.vstack([folded[0], fold.T @ folded[1:5], fold.T @ folded[5:]])
        (a, k), (aa, ak), (_, kk), (_, ak_once), (_, kk_once) = moments.tolist()
        check_sensitivity(k, aa)
        return cls(a, k, aa, ak, kk, ak_once, kk_once)

    @property
    def value(self) -> float:
        """The estimate."""
        return self.a / self.k

    @property
    def null_error(self) -> float:
        """The error if A were 0."""
        return math.sqrt(self.aa) / self.k

    def sandwich_error(self) -> float:
        """Return ``sqrt(Σ w² (a - A k)²) / Σ w k``, or 0 if that is lost in rounding."""
        value = self.value
        spread = self.aa - 2 * value * self.ak + value * value * self.kk
        return math.sqrt(spread) / self.k if spread > 1e-12 * self.aa else 0.0

    def analytic_error(self) -> float:
        """Return the error of eq. 15, ``(S2 + A² S4)^-½``, scaled to the weights."""
        return self.null_error / math.sqrt(1 + self.value**2 * self.kk / self.aa)


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """By how many standard deviations a hypothesis misses the sums."""

    moments: Array
    symmetric: bool

    def __call__(self, asymmetry: float) -> float:
        sums = Ratio.of(self.moments, at=asymmetry)
        # The variance comes from the hypothesis, which puts A·kk in the place of ak. That is
        # what makes the test hold for few events. ``excess`` is the part of ak that this
        # misses if weights or the model favour one side; it is 0 for unit weights.
        usual = self.symmetric and sums.kk_once > 0
        excess = sums.ak - sums.kk * (sums.ak_once / sums.kk_once if usual else sums.value)
        variance = sums.aa - asymmetry**2 * sums.kk - 2 * asymmetry * excess
        return abs(sums.a - asymmetry * sums.k) / math.sqrt(max(variance, 1e-12 * sums.aa))
