"""Finding each event's bin in a table, which is several times faster than a binary search."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._model.common import Array, Mask
from .binning import Axes, Axis

_MAX_SLOTS = 1 << 16
#: In widths of a bin, and far beyond any rounding.
NEAR = 1e-9


class Lookup(NamedTuple):
    """An axis cut into equal slots, so narrow that none holds two edges.

    The slot of a value never falls as the value rises, whatever the rounding. So a value lies above
    every edge in a lower slot, and one comparison with the edge in its own slot settles its bin.
    """

    low: float
    scale: float
    #: For each slot: the edge in it or else infinity, and how many edges lie in lower slots.
    edges: Array
    below: np.ndarray
    #: If the edges are evenly spaced: ``(value - low) * scale`` for a low and scale that put edge k
    #: at k + 1 + `NEAR`. Unless a value is that near an edge, the whole part is all that it takes.
    regular: tuple[float, float] | None
    n_bins: int

    def edges_passed(self, values: np.ndarray) -> np.ndarray:
        """Return how many edges each finite value has reached: its bin's number, plus 1."""
        if self.regular:
            low, scale = self.regular
            with np.errstate(over="ignore"):
                position = np.subtract(values, low, dtype=np.float64)
                position *= scale
            whole = np.floor(position.clip(0.5, self.n_bins + 1.5, out=position))
            position -= whole
            if np.minimum.reduce(position, initial=1.0) > 2 * NEAR:
                return np.asarray(whole, dtype=np.intp)
        slots = _slots(values, self.low, self.scale, len(self.edges))
        passed: np.ndarray = self.below.take(slots, mode="clip")
        passed += values >= self.edges.take(slots, mode="clip")
        return passed


def flow_bin(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Return each finite value's bin, counted from the underflow as 0 to the overflow.

    A bin holds its lower edge but not its upper. A value that is no category is in the underflow.
    """
    if lookup := lookup_for(axis):
        return lookup.edges_passed(values)
    points = np.array(axis.points)
    if not axis.discrete:
        return np.searchsorted(points, values, side="right")
    order = np.argsort(points)
    index = order[np.minimum(np.searchsorted(points[order], values), axis.size - 1)]
    return np.where(points[index] == values, index + 1, 0)


def bins_of(axes: Axes, columns: Sequence[np.ndarray]) -> tuple[np.ndarray, Mask | None]:
    """Return each event's nearest bin and, unless all are, which events are in it."""
    numbers = None
    inside = None
    for axis, values in zip(axes, columns, strict=True):
        index = flow_bin(axis, values)
        index -= 1
        if len(index) and not 0 <= index.min() <= index.max() < axis.size:
            nearest = index.clip(0, axis.size - 1)
            inside = nearest == index if inside is None else inside & (nearest == index)
            index = nearest
        numbers = index if numbers is None else numbers * axis.size + index
    assert numbers is not None
    return numbers, inside


def _slots(values: np.ndarray, low: float, scale: float, size: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        position = np.subtract(values, low, dtype=np.float64)
        position *= scale
    return np.asarray(position.clip(0, size - 1, out=position), dtype=np.intp)


@lru_cache(maxsize=8)
def lookup_for(axis: Axis) -> Lookup | None:
    """Return the table, or ``None`` for categories and for bins of very different widths."""
    edges = np.array(axis.points)
    finite = edges[np.isfinite(edges)]
    if axis.discrete or len(finite) < 2:
        return None
    scale = 1.01 / float(np.diff(finite).min())
    size = (finite[-1] - finite[0]) * scale + 4
    if not size < _MAX_SLOTS:
        return None
    # The first and last slot are left to infinite edges.
    low = float(finite[0] - 1.5 / scale)
    slots = _slots(edges, low, scale, int(size))
    if not np.diff(slots).all():
        return None
    in_slot = np.full(int(size), np.inf)
    in_slot[slots] = edges
    below = np.searchsorted(slots, np.arange(int(size)))
    return Lookup(low, scale, in_slot, below, _regular(edges), axis.size)


def _regular(edges: Array) -> tuple[float, float] | None:
    if not np.isfinite(edges).all():
        return None
    scale = float((len(edges) - 1) / (edges[-1] - edges[0]))
    low = float(edges[0] - (1 + NEAR) / scale)
    mismatch = (edges - low) * scale - (np.arange(len(edges)) + 1 + NEAR)
    return (low, scale) if abs(mismatch).max() < NEAR / 2 else None
