"""The sums for the goodness-of-fit test, which needs no efficiency (eqs. 7 and 14).

Each event is compared with its mirror image: the other charge at the same angle, or, given only
C·cos θ, the opposite sign. Whatever the detector does to both alike cancels. On which of the two
sides σ = ±1 the event fell has the mean ``(o + A·delta) / (1 + A·level)``; for a symmetric model,
o and level are 0 and this is eq. 7.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.histograms.scores import CellScores, Pairs
from .._model.arrays import dot
from .._model.common import Array, Operand
from .._model.density import Density
from .._model.scores import Scores
from .._model.shapes import ratio

DEFAULT_BINS = 10

# Rows of `AngularSums`. The residual is a - A·k and its variance v0 + v1·A + v2·A².
ROWS = 9
W, W2, SIDE, LEVEL, A, K = range(6)
VARIANCE = slice(6, 9)
_Mirror = tuple["Operand", Array, "Operand"]


@dataclass(frozen=True)
class AngularSums:
    """The residuals in each angular bin, and weighted with three powers of delta."""

    bins: Array
    moments: Array
    edges: tuple[float, ...]
    #: Whether the edges are of |cos θ|.
    signed: bool

    def __add__(self, other: AngularSums) -> AngularSums | None:
        """Sums in different bins make no test."""
        alike = (self.signed, len(self.edges)) == (other.signed, len(other.edges))
        if not (alike and (self.edges == other.edges or np.allclose(self.edges, other.edges))):
            return None
        return replace(self, bins=self.bins + other.bins, moments=self.moments + other.moments)


def even_edges(low: float, high: float, bins: int) -> tuple[float, ...]:
    """Return the edges of the angular bins for single events."""
    return tuple(np.linspace(low, high, bins + 1).tolist())


def angular_sums(scores: Scores, bins: int) -> AngularSums | None:
    """Return a block's residuals, or ``None`` if a histogram's bins have no mirror images."""
    density = scores.density
    if isinstance(scores, CellScores):
        return _of_cells(scores.pairs(), density, bins, scores.weighted)
    low, high = density.support
    side: Array
    if scores.charge is None:
        x = abs(scores.cos_theta)
        side = np.sign(scores.cos_theta)
        high = max(-low, high)
        low = 0.0
    else:
        x = scores.cos_theta
        side = scores.charge.astype(np.float64)
    o, delta, level = _mirror(scores, x, side)
    if scores.dilution is not None:
        # Otherwise the two signs of a polarisation would cancel in each bin.
        flip = np.where(scores.dilution < 0, -1.0, 1.0)
        side = side * flip
        o = o * flip
        delta = delta * flip
    w: Array = (
        abs(side) if scores.w is None else abs(side) * scores.w
    )  # C·cos θ = 0 is on neither side.
    index = np.minimum(((x - low) * (bins / (high - low))).astype(np.intp), bins - 1)
    rows = _rows(side, (o, delta, level), w, w * w if scores.weighted else None)
    return _summed(rows, delta, index, even_edges(low, high, bins), density.signed)


def _of_cells(pairs: Pairs, density: Density, bins: int, weighted: bool) -> AngularSums | None:
    edges = pairs.edges
    count = len(edges) - 1
    if count < 1:
        return None
    index = np.arange(count) * min(bins, count) // count
    outer = edges[np.append(np.flatnonzero(np.diff(index, prepend=-1)), count)]
    plus, minus = np.tile(pairs.p0, 2)
    t_plus, t_minus = np.tile(pairs.p1, 2)
    o, delta, level = _contrast(plus, minus, t_plus, t_minus, density.gamma())
    side = np.repeat([1.0, -1.0], count)
    w2 = pairs.w2.ravel() if weighted else None
    rows = _rows(side, (o, delta, level), pairs.w.ravel(), w2)
    return _summed(rows, delta, np.tile(index, 2), tuple(outer.tolist()), density.signed)


def _rows(side: Array, mirror: _Mirror, w: Array, w2: Array | None) -> list[Array]:
    """Return each event's share of every row. ``w2`` is ``None`` if ``w`` counts events."""
    o, delta, level = mirror
    a = side - o
    k = delta - side * level
    if w2 is None:
        variance = w * (1 - o * o), 2 * w * (level - o * delta), w * (level**2 - delta**2)
    else:
        # Weights may subtract events of another asymmetry, so take the variance from the data.
        variance = w2 * a * a, -2 * w2 * a * k, w2 * k * k
    return [w, w if w2 is None else w2, w * side, w * level, w * a, w * k, *variance]


def _summed(
    rows: list[Array], delta: Array, index: np.ndarray, edges: tuple[float, ...], signed: bool
) -> AngularSums:
    square = delta * delta
    odd = [delta, square, square * delta]
    even = [square, square * square, odd[2] * odd[2]]
    moments = np.zeros((ROWS, 3))
    for i in range(A, ROWS):
        moments[i] = [dot(rows[i], power) for power in (odd if i <= K else even)]
    sums = np.array([np.bincount(index, row, len(edges) - 1) for row in rows], dtype=float)
    return AngularSums(sums, moments, edges, signed)


def angular_sums_from_powers(
    powers: Array, weighted: bool, edges: tuple[float, ...], signed: bool
) -> list[AngularSums]:
    """Return `angular_sums` of an even model for each bin of a scan, where delta is side·t.

    ``powers`` holds Σ w·tᵏ and Σ w²·tᵏ by bin, angular bin, side (+1, then -1), order and k.
    """
    plus, minus = np.moveaxis(powers, (2, 3, 4), (0, 1, 2))
    parity = (-1.0) ** np.arange(powers.shape[-1])[:, None, None]
    # Σ w·deltaᵏ and Σ w·side·deltaᵏ, and the same with w²
    once, twice, *_ = plus + parity * minus
    sided, sided_twice, *_ = plus - parity * minus

    def rows(odd: int, even: int) -> Array:
        """Weight the residual with one power of delta, and its variance with another."""
        table = np.zeros((ROWS, *once[0].shape))
        if not odd:
            table[[W, W2, SIDE]] = once[0], twice[0], sided[0]
        table[A] = sided[odd]
        table[K] = once[odd + 1]
        if weighted:
            table[VARIANCE] = twice[even], -2 * sided_twice[even + 1], twice[even + 2]
        else:
            table[VARIANCE] = twice[even], 0 * twice[even], -twice[even + 2]
        return table

    bins = np.moveaxis(rows(0, 0), 1, 0)
    moments = np.transpose([rows(power, 2 * power).sum(axis=2) for power in (1, 2, 3)])
    return [
        AngularSums(each, more, edges, signed) for each, more in zip(bins, moments, strict=True)
    ]


def _mirror(scores: Scores, x: Array, side: Array) -> _Mirror:
    """Return o, delta and level for each event's pair of mirror images."""
    density = scores.density
    if density.symmetric and not density.functions:
        return 0.0, side * scores.t, 0.0
    images = [(x, 1.0), (-x, 1.0) if density.signed else (x, -1.0)]
    (plus, t_plus), (minus, t_minus) = (density.densities(*image, scores.a0) for image in images)
    o, delta, level = _contrast(plus, minus, t_plus, t_minus, density.gamma(scores.a0))
    d = 1.0 if scores.dilution is None else scores.dilution
    return o, d * delta, d * level


def _contrast(plus: Array, minus: Array, t_plus: Array, t_minus: Array, gamma: Operand) -> _Mirror:
    """Return o, delta and level from p0 and p1 on the two sides."""
    total = plus + minus
    o = ratio(plus - minus, total)
    return o, ratio(t_plus - t_minus, total) + gamma * o, ratio(t_plus + t_minus, total) + gamma
