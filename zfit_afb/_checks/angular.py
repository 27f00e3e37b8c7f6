"""The sums for the goodness-of-fit test: each event against its mirror image, by angle."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._input.histograms.scores import CellScores
from .._model.arrays import dot
from .._model.common import Array, add_if_both
from .._model.scores import Scores
from .mirror import Mirrored

DEFAULT_BINS = 10

# Rows of `AngularSums`. The residual is a - A·k and its variance v0 + v1·A + v2·A².
ROWS = 9
W, W2, SIDE, LEVEL, A, K = range(6)
VARIANCE = slice(6, 9)


@dataclass(frozen=True)
class AngularSums:
    """The residuals in each angular bin, and weighted with three powers of delta."""

    bins: Array
    moments: Array
    edges: tuple[float, ...]
    #: Whether the edges are of |cos θ|.
    signed: bool
    #: How far an efficiency map's errors move the rows A and K: by row, by bin and then moment,
    #: and by bin of the map.
    by_map: Array | None = None

    def __add__(self, other: AngularSums) -> AngularSums | None:
        """Sums in different bins make no test."""
        alike = (self.signed, len(self.edges)) == (other.signed, len(other.edges))
        if not (alike and (self.edges == other.edges or np.allclose(self.edges, other.edges))):
            return None
        return replace(
            self,
            bins=self.bins + other.bins,
            moments=self.moments + other.moments,
            by_map=add_if_both(self.by_map, other.by_map),
        )


def even_edges(low: float, high: float, bins: int) -> tuple[float, ...]:
    """Return the edges of the angular bins for single events."""
    return tuple(np.linspace(low, high, bins + 1).tolist())


def angular_sums(scores: Scores, bins: int) -> AngularSums | None:
    """Return a block's residuals, or ``None`` if a histogram's bins have no mirror images."""
    events = Mirrored.of(scores)
    edges, index = _binning(scores, events.x, bins)
    if len(edges) < 2:
        return None
    rows = _rows(scores, events)
    square = events.delta * events.delta
    odd = [events.delta, square, square * events.delta]
    even = [square, square * square, odd[2] * odd[2]]
    moments = np.zeros((ROWS, 3))
    for i in range(A, ROWS):
        moments[i] = [dot(rows[i], power) for power in (odd if i <= K else even)]
    sums = np.array([np.bincount(index, row, len(edges) - 1) for row in rows], dtype=float)
    by_map = None
    if (pieces := scores.map_pieces) is not None:
        residual = rows[A : K + 1]
        of_bins = pieces.shifts_by_group(residual, index, len(edges) - 1)
        of_moments = [pieces.shifts([row * power for power in odd]) for row in residual]
        by_map = np.concatenate([of_bins, of_moments], axis=1)
    return AngularSums(sums, moments, edges, scores.density.signed, by_map)


def _binning(scores: Scores, x: Array, bins: int) -> tuple[tuple[float, ...], np.ndarray]:
    """Return the edges of at most so many angular bins, and each event's bin."""
    if isinstance(scores, CellScores):
        fine = scores.scorer.pairs.edges
        count = max(len(fine) - 1, 0)
        groups = np.arange(count) * min(bins, count) // max(count, 1)
        edges = np.append(fine[np.flatnonzero(np.diff(groups, prepend=-1))], fine[-1:])
        return tuple(edges.tolist()), np.searchsorted(edges[1:-1], x)
    low, high = scores.density.support
    if scores.charge is None:
        high = max(-low, high)
        low = 0.0
    index = np.minimum(((x - low) * (bins / (high - low))).astype(np.intp), bins - 1)
    return even_edges(low, high, bins), index


def _rows(scores: Scores, events: Mirrored) -> list[Array]:
    """Return each event's share of every row."""
    _, side, o, delta, level = events
    a = events.a
    k = events.k
    w: Array = abs(side) if scores.w is None else abs(side) * scores.w
    if scores.weighted and scores.w2 is not None:
        # Weights may subtract events of another asymmetry, so take the variance from the data.
        w2 = abs(side) * scores.w2
        variance = w2 * a * a, -2 * w2 * a * k, w2 * k * k
    else:
        w2 = w
        variance = w * (1 - o * o), 2 * w * (level - o * delta), w * (level**2 - delta**2)
    return [w, w2, w * side, w * level, w * a, w * k, *variance]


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
