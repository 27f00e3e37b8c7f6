"""Fused loops that check, score and sum each event as it is read. Needs numba.

They cover shapes with ``f = alpha + beta x²`` in an even acceptance. An argument that is ``None``
is compiled away.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._checks.diagnostics import STRIPS_TO_EDGE
from .._input.lookup import NEAR, Lookup
from .._input.passes import NoKernelError
from .._methods.pseudo_events import BINS, CENTRES, PseudoEvents
from .._model.common import Additive, Array
from .._model.shapes import A0_LIMIT
from .compiling import compiled, exact, inner
from .layout import (
    HIGHEST,
    OUTSIDE,
    SLOTS,
    TO_UNIT_RANGE,
    CellSums,
    Powers,
    Setup,
    Strips,
    Unchecked,
)

#: Sums are taken per block first, which keeps their rounding error small for any sample.
_BLOCK = 1024


@inner
def _score(
    x: np.ndarray,
    charge: np.ndarray | None,
    weights: np.ndarray | None,
    dilution: np.ndarray | None,
    a0: np.ndarray | None,
    setup: tuple[float, ...],
    start: int,
    t: Array,
    w: Array,
    q: Array | None,
) -> tuple[int, int, float, float, float, float]:
    """Fill t, and w if there are weights, with 0 for events that are not accepted; and any q.

    Returns the numbers of valid and of accepted events, Σ w·C and Σ w·C·t, and Σ A0 and Σ A0².
    """
    alpha, beta, edge, largest, alpha_slope, beta_slope, _ = setup
    per_strip = STRIPS_TO_EDGE / edge
    valid = inside = 0
    signs = signed_scores = a0_sum = a0_squares = 0.0
    for j in range(len(t)):
        # An unsigned index needs no test for being negative, which would rule out vectors.
        i = np.uint64(start + j)
        given = float(np.float64(x[i]))
        c = weight = 1.0
        size = abs(given)
        good = size <= largest
        size = size if size < 1.0 else 1.0
        accepted = size <= edge
        odd = math.copysign(size, given)
        if q is not None:
            centre = np.floor(size * per_strip) + 0.5
            q[j] = centre * centre
        if charge is not None:
            c = float(np.float64(charge[i]))
            good &= abs(c) == 1.0
            odd *= c
        if dilution is not None:
            d = float(np.float64(dilution[i]))
            good &= abs(d) <= largest
            odd *= d
            c = -c if d < 0.0 else c
        if weights is not None:
            weight = float(np.float64(weights[i]))
            good &= abs(weight) < np.inf
        weight = weight if accepted else 0.0
        even = alpha + beta * size * size
        if a0 is not None:
            own = float(np.float64(a0[i]))
            good &= abs(own) < A0_LIMIT
            even += own * (alpha_slope + beta_slope * size * size)
            a0_sum += own * accepted
            a0_squares += own * own * accepted
        score = odd / even
        t[j] = score = score if weight != 0.0 else 0.0
        if weights is not None:
            w[j] = weight
        if charge is not None:
            signs += weight * c
            signed_scores += weight * c * score
        valid += good
        inside += accepted
    return valid, inside, signs, signed_scores, a0_sum, a0_squares


@inner
def _power(weight: float, order: int) -> float:
    """Return a weight to the power 1, 2 or 3, in a way that vectorises."""
    return weight * (weight if order > 1 else 1.0) * (weight if order > 2 else 1.0)


@inner
def _add_trend(t: Array, q: Array, weights: np.ndarray | None, w: Array, trend: Array) -> None:
    """Add to all of `Diagnostics.trend` that holds a power of q."""
    a1 = a2 = k1 = k2 = v1 = v2 = v3 = v4 = 0.0
    for j in range(len(t)):
        wt = t[j] if weights is None else w[j] * t[j]
        first = wt * q[j]
        second = first * q[j]
        a1 += first
        a2 += second
        k1 += first * t[j]
        k2 += second * t[j]
        if weights is not None:
            v1 += first * wt
            v2 += first * first
        v3 += first * second
        v4 += second * second
    if weights is None:
        v1, v2 = k1, k2
    for k, total in enumerate((0.0, a1, a2, 0.0, k1, k2, 0.0, v1, v2, v3, v4)):
        trend[k] += total


@inner
def _add_powers(
    t: Array, w: Array | None, order: int, beyond: bool, centre: float | None, sums: Array
) -> None:
    """Add Σ wᵒ·tᵏ for the ``order`` o, up to k = 6 or, if asked to go ``beyond``, 8.

    With a ``centre``, the score at that asymmetry takes the place of t.
    """
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = 0.0
    for i in range(len(t)):
        u = t[i] if centre is None else t[i] / (1.0 + centre * t[i])
        weight = 1.0
        if w is not None:
            weight = _power(w[i], order)
            s0 += weight
        square = u * u
        first = weight * u
        third = first * square
        s1 += first
        s2 += first * u
        s3 += third
        s4 += third * u
        s5 += third * square
        s6 += third * (square * u)
        if beyond:
            s7 += third * square * square
            s8 += third * square * (square * u)
    for k, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7, s8)):
        sums[k] += total


@compiled
def _power_sums(
    x: np.ndarray,
    charge: np.ndarray | None,
    weights: np.ndarray | None,
    dilution: np.ndarray | None,
    a0: np.ndarray | None,
    setup: tuple[float, ...],
    beyond: bool,
    out: Array | None,
) -> tuple[Array, Array, Array, Array, int, int, int, int]:
    """Return the powers, the series, the trend, the other sums of `_score`, and the counts."""
    sums = np.zeros((3, HIGHEST + 1))
    series = np.zeros((2, HIGHEST + 1))
    centre = setup[6]
    q = np.empty(_BLOCK)
    trend = np.zeros(11)
    others = np.zeros(4)
    scores = np.empty(_BLOCK)
    w = np.empty(_BLOCK)
    valid = inside = forward = backward = 0
    for start in range(0, len(x), _BLOCK):
        size = min(_BLOCK, len(x) - start)
        t = scores[:size] if out is None else out[start : start + size]
        found = _score(x, charge, weights, dilution, a0, setup, start, t, w, q)
        valid += found[0]
        inside += found[1]
        for k, total in enumerate(found[2:]):
            others[k] += total
        # Only whether each side has events matters, so stop looking once both do.
        if not (forward and backward):
            forward += int(t.max() > 0)
            backward += int(t.min() < 0)
        _add_trend(t, q, weights, w, trend)
        if weights is None:
            _add_powers(t, None, 1, beyond, None, sums[0])
        else:
            for order in range(1, 4):
                _add_powers(t, w, order, beyond, None, sums[order - 1])
        if not math.isnan(centre):
            if weights is None:
                _add_powers(t, None, 1, False, centre, series[0])
            else:
                for order in range(1, 3):
                    _add_powers(t, w, order, False, centre, series[order - 1])
    if weights is None:
        series[1] = series[0]
        sums[0, 0] = inside
        sums[1] = sums[2] = sums[0]
    trend[0] = sums[0, 1]
    trend[3] = sums[0, 2]
    trend[6] = sums[1, 2]
    return sums, series, trend, others, inside, forward, backward, valid


@compiled
def _fill_pseudo_events(u: Array, weights: np.ndarray | None, centres: Array, sums: Array) -> None:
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


@inner
def _scatter(t: Array, w: Array | None, order: int, cells: np.ndarray, sums: Array) -> None:
    """Add each event's powers of t, times its weight to the power ``order + 1``, to its cell.

    ``cells`` holds where each cell's sums begin in the flattened table.
    """
    beyond = sums.shape[2] > 7
    flat = sums.reshape(-1)[order * sums.shape[2] :]
    for j in range(len(t)):
        u = t[j]
        weight = 1.0 if w is None else _power(w[j], order + 1)
        at = np.uint64(cells[j])
        square = u * u
        first = weight * u
        third = first * square
        low = (weight, first, first * u, third, third * u, third * square, third * square * u)
        for k in range(7):
            flat[at + np.uint64(k)] += low[k]
        if beyond:
            flat[at + np.uint64(7)] += third * square * square
            flat[at + np.uint64(8)] += third * square * square * u


@compiled
def _add_cells(
    x: np.ndarray,
    charge: np.ndarray | None,
    weights: np.ndarray | None,
    dilution: np.ndarray | None,
    a0: np.ndarray | None,
    setup: tuple[float, ...],
    bins: np.ndarray,
    angular_bins: int,
    folded: bool,
    end: float,
    sums: Array,
    others: Array,
) -> int:
    """Return the number of valid events, having added all to the cells if that is all."""
    edge = setup[2]
    valid = 0
    stride = np.int32(sums[0].size)
    low = 0.0 if folded else -edge
    scale = end / (edge - low)
    scores = np.empty(_BLOCK)
    w = np.empty(_BLOCK)
    cells = np.empty(_BLOCK, np.uint32)
    for start in range(0, len(x), _BLOCK):
        t = scores[: min(_BLOCK, len(x) - start)]
        valid += _score(x, charge, weights, dilution, a0, setup, start, t, w, None)[0]
        if valid < start + len(t):
            break
        for j in range(len(t)):
            i = np.uint64(start + j)
            given = float(np.float64(x[i]))
            if charge is None:
                backward = given < 0.0
                other = given == 0.0
            else:
                backward = charge[i] < 0
                other = given < 0.0
            if dilution is not None:
                backward ^= dilution[i] < 0
            slot = 2 * backward + other if min(abs(given), 1.0) <= edge else OUTSIDE
            cell = np.int32(bins[i])
            if angular_bins > 1:
                angle = abs(given) if folded else given
                position = min(max(_scaled(angle, low, scale), 0.0), angular_bins - 1.0)
                cell = cell * np.int32(angular_bins) + np.int32(position)
            cells[j] = (cell * SLOTS + slot) * stride
        if weights is None:
            _scatter(t, None, 0, cells, sums)
        else:
            for order in range(3):
                _scatter(t, w, order, cells, sums)
        if weights is None and a0 is None:
            continue
        for j in range(len(t)):
            row = cells[j] // stride
            others[row, 0] += 1.0
            if a0 is not None:
                own = float(np.float64(a0[start + j]))
                others[row, 1] += own
                others[row, 2] += own * own
    return valid


@exact
def _scaled(value: float, low: float, scale: float) -> float:
    """Round as NumPy does, so that a value on an edge falls in the same bin."""
    return (value - low) * scale


@compiled
def _locate(
    values: np.ndarray,
    low: float,
    scale: float,
    edges: Array,
    below: np.ndarray,
    size: int,
    bins: np.ndarray,
) -> bool:
    finite = True
    last = len(edges) - 1.0
    for i in range(len(values)):
        value = float(np.float64(values[i]))
        finite &= abs(value) < np.inf
        position = _scaled(value, low, scale)
        # Written so that NaN takes the first slot.
        slot = np.uint32(np.int32(min(position, last) if position > 0.0 else 0.0))
        bins[i] = bins[i] * size + below[slot] + (value >= edges[slot])
    return finite


@compiled
def _locate_regular(
    values: np.ndarray, low: float, scale: float, size: int, bins: np.ndarray
) -> bool:
    """Return whether all values are finite and clear of the edges; if not, change nothing."""
    clear = 0
    found = np.empty(len(values), np.int32)
    for i in range(len(values)):
        value = float(np.float64(values[i]))
        position = _scaled(value, low, scale)
        position = min(position, size - 0.5) if position > 0.5 else 0.5
        found[i] = np.int32(position)
        clear += (position - found[i] > 2 * NEAR) & (abs(value) < np.inf)
    if clear == len(values):
        for i in range(len(values)):
            bins[i] = bins[i] * size + found[i]
    return clear == len(values)


def locate(values: np.ndarray, lookup: Lookup, size: int, bins: np.ndarray) -> None:
    """Go on counting ``bins`` along one more axis, of this size with its flow bins."""
    if lookup.regular and _locate_regular(values, *lookup.regular, size, bins):
        return
    if not _locate(values, lookup.low, lookup.scale, lookup.edges, lookup.below, size, bins):
        raise NoKernelError


def add_cells(
    block: Unchecked, bins: np.ndarray, setup: Setup, strips: Strips, highest: int, to: CellSums
) -> None:
    """Add a block of events to the cells, with all powers that these have room for."""
    if _add_cells(*block, tuple(setup), bins, *strips, to.sums, to.others) < len(bins):
        raise NoKernelError


def power_sums(events: Unchecked, setup: Setup, highest: int, out: Array | None) -> Powers:
    """Sum powers of t up to at least the ``highest``, and write t to ``out``."""
    found = _power_sums(*events, tuple(setup), highest > 6, out)
    sums, series, trend, others, *counts, valid = found
    if valid < len(events.cos_theta):
        raise NoKernelError
    charge, a0 = others.reshape(2, 2)
    inside, forward, backward = counts
    return Powers(sums, charge, trend * TO_UNIT_RANGE, inside, forward, backward, a0, series)


@dataclass
class Compressed(Additive):
    """The sums of ``exact`` for a summary, beside the usual ones."""

    powers: Powers
    sums: PseudoEvents


def pseudo_events(events: Unchecked, setup: Setup) -> Compressed:
    """Score the events a block at a time, and sort them into the bins of `PseudoEvents`."""
    powers = []
    sums = np.zeros((BINS, 3, 4))
    scores = np.empty(1 << 15)
    for start in range(0, len(events.cos_theta), len(scores)):
        block = events.take(slice(start, start + len(scores)))
        t = scores[: len(block.cos_theta)]
        powers.append(power_sums(block, setup, 0, t))
        _fill_pseudo_events(t, block.weights, CENTRES, sums)
    positive, negative, squared = sums.transpose(1, 2, 0)
    filled = PseudoEvents(positive, positive if events.weights is None else squared, negative)
    return Compressed(sum(powers[1:], powers[0]), filled)
