"""Sums of products by cell, which is most of the work on simulated events."""

from collections.abc import Sequence

import numpy as np

from .._model.common import Array

#: Some functions, each with a value for every event.
Functions = Sequence[Array] | Array
#: Up to so many sums, counting each alone is faster than sorting the events.
_FEW = 8


def tally(cell: np.ndarray | int, size: int, a: Functions, b: Functions) -> Array:
    """Return ``Σ a_j·b_k`` by cell, j and k. ``cell`` is each event's, or that of them all."""
    sums = np.zeros((size, len(a), len(b)))
    if isinstance(cell, int):
        sums[cell] = np.asarray(a) @ np.transpose(b)
    elif len(a) * len(b) <= _FEW:
        for j, k in np.ndindex(len(a), len(b)):
            sums[:, j, k] = np.bincount(cell, a[j] * b[k], size)
    else:
        order = np.argsort(cell.astype(np.min_scalar_type(size)), kind="stable")
        left = np.take(a, order, axis=1)
        right = np.take(b, order, axis=1)
        counts = np.bincount(cell)
        stops = np.cumsum(counts)
        for i in np.flatnonzero(counts):
            own = slice(stops[i] - counts[i], stops[i])
            sums[i] = left[:, own] @ right[:, own].T
    return sums
