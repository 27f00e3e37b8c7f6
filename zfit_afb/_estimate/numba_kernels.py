"""Fused loops that check, score and sum each event as it is read. Needs numba.

They cover shapes with ``f = alpha + beta x²`` in an even acceptance. An argument that is ``None``
is compiled away.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

MAX_THREADS: int = numba.config.NUMBA_NUM_THREADS
#: Sums are taken per block first, which keeps their rounding error small for any sample.
_BLOCK = 4096
# Reordering lets the sums use vector instructions. NaN and inf keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def _compile(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Nowhere to keep the compiled code.
        return numba.njit(**_OPTIONS)(function)


@_compile
def _block_sums(
    x: Any,
    charge: Any,
    weights: Any,
    dilution: Any,
    setup: tuple[float, ...],
    high_powers: Any,
    out: Any,
    totals: Any,
    count_sides: Any,
) -> None:
    alpha, beta, edge, largest, centre = setup
    valid = inside = forward = backward = 0
    s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
    q2 = q3 = q4 = q5 = q6 = q7 = q8 = 0.0
    for i in range(len(x)):
        given: Any = np.float64(x[i])
        size = abs(given)
        good = size <= largest
        size = size if size < 1.0 else 1.0
        accepted = size <= edge
        odd: Any = math.copysign(size, given)
        if charge is not None:
            c = np.float64(charge[i])
            good &= abs(c) == 1.0
            odd *= c
        if dilution is not None:
            d = np.float64(dilution[i])
            good &= abs(d) <= largest
            odd *= d
        t = odd / (alpha + beta * size * size + centre * odd)
        w: Any = 1.0
        if weights is not None:
            w = np.float64(weights[i])
            good &= abs(w) < np.inf
        t = t if accepted & (w != 0.0) else 0.0
        if out is not None:
            out[i] = t
        valid += good
        inside += accepted
        if count_sides is not None:
            forward += t > 0.0
            backward += t < 0.0
        t2 = t * t
        once = w * t2
        s1 += w * t
        s2 += once
        s3 += once * t
        s4 += once * t2
        if high_powers is not None:
            s5 += once * t2 * t
            s6 += once * t2 * t2
            s7 += once * t2 * t2 * t
            s8 += once * t2 * t2 * t2
        if weights is not None:
            twice = w * once
            q2 += twice
            q3 += twice * t
            q4 += twice * t2
            if high_powers is not None:
                q5 += twice * t2 * t
                q6 += twice * t2 * t2
                q7 += twice * t2 * t2 * t
                q8 += twice * t2 * t2 * t2
    if weights is None:
        q2, q3, q4, q5, q6, q7, q8 = s2, s3, s4, s5, s6, s7, s8
    for k, count in enumerate((len(x) - valid, inside, forward, backward)):
        totals[0, k] += count
    for k, total in enumerate((s1, s2, s3, s4, s5, s6, s7, s8)):
        totals[1, k + 1] += total
    for k, total in enumerate((q2, q3, q4, q5, q6, q7, q8)):
        totals[2, k + 2] += total


@_compile
def power_sums(
    x: Any,
    charge: Any,
    weights: Any,
    dilution: Any,
    setup: tuple[float, ...],
    high_powers: Any,
    out: Any,
) -> Any:
    """Return three rows: counts (bad, inside, forward, backward), Σ w tᵏ and Σ w² tᵏ by k.

    t is the score at the asymmetry ``centre``, and goes to ``out`` too. Powers end at 4 unless
    ``high_powers`` asks for more, up to 8.
    """
    totals = np.zeros((3, 9))
    for start in range(0, len(x), _BLOCK):
        c = None if charge is None else charge[start : start + _BLOCK]
        w = None if weights is None else weights[start : start + _BLOCK]
        d = None if dilution is None else dilution[start : start + _BLOCK]
        t = None if out is None else out[start : start + _BLOCK]
        block = x[start : start + _BLOCK]
        # Only whether each side has events matters, so stop counting once both do.
        if totals[0, 2] and totals[0, 3]:
            _block_sums(block, c, w, d, setup, high_powers, t, totals, None)
        else:
            _block_sums(block, c, w, d, setup, high_powers, t, totals, True)
    return totals


@_compile
def fill_spectrum(u: Any, weights: Any, centres: Any, sums: Any) -> None:
    """Add to ``sums[bin, kind, power]``, for positive, negative and squared weights."""
    bins = len(centres)
    for i in range(len(u)):
        index = min(int((u[i] / (1.0 + abs(u[i])) + 1.0) * (bins / 2)), bins - 1)
        delta = u[i] - centres[index]
        term = 1.0
        for power in range(4):
            if weights is None:
                sums[index, 0, power] += term
            else:
                w = np.float64(weights[i])
                sums[index, int(w < 0.0), power] += abs(w) * term
                sums[index, 2, power] += w * w * term
            term *= delta
