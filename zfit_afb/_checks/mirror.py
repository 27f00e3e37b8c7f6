"""Each event beside its mirror image: a comparison that needs no efficiency (eqs. 7 and 14).

The image is the other charge at the same angle, or, given only C·cos θ, the opposite sign. Whatever
the detector does to both alike cancels. On which of the two sides σ = ±1 the event fell has the
mean ``(o + A·delta) / (1 + A·level)``. For an even model o and level are 0, and this is eq. 7.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._input.histograms.scores import CellScores
from .._model.common import Array, Operand
from .._model.scores import Scores
from .._model.shapes import ratio


class Mirrored(NamedTuple):
    """A block of events, or of a histogram's cells."""

    #: The cosine that an event shares with its image.
    x: Array
    #: It is 0 on neither side.
    side: Array
    o: Operand
    delta: Array
    level: Operand

    @classmethod
    def of(cls, scores: Scores) -> Mirrored:
        """Find the images."""
        if isinstance(scores, CellScores):
            return _of_cells(scores)
        if scores.charge is None:
            x = abs(scores.cos_theta)
            side = np.sign(scores.cos_theta)
        else:
            x = scores.cos_theta
            side = scores.charge.astype(np.float64)
        o, delta, level = _of_events(scores, x, side)
        if scores.dilution is None:
            return cls(x, side, o, delta, level)
        # Otherwise the two signs of a polarisation would cancel at each angle.
        flip = np.where(scores.dilution < 0, -1.0, 1.0)
        return cls(x, side * flip, o * flip, delta * flip, level)

    @property
    def a(self) -> Array:
        """With `k`, it makes the residual ``a - A·k``, whose mean is 0."""
        return self.side - self.o

    @property
    def k(self) -> Array:
        """See `a`."""
        return self.delta - self.side * self.level


def _of_events(scores: Scores, x: Array, side: Array) -> tuple[Operand, Array, Operand]:
    density = scores.density
    if density.symmetric and not density.functions:
        return 0.0, side * scores.t, 0.0
    images = [(x, 1.0), (-x, 1.0) if density.signed else (x, -1.0)]
    p0, p1 = zip(*(density.densities(*image, scores.a0) for image in images), strict=True)
    o, delta, level = _contrast(np.array(p0), np.array(p1), density.gamma(scores.a0))
    d = 1.0 if scores.dilution is None else scores.dilution
    return o, d * delta, d * level


def _of_cells(scores: CellScores) -> Mirrored:
    pairs = scores.scorer.pairs
    number = pairs.number[scores.place]
    centres = (pairs.edges[:-1] + pairs.edges[1:]) / 2 if len(pairs.edges) > 1 else np.zeros(1)
    o, delta, level = _contrast(pairs.p0, pairs.p1, scores.density.gamma())
    side = pairs.side[scores.place]
    return Mirrored(centres[number], side, o[number], delta[number], level[number])


def _contrast(p0: Array, p1: Array, gamma: Operand) -> tuple[Array, Array, Array]:
    """Return o, delta and level, given the density's p0 and p1 on the sides +1 and -1."""
    total = p0[0] + p0[1]
    o = ratio(p0[0] - p0[1], total)
    delta = ratio(p1[0] - p1[1], total) + gamma * o
    level = ratio(p1[0] + p1[1], total) + gamma
    return o, delta, level
