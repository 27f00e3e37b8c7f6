"""φ = b / D with D close to the true density: the paper's h = g/f, carried over to many terms.

A first pass takes the reference for D, and gives a pilot density p. The second takes
``D = (p + √(p² + κ²·reference²)) / 2``, which follows p but stays positive wherever p goes. So
there is no fit that could fail. κ shrinks as more events make p more certain.
"""

from dataclasses import dataclass

import numpy as np

from .._model.common import Array
from .family import Points
from .fits import Choice, Pilot


def first_tests(points: Points, _: int) -> Array:
    """Return b over the reference."""
    return points.b / points.reference


@dataclass(frozen=True, eq=False)
class SecondTests:
    """b / D, with each bin's own pilot."""

    #: By bin: x / x_0, or ``None`` where the first pass gave nothing; and κ.
    pilots: list[Array | None]
    kappa: Array

    def _pilot(self, points: Points, number: int) -> tuple[Array | float, Array]:
        """Return p and the root."""
        pilot = self.pilots[number]
        p = 0.0 if pilot is None else pilot @ points.b
        least = self.kappa[number] * points.reference
        return p, np.sqrt(p * p + least * least)

    def __call__(self, points: Points, number: int) -> Array:
        p, root = self._pilot(points, number)
        return np.asarray(points.b * (2 / (p + root)))

    def tuning(self, points: Points, number: int) -> Array:
        """Return the derivative of log(1 / D) by the pilot's coefficients."""
        _, root = self._pilot(points, number)
        return np.asarray(points.b[1:] / -root)


def choose(pilot: Pilot) -> Choice:
    """Return the second pass's test functions, from the solution of the first."""
    first = pilot(first_tests)
    pilots = [None if fit is None else fit.x / fit.x[0] for fit in first]
    events = [1.0 if fit is None else fit.effective_events for fit in first]
    # From toys: 0.7 is best for 100 events, and below 0.1 nothing more is gained.
    kappa = np.clip(7 / np.sqrt(events), 0.1, 1.0)
    tests = SecondTests(pilots, kappa)
    return Choice(tests, fitted=True, tuning=tests.tuning, first=first_tests)
