"""The loops of `numba_kernels` in NumPy, on buffers that are reused and stay in the cache."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._model.common import Array

_ROW = 8192
_BLOCK = 4 * _ROW
_POWERS = np.arange(9.0)
#: Totals that count one bad event.
_BAD = np.eye(3, 9)


def _buffers(count: int, size: int) -> Array:
    """Return rows that start on a cache line, which nearly halves the time to write them."""
    width = -(-min(size, _BLOCK) // 8) * 8
    memory = np.empty(count * width + 8)
    skip = 0 if size < _ROW else -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count * width].reshape(count, width)


def _dot(a: Array, b: Array) -> float:
    """Multiply in rows that are too short for BLAS to start threads, which would only spin."""
    if len(a) <= _ROW:
        return float(a.dot(b))
    whole = len(a) // _ROW * _ROW
    rows = a[:whole].reshape(-1, 1, _ROW) @ b[:whole].reshape(-1, _ROW, 1)
    return float(sum(rows.ravel().tolist()) + (whole < len(a) and a[whole:].dot(b[whole:])))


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
    setup: tuple[float, float, float, float],
    high_powers: Any,
    out: Any,
) -> Array:
    """Return what `numba_kernels.power_sums` does. With ``out``, only the counts are filled."""
    alpha, beta, edge, largest = setup
    # Taking beta out of f saves a multiplication; the sums get it back at the end.
    scale = 1 / beta if out is None and abs(beta) > 1e-3 * alpha else 1.0
    counts, once, twice = [0.0] * 9, [0.0] * 9, [0.0] * 9
    buffers = _buffers(5, len(x))
    for start in range(0, len(x), _BLOCK):
        part = slice(start, start + _BLOCK)
        t, square, spare, weight, ones = buffers[:, : len(x) - start]
        t = t if out is None else out[part]
        cosine = _as_float(x[part], spare)
        np.multiply(cosine, cosine, out=t)
        accepted = None
        # Comparing squares could err by a rounding at the edge, so leave that to the long way.
        if not np.maximum.reduce(t) < edge * edge:
            if not (abs(cosine) <= largest).all():
                return _BAD
            cosine = np.clip(cosine, -1.0, 1.0)
            np.multiply(cosine, cosine, out=t)
            accepted = abs(cosine) <= edge
        if scale == 1.0:
            t *= beta
        t += alpha * scale
        np.divide(cosine, t, out=t)
        if charge is not None:
            c = _as_float(charge[part], spare)
            if np.count_nonzero(np.abs(c, out=square) == 1.0) < len(t):
                return _BAD
            t *= c
        if dilution is not None:
            d = _as_float(dilution[part], spare)
            if not np.maximum.reduce(np.abs(d, out=square)) <= largest:
                return _BAD
            t *= d
        w = None if weights is None else _as_float(weights[part], weight)
        if w is not None:
            if not np.isfinite(w).all():
                return _BAD
            if not w.all():
                t *= w != 0
        if accepted is not None:
            t *= accepted
        counts[1] += len(t) if accepted is None else np.count_nonzero(accepted)
        if not (counts[2] and counts[3]):
            counts[2 if scale > 0 else 3] += np.count_nonzero(t > 0)
            counts[3 if scale > 0 else 2] += np.count_nonzero(t < 0)
        if out is None:
            if w is None and not start:
                ones.fill(1.0)
            np.multiply(t, t, out=square)
            once[1] += _dot(t, ones if w is None else w)
            weighted = t if w is None else np.multiply(t, w, out=spare)
            _add_powers(once, weighted, t, square, high_powers)
            if w is not None:
                _add_powers(twice, np.multiply(weighted, w, out=spare), t, square, high_powers)
    totals = np.array([counts, once, once if weights is None else twice])
    totals[1:] *= scale**_POWERS
    return totals


def _add_powers(sums: list[float], weighted: Array, t: Array, square: Array, high: Any) -> None:
    """Add the weighted sums of t² and above; ``weighted`` is the weight times t."""
    sums[2] += _dot(weighted, t)
    sums[3] += _dot(weighted, square)
    term = square if weighted is t else weighted * t
    sums[4] += _dot(term, square)
    if high:
        for power in (5, 7):
            term = term * square
            sums[power] += _dot(term, t)
            sums[power + 1] += _dot(term, square)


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
