"""Where a user's function is infinite or nearly so, and the panels that integrate it there."""

from collections.abc import Callable, Sequence

import numpy as np

from .common import Array

_MOST_PEAKS = 3
#: Panels end so far from a peak, as shares of the angle's range.
_DISTANCES = 10.0 ** -np.arange(2, 9)


def cuts_around(peaks: Sequence[float], width: float, *, rough: bool) -> Array:
    """Return the edges of panels that close in on some peaks, in a range of this width.

    ``rough`` ones stop sooner, so that an integral which has no limit comes out otherwise.
    """
    distances = width * (_DISTANCES[:-2] if rough else _DISTANCES)
    return np.add.outer(peaks, [0.0, *distances, *-distances]).ravel()


def peaks_of(size: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """Return where a positive function has sharp peaks."""
    x = _within(low, high, 256)
    values = size(x)
    rises = np.diff(values, prepend=0, append=0) > 0
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    # A peak stands out from the points that are two steps away.
    around = np.pad(values, 2, mode="reflect")
    tops = tops[values[tops] > 1.05 * np.maximum(around[tops], around[tops + 4])]
    peaks = []
    for top in sorted(tops, key=lambda top: -values[top])[:_MOST_PEAKS]:
        place = x[top]
        for width in (high - low) / 256 / 16.0 ** np.arange(8):
            near = _within(max(place - width, low), min(place + width, high), 32)
            place = near[size(near).argmax()]
        peaks.append(float(place))
    return peaks


def _within(low: float, high: float, count: int) -> Array:
    """Return equal steps that miss the ends and the middle, where a function may be infinite."""
    return np.asarray(low + (high - low) * (np.arange(count) + 2**0.5 - 1) / count)
