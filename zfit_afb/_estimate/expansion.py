"""``exact`` on many events in memory, usually in one pass that stores nothing.

With s the score at a nearby asymmetry, the score at a distance δ is s / (1 + δ s), a geometric
series. So sums of powers of s give the likelihood's root, with a remainder that has a bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .._model.common import Array
from .._model.detector import horner

POWERS = 6
#: The largest remainder, in standard deviations.
_TOLERANCE = 1e-7
#: Closer than this to a possible pole, the events' own poles matter and the series is no use.
_SAFE = 0.95


class Root(NamedTuple):
    """The likelihood's maximum and its sandwich error."""

    value: float
    error: float


def solve(
    power_sums: Callable[[float], Array], start: float, limit: float
) -> tuple[Root, Array] | None:
    """Return the root and the kernel's last totals, or ``None`` to leave it to the general solver.

    ``power_sums`` runs a kernel at an asymmetry. No event has a pole within ``±limit``.
    """
    centre = start
    for _ in range(4):
        if not abs(centre) < _SAFE * limit:
            break
        totals = power_sums(centre)
        (bad, _, forward, backward, *_), once, twice = totals.tolist()
        if bad or not (forward and backward and once[2] > 0 and 0 < twice[2] < math.inf):
            break
        # Σ w s and then Σ w s² and Σ w² s², as polynomials in -δ.
        score = once[1 : POWERS + 1]
        information, spread = (
            [(k - 1) * s[k] for k in range(2, POWERS + 1)] for s in (once, twice)
        )
        room, step = limit - abs(centre), once[1] / once[2]
        if abs(step) < room / 8:
            for _ in range(6):
                step += horner(score, -step) / horner(information, -step)
            error = math.sqrt(abs(horner(spread, -step))) / horner(information, -step)
            if not 0 < error < room / 4:
                break
            # No |s| exceeds 1 / room.
            if abs(step) * (abs(step) / room) ** (POWERS - 1) < _TOLERANCE * error:
                return Root(centre + step, error), totals
        centre += step
    return None
