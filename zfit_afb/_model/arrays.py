"""NumPy in blocks that stay in the processor's cache."""

import hashlib
from collections.abc import Sequence

import numpy as np

from .common import Array

_ROW = 8192
BLOCK = 4 * _ROW
#: Sizes in bytes.
_CACHE_LINE = 64
_FLOAT = 8
#: Some functions, each with a value for every event.
Functions = Sequence[Array] | Array
#: Up to so many sums, counting each alone is faster than sorting the events.
_FEW = 12


def buffers(count: int, size: int) -> Array:
    """Return rows for a block. Large ones start on a cache line, which speeds up writing."""
    if size < BLOCK:
        return np.empty((count, size))
    memory = np.empty(count * BLOCK + _CACHE_LINE // _FLOAT)
    skip = (-memory.ctypes.data % _CACHE_LINE) // _FLOAT
    return memory[skip : skip + count * BLOCK].reshape(count, BLOCK)


def dot(a: Array, b: Array) -> float:
    """Multiply in rows that are too short for BLAS to start threads, which would only spin."""
    if len(a) <= _ROW:
        return float(a.dot(b))
    if len(a) == BLOCK:
        by_row = a.reshape(-1, 1, _ROW) @ b.reshape(-1, _ROW, 1)
        return float(sum(by_row.ravel().tolist()))
    return float(sum(a[i : i + _ROW].dot(b[i : i + _ROW]) for i in range(0, len(a), _ROW)))


def keep_heap_warm() -> None:
    """Call before a loop over blocks, whose temporaries would else cost three times as much.

    glibc hands freed memory back to the system, to fault it in again for the next block, until it
    has seen one larger array freed. This one is never touched, so it is free of cost.
    """
    np.empty(1 << 21)


def name_for(*arrays: np.ndarray) -> str:
    """Return a name that only the same numbers get."""
    return hashlib.blake2b(b"".join(a.tobytes() for a in arrays), digest_size=12).hexdigest()


def rounded_name(*numbers: np.ndarray | float) -> str:
    """Return a name that only numbers get which agree to five decimals."""
    return name_for(*(np.round(each, 5) + 0.0 for each in numbers))  # Adding 0 turns -0 into 0.


def cell_of(edges: Sequence[Array], points: Sequence[Array]) -> np.ndarray:
    """Return the flat number of each point's cell in a grid. The outermost ones have no end."""
    pairs = zip(edges, points, strict=True)
    places = [np.searchsorted(own[1:-1], x, side="right") for own, x in pairs]
    return np.asarray(np.ravel_multi_index(places, [len(own) - 1 for own in edges]))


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
