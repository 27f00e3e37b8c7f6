"""From x to the coefficients, with their errors and their physical region."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._model.common import Array
from .._model.region import goes_negative
from .._results.assumptions import Assumed
from .._results.solution import Quantity, Solution, Unsolved, Value
from . import solver
from .family import Family
from .fits import PRIOR_EVENTS, Fit

_NOT_POSITIVE = (
    "these events give the density no positive normalisation: they are too few, or negative "
    "weights outweigh the rest"
)


class Unknowns(NamedTuple):
    """What results need to know of the coefficients."""

    names: tuple[str, ...]
    #: Each one's lowest and highest physical value.
    ranges: Array
    #: f and each g all over the angles, to see whether a density is negative.
    lattice: Array
    #: An x with x_0 = 1, well inside the region where it is not.
    anchor: Array

    @classmethod
    def of(cls, family: Family, lattice: Array) -> Unknowns:
        """Describe a family's, given its basis's lattice."""
        # By coefficient: the lowest and the highest point, each with all its coefficients.
        extremes = family.extremes
        ranges = np.array([points[:, i] for i, points in enumerate(extremes)]).round(9) + 0.0
        anchor = np.append(1.0, extremes.mean(axis=(0, 1)))
        return cls(family.names, ranges, family.fold(lattice), anchor)

    @classmethod
    def of_asymmetry(cls, limit: float) -> Unknowns:
        """Describe one asymmetry, given its largest physical value."""
        # The density is positive if it is where |h| is largest.
        lattice = np.array([[limit, limit], [-1, 1]])
        return cls(("asymmetry",), np.array([[-limit, limit]]), lattice, np.array([1.0, 0.0]))

    def quantities(self, assumed: Assumed) -> list[Quantity]:
        """Return each coefficient as something to measure."""
        pairs = zip(self.names, self.ranges.tolist(), strict=True)
        return [Quantity(name, (low, high), assumed) for name, (low, high) in pairs]

    def solution(
        self, fit: Fit | None, quantities: Sequence[Quantity], method: str
    ) -> Solution | Unsolved:
        """Return the coefficients that a method has found in one bin."""
        if fit is None or not (fit.effective_events and fit.x[0] > 0):
            return Unsolved(_NOT_POSITIVE, fit.flags if fit else ())
        numbers = solver.coefficients(fit.x)
        derivative = solver.by_unknowns(fit.x)
        sources = [each._replace(shifts=derivative @ each.shifts) for each in fit.sources]
        physical = not goes_negative(fit.x, self.lattice)
        starts = self._positive_near(fit.x)[1:]
        values = tuple(
            Value(
                quantity,
                float(numbers[i]),
                tuple(each._replace(shifts=each.shifts[i]) for each in sources),
                physical,
                start=float(starts[i]),
            )
            for i, quantity in enumerate(quantities)
        )
        needed = _events_needed(method, len(fit.x))
        by_sums = () if fit.inverse is None else derivative @ fit.inverse
        return Solution(values, fit.effective_events, needed, flags=fit.flags, derivative=by_sums)

    def steadied(self, x: Array, events: float) -> Array:
        """Return a positive density near that of x, which so many events have given."""
        both = events * self._positive_near(x) + PRIOR_EVENTS * self.anchor
        return np.asarray(both / (events + PRIOR_EVENTS))

    def _positive_near(self, x: Array) -> Array:
        """Return x / x_0, moved towards the anchor until the density is positive."""
        point = (x / x[0]) @ self.lattice
        inside = self.anchor @ self.lattice
        short = point < 0.01 * inside - 1e-9 * inside.max()
        share = (0.99 * inside[short] / (inside - point)[short]).min(initial=1.0)
        return np.asarray(self.anchor + share * (x / x[0] - self.anchor))


def _events_needed(method: str, n_unknowns: int) -> float:
    """Return the effective events from which on the errors hold, as toys show."""
    if method == "linear":  # It has intervals of its own for small samples.
        return 4 * n_unknowns
    # The likelihood's maximum runs towards densities that are negative between the events.
    return 50 * n_unknowns if method == "exact" else max(4 * n_unknowns, 25)
