"""Where a user's function is infinite or nearly so, and the panels that integrate it there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .common import Array

_MOST_PEAKS = 3
#: A peak is looked for on so many points, and stands out from those that are so many steps away.
_POINTS = 4096
_STEPS = 32
#: Panels may end so far from a peak, as shares of the angle's range.
_DISTANCES = 10.0 ** -np.arange(1.5, 8.6, 0.5)


class Peak(NamedTuple):
    """Its place, and the falling distances from it at which panels end."""

    place: float
    distances: Array


def cuts_around(peaks: Sequence[Peak], *, rough: bool) -> list[float]:
    """Return the edges of the panels.

    ``rough`` ones stop short of an infinity, so that an integral with no limit comes out otherwise.
    """
    cuts = []
    for place, distances in peaks:
        own = distances[: len(_DISTANCES) - 4] if rough else distances
        cuts += [place, *(place - own), *(place + own)]
    return cuts


def peaks_of(size: Callable[[Array], Array], low: float, high: float) -> list[Peak]:
    """Return the highest sharp peaks of a positive function."""
    x = _within(low, high, _POINTS)
    values = size(x)
    rises = np.diff(values, prepend=0, append=0) > 0
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    around = np.pad(values, _STEPS, mode="reflect")
    tops = tops[values[tops] > 1.05 * np.maximum(around[tops], around[tops + 2 * _STEPS])]
    peaks = []
    for top in sorted(tops, key=lambda top: -values[top])[:_MOST_PEAKS]:
        place = float(x[top])
        for width in (high - low) / _POINTS / 16.0 ** np.arange(7):
            near = _within(max(place - width, low), min(place + width, high), 32)
            heights = size(near)
            place = float(near[heights.argmax()])
        # A rounded top needs no panels that are narrower than it is.
        distances = (high - low) * _DISTANCES
        inwards = 1 if place < (low + high) / 2 else -1
        falls = size(place + inwards * distances) < 0.9 * heights.max()
        peaks.append(Peak(place, distances[: np.count_nonzero(falls) + 1]))
    return peaks


def _within(low: float, high: float, count: int) -> Array:
    """Return equal steps that miss the ends and the middle, where a function may be infinite."""
    return np.asarray(low + (high - low) * (np.arange(count) + 2**0.5 - 1) / count)


def usual_size(lattice: Array) -> float:
    """Return the sum of some functions' sizes beyond which they peak, given them on a lattice."""
    return 10 * float(np.median(abs(lattice).sum(axis=0)))
