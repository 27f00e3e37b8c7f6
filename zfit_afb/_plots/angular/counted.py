"""The data in bins of each angle, and the curves that a panel shows beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._input.histograms.cells import Cells
from ..._model.common import Additive, Array
from ..._model.region import Limits
from ..._systems.family import Points

DEFAULT_BINS = 20
#: Edges this close count as the same.
SAME = 1e-6


class Counted(NamedTuple):
    """Sums of weights, and of their squares, in bins of one angle."""

    edges: Array
    counts: Array
    variances: Array

    def merged(self, bins: int | None) -> Counted:
        """Join neighbours, so that at most so many bins are left."""
        starts = _starts(len(self.counts), bins)
        sums = (np.add.reduceat(values, starts) for values in (self.counts, self.variances))
        return Counted(np.append(self.edges[starts], self.edges[-1]), *sums)


def _starts(size: int, bins: int | None) -> np.ndarray:
    return np.arange(0, size, -(-size // (bins or size)))


class Curve(NamedTuple):
    """What is drawn beside the data."""

    label: str
    #: Of all events in each bin; and their variances, if they come from a simulation.
    shares: Array
    variances: Array | None = None


class Sketch(NamedTuple):
    """What one panel shows."""

    name: str
    label: str
    data: Counted
    #: By the artist's key.
    curves: dict[str, Curve]
    #: The backgrounds that ``data`` has lost, with negative counts.
    subtracted: Mapping[str, Counted] = {}


@dataclass
class Filling(Additive):
    """Σw and Σw² in the bins of all angles, one angle after the other."""

    sums: Array


class Rulers(NamedTuple):
    """The bins in which each angle is drawn."""

    edges: tuple[Array, ...]

    @classmethod
    def even(cls, limits: Limits, bins: int | None) -> Rulers:
        """Return those for single events."""
        return cls(tuple(np.linspace(*ends, (bins or DEFAULT_BINS) + 1) for ends in limits))

    @classmethod
    def of_cells(cls, cells: Cells, bins: int | None) -> Rulers:
        """Return a histogram's own, joined down to at most so many."""
        return cls(tuple(np.append(e[_starts(len(e) - 1, bins)], e[-1]) for e in cells.edges))

    @property
    def limits(self) -> Limits:
        """The range of each angle."""
        return Cells(self.edges).limits

    def fill(self, angles: Sequence[Array], w: Array | None, w2: Array | None) -> Filling:
        """Sum over a block of events within the limits."""
        rows = []
        for edges, values in zip(self.edges, angles, strict=True):
            index = np.searchsorted(edges[1:-1], values, side="right")
            rows.append([np.bincount(index, each, len(edges) - 1) for each in (w, w2)])
        return Filling(np.hstack(rows).astype(float))

    def fill_points(self, points: Points) -> Filling:
        """Sum over a block of simulated events."""
        return self.fill(points.angles, points.w, points.w2)

    def counted(self, contents: Filling | None) -> list[Counted]:
        """Return each angle's part of the sums, for which ``None`` means no events."""
        stops = np.cumsum([len(edges) - 1 for edges in self.edges])
        sums = np.zeros((2, stops[-1])) if contents is None else contents.sums
        parts = np.split(sums, stops[:-1], axis=1)
        return [Counted(edges, *part) for edges, part in zip(self.edges, parts, strict=True)]
