"""The maximum of the likelihood, by Newton's method from the optimal moments.

With a free normalisation, the log-likelihood is ``Σ w·log(x·b) - x·∫E·b``, which is concave. At its
maximum S = R·x holds with φ = b over the density itself.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._model.common import Array
from . import solver
from .family import Points, Read
from .fits import Choice, Fit
from .integrals import Integrals


def _slope(trials: dict[int, Array], number: int, events: Points) -> solver.Slope:
    if number not in trials:  # This bin is done.
        return solver.Slope.of(events.b[:, :0], np.empty(0), None, None)
    density = trials[number] @ events.b
    if events.w2 is not None:  # An event of no weight must not limit the coefficients.
        density[events.w2 == 0] = 1.0
    return solver.Slope.of(events.b, density, events.w, events.w2)


def _scores(x: Array, points: Points, _: int) -> Array:
    return np.asarray(points.b / np.maximum(x @ points.b, 1e-3 * x[0] * points.reference))


def _tuning(x: Array, points: Points, number: int) -> Array:
    return np.asarray(-x[0] * _scores(x, points, number)[1:])


def maximise(read: Read, detector: Integrals, optimal: Sequence[Fit | None]) -> list[Fit | None]:
    """Go on from each bin's optimal moments, mostly in two to five passes."""
    fits = list(optimal)
    totals = detector.nodes.b @ detector.nodes.weights
    anchor = detector.anchor / (detector.anchor @ totals)
    starts = {i: each for i, each in enumerate(fits) if each is not None}
    ascents = {i: solver.ascend(anchor * (each.x @ totals), each.x) for i, each in starts.items()}
    trials = {i: next(ascent) for i, ascent in ascents.items()}
    while trials:
        slopes = read(partial(_slope, dict(trials)))
        for i, x in list(trials.items()):
            events = slopes[i]
            assert events is not None
            slope = solver.Slope(
                events.value - float(x @ totals),
                events.gradient - totals,
                events.information,
                events.spread,
            )
            try:
                trials[i] = ascents[i].send(slope)
            except StopIteration as end:
                del trials[i]
                fits[i] = _at_maximum(detector, starts[i], end.value, i)
    return fits


def _at_maximum(
    detector: Integrals, start: Fit, found: tuple[Array, solver.Slope] | None, number: int
) -> Fit:
    # With few events, the likelihood can rise for ever as the density goes negative between them.
    if found is None or not found[0][0] > 0:
        return start._replace(flags=(*start.flags, "no_maximum"))
    x, slope = found
    inverse = np.asarray(np.linalg.inv(slope.information))
    choice = Choice(partial(_scores, x), fitted=True, tuning=partial(_tuning, x))
    return detector.with_errors(
        start._replace(x=x, flags=()), inverse, slope.spread, choice, number
    )
