"""What the methods and the detectors exchange: the sums S, and each bin's x."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.common import Additive, Array, add_if_both
from .._model.shapes import ratio
from .._results.sources import Source
from .family import Points, TestFunctions
from .solver import square_root

#: The covariance of a small sample leans on a fairly flat density, as if that gave so many events.
PRIOR_EVENTS = 10
#: From so many of `SystemSums.events_in_spread` on, the spread is taken as it is.
_ENOUGH_FOR_A_SPREAD = 150


@dataclass
class SystemSums(Additive):
    """``S = Σ w·φ`` and its spread ``Σ w²·φ·φᵀ``, with Σw, Σw² and Σ|w|³."""

    total: Array
    spread: Array
    w: float
    w2: float
    w3: float
    #: Σ |w|·φ·φᵀ and Σ|w|, if a few heavy weights may dominate the spread.
    gentle_spread: Array | None = None
    absolute: float = 0.0

    @classmethod
    def of(
        cls, tests: TestFunctions, number: int, events: Points, *, pilot: bool = False
    ) -> SystemSums:
        """Sum over a block of this bin. A ``pilot`` needs no spread."""
        phi = tests(events, number)
        rows = phi[:0] if pilot else phi
        w = events.w
        w2 = events.w2
        if w is None or w2 is None:
            count = phi.shape[1]
            spread = rows @ rows.T
            return cls(phi @ events.weights, spread, count, count, count, spread, count)
        cubes = float(w2 @ ratio(w2, abs(w)))
        sums = cls(phi @ w, (rows * w2) @ rows.T, float(w.sum()), float(w2.sum()), cubes)
        if sums.events_in_spread < 10 * _ENOUGH_FOR_A_SPREAD:
            sums.gentle_spread = (rows * abs(w)) @ rows.T
            sums.absolute = float(abs(w).sum())
        return sums

    def __add__(self, other: SystemSums) -> SystemSums:
        total = super().__add__(other)
        total.gentle_spread = add_if_both(self.gentle_spread, other.gentle_spread)
        return total

    @property
    def events_in_spread(self) -> float:
        """How many events of equal weight would measure the spread as well."""
        return self.w2 * (self.w2 / self.w3) ** 2 if self.w3 else 0.0

    def steadied_spread(self, size: int) -> Array:
        """Return the spread of the first test functions, allowing for the luck of heavy weights.

        A sample that lacks them in some corner is off, and also shows too little spread there. So
        in each direction the spread is raised towards what lighter weights suggest.
        """
        spread = self.spread[:size, :size]
        share = 1 - self.events_in_spread / _ENOUGH_FOR_A_SPREAD
        if self.gentle_spread is None or share <= 0:
            return spread
        root = square_root(self.gentle_spread[:size, :size] * (self.w2 / self.absolute))
        inverse = np.linalg.pinv(root)
        ratios, directions = np.linalg.eigh(inverse @ spread @ inverse.T)
        lacking = root @ directions * np.sqrt(np.maximum(1 - ratios, 0))
        return np.asarray(spread + share * lacking @ lacking.T)

    @property
    def effective_events(self) -> float:
        """How many events of equal weight would say as much."""
        return float(self.w**2 / self.w2) if self.w2 else 0.0

    @property
    def equal_weights(self) -> bool:
        """Whether all events have the same weight."""
        return math.isclose(self.w * self.w3, self.w2**2)


class Fit(NamedTuple):
    """The x of one bin."""

    x: Array
    effective_events: float
    equal_weights: bool = False
    #: The sum of the weights.
    weight: float = math.nan
    #: With a row of shifts for each entry of x.
    sources: tuple[Source, ...] = ()
    flags: tuple[str, ...] = ()
    #: With R from a quadrature: the test functions that gave it.
    choice: Choice | None = None
    #: R⁻¹, the derivative of x by the sums that were solved.
    inverse: Array | None = None


class Choice(NamedTuple):
    """A method's test functions."""

    tests: TestFunctions
    #: Whether they were fitted to the events, which then scatter less about them than new ones.
    fitted: bool
    #: If they follow the events' coefficients: the derivative of log φ by each, for any φ.
    tuning: TestFunctions | None = None
    #: Those that gave these coefficients, if not they themselves.
    first: TestFunctions | None = None

    @property
    def pilot(self) -> Choice:
        """The test functions whose solution they follow."""
        return Choice(self.first or self.tests, fitted=False)


#: Solves every bin for some test functions, with no errors.
Pilot = Callable[[TestFunctions], Sequence[Fit | None]]


def allowing_for_the_fit(spread: Array, unknowns: int, events: float) -> Array:
    """Return the spread of fitted test functions as new events would show it."""
    return spread * (1 + 2 * (unknowns - 1) / events)
