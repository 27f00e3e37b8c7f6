"""What the methods and the detectors exchange: the sums S, and each bin's x."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._model.common import Additive, Array
from .._model.shapes import ratio
from .._results.sources import Source
from .family import Points, TestFunctions

#: The covariance of a small sample leans on a fairly flat density, as if that gave so many events.
PRIOR_EVENTS = 10


@dataclass
class SystemSums(Additive):
    """``S = Σ w·φ`` and its spread ``Σ w²·φ·φᵀ``, with Σw, Σw² and Σ|w|³."""

    total: Array
    spread: Array
    w: float
    w2: float
    w3: float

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
            return cls(phi @ events.weights, rows @ rows.T, count, count, count)
        cubes = float(w2 @ ratio(w2, abs(w)))
        return cls(phi @ w, (rows * w2) @ rows.T, float(w.sum()), float(w2.sum()), cubes)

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
    #: With a row of shifts for each entry of x.
    sources: tuple[Source, ...] = ()
    flags: tuple[str, ...] = ()


class Choice(NamedTuple):
    """A method's test functions."""

    tests: TestFunctions
    #: Whether they were fitted to the events, which then scatter less about them than new ones.
    fitted: bool


#: Solves every bin for some test functions, with no errors.
Pilot = Callable[[TestFunctions], Sequence[Fit | None]]


def allowing_for_the_fit(spread: Array, unknowns: int, events: float) -> Array:
    """Return the spread of fitted test functions as new events would show it."""
    return spread * (1 + 2 * (unknowns - 1) / events)
