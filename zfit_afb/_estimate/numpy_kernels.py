"""The loops of `numba_kernels` in NumPy, on buffers that are reused and stay in the cache."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from .._model.common import Array

_ROW = 8192
_BLOCK = 4 * _ROW
_ONES = np.ones(_BLOCK)
#: Totals that count one bad event.
_BAD = np.eye(3, 9)


def _buffers(count: int, size: int) -> list[Array]:
    """Return arrays for a block. Large ones start on a cache line, which speeds up writing."""
    if size < _BLOCK:
        return [np.empty(size) for _ in range(count)]
    memory = np.empty(count * _BLOCK + 8)
    skip = -memory.ctypes.data % 64 // 8
    return list(memory[skip : skip + count * _BLOCK].reshape(count, _BLOCK))


def _dot(a: Array, b: Array) -> float:
    """Multiply in rows that are too short for BLAS to start threads, which would only spin."""
    if len(a) <= _ROW:
        return float(a.dot(b))
    if len(a) == _BLOCK:
        return float(sum((a.reshape(-1, 1, _ROW) @ b.reshape(-1, _ROW, 1)).ravel().tolist()))
    return float(sum(a[i : i + _ROW].dot(b[i : i + _ROW]) for i in range(0, len(a), _ROW)))


def _as_float(block: Any, buffer: Array) -> Any:
    if block.dtype == np.float64:
        return block
    buffer[:] = block
    return buffer


def power_sums(
    x: Any,
    charge: Any,
    weights: Any,
    dilution: Any,
    setup: tuple[float, ...],
    high_powers: int | None,
    out: Any,
) -> Array:
    """Return what `numba_kernels.power_sums` does. With ``out``, only the counts are filled."""
    alpha, beta, edge, largest, centre = setup
    # Taking beta out of f saves a multiplication; the sums get it back at the end.
    scale = 1 / beta if out is None and beta > 1e-3 * alpha else 1.0
    counts, once, twice = [0.0] * 9, [0.0] * 9, [0.0] * 9
    rows = _buffers(3, len(x))
    for start in range(0, len(x), _BLOCK):
        part = slice(start, start + _BLOCK)
        t, square, spare = (
            rows if len(x) - start >= len(rows[0]) else (row[: len(x) - start] for row in rows)
        )
        t = t if out is None else out[part]
        odd = _as_float(x[part], t)
        np.multiply(odd, odd, out=square)
        accepted = None
        # Comparing squares could err by a rounding at the edge, so leave that to the long way.
        if not np.maximum.reduce(square) < edge * edge:
            if not (abs(odd) <= largest).all():
                return _BAD
            odd = np.clip(odd, -1.0, 1.0, out=t)
            np.multiply(odd, odd, out=square)
            accepted = abs(odd) <= edge
        if charge is not None:
            c = _as_float(charge[part], spare)
            odd = np.multiply(odd, c, out=t)
            if np.count_nonzero(np.abs(c, out=spare) == 1.0) < len(t):
                return _BAD
        if dilution is not None:
            d = _as_float(dilution[part], spare)
            odd = np.multiply(odd, d, out=t)
            if not np.maximum.reduce(np.abs(d, out=spare)) <= largest:
                return _BAD
        if scale == 1.0:
            square *= beta
        square += alpha * scale
        if centre:
            square += np.multiply(odd, centre * scale, out=spare)
        np.divide(odd, square, out=t)
        w = None if weights is None else weights[part].astype(np.float64, copy=False)
        if w is not None:
            if not np.isfinite(w).all():
                return _BAD
            if not w.all():
                t *= w != 0
        if accepted is not None:
            t *= accepted
        counts[1] += len(t) if accepted is None else np.count_nonzero(accepted)
        if not (counts[2] and counts[3]):
            # Only whether each side has events matters, which the first few mostly show.
            few = t[:16].tolist()
            low, high = min(few), max(few)
            if not low < 0 < high:
                low, high = t.min(), t.max()
            counts[2] += high > 0
            counts[3] += low < 0
        if out is not None:
            continue
        np.multiply(t, t, out=square)
        if w is None:
            once[1] += _dot(t, _ONES[: len(t)])
            _add_powers(once, t, square, t, square, high_powers, spare)
            continue
        once[1] += _dot(t, w)
        weighted = t
        for sums in (once, twice):
            weighted = weighted * w
            _add_powers(
                sums, weighted, np.multiply(weighted, t, out=spare), t, square, high_powers, spare
            )
    totals: Array = np.array(counts + once + (once if weights is None else twice)).reshape(3, 9)
    totals *= _factors(scale)
    return totals


@lru_cache(maxsize=16)
def _factors(scale: float) -> Array:
    return np.array([np.ones(9), *[scale ** np.arange(9)] * 2])


def _add_powers(
    sums: list[float],
    first: Array,
    second: Array,
    t: Array,
    square: Array,
    high: int | None,
    spare: Array,
) -> None:
    """Add the sums of t² and above; ``first`` and ``second`` are the weight times t and t²."""
    sums[2] += _dot(first, t)
    for power in range(3, high or 4, 2):
        if power > 3:
            second = np.multiply(second, square, out=spare)
        sums[power] += _dot(second, t)
        sums[power + 1] += _dot(second, square)


def derivatives(u: Array, weights: Array | None, asymmetry: float) -> tuple[float, float]:
    """Return ``Σ w s`` and ``Σ w s²`` with ``s = u / (1 + A u)``."""
    first = second = 0.0
    buffer = _buffers(1, len(u))[0]
    for start in range(0, len(u), _BLOCK):
        s = block = u[start : start + _BLOCK]
        if asymmetry:
            s = np.multiply(block, asymmetry, out=buffer[: len(block)])
            s += 1
            np.divide(block, s, out=s)
        weighted = s if weights is None else weights[start : start + _BLOCK] * s
        first += float(np.add.reduce(weighted))
        second += _dot(weighted, s)
    return first, second
