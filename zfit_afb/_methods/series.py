"""The likelihood near its maximum, from six sums.

With s the score at a nearby asymmetry, the score at a distance δ is s / (1 + δ s), a geometric
series. So sums of powers of s give the likelihood's root, with a remainder that has a bound.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from .._model.common import Additive
from .._model.detector import horner

POWERS = 6
#: The largest remainder, in standard deviations.
_TOLERANCE = 1e-7
_NEWTON_STEPS = 6


@dataclass(frozen=True)
class Series(Additive):
    """``Σ w·sᵏ`` and ``Σ w²·sᵏ`` by k, for all events of a sample and s taken at ``centre``."""

    once: list[float]
    twice: list[float]
    centre: float
    #: No event has a pole closer to the centre than this, so no |s| exceeds its inverse.
    room: float

    def _score(self, step: float) -> float:
        """Return ``Σ w s`` at a distance from the centre."""
        return float(horner(self.once[1 : POWERS + 1], -step))

    def _second_order(self, sums: list[float], step: float) -> float:
        """Return ``Σ w s²`` or ``Σ w² s²`` at a distance from the centre."""
        return float(horner([(k - 1) * sums[k] for k in range(2, POWERS + 1)], -step))

    @cached_property
    def root(self) -> float:
        """The likelihood's maximum; or, if that is far away, one Newton step towards it."""
        step = self.once[1] / self.once[2]
        if abs(step) < self.room / 8:
            for _ in range(_NEWTON_STEPS):
                step += self._score(step) / self._second_order(self.once, step)
        return self.centre + step

    @property
    def error(self) -> float:
        """The sandwich error at the root."""
        step = self.root - self.centre
        variance = abs(self._second_order(self.twice, step))
        return math.sqrt(variance) / self._second_order(self.once, step)

    @property
    def converged(self) -> bool:
        """Whether the powers that are left out do not matter."""
        reach = abs(self.root - self.centre) / self.room
        near = reach < 1 / 8 and 0 < self.error < self.room / 4
        return near and self.room * reach**POWERS < _TOLERANCE * self.error
