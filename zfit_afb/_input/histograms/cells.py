"""The cells of a histogram in the angles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._model.arrays import cell_of
from ..._model.common import Array
from ..._model.region import Limits

#: Edges this close count as the same.
SAME = 1e-9


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid, whose cells are numbered with the last angle running fastest."""

    edges: tuple[Array, ...]
    #: Whether a charge axis may have lost all of +1, so that one charge alone is suspicious.
    may_lack_a_charge: bool = False
    #: Whether events beyond were counted, so that one on a top edge is known to be among those.
    has_overflow: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins in each angle."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def limits(self) -> Limits:
        """The range of each angle."""
        return tuple((float(edges[0]), float(edges[-1])) for edges in self.edges)

    @property
    def accepted(self) -> Limits:
        """The lowest and highest value of each angle that the cells take in."""
        if not self.has_overflow:
            return self.limits
        return tuple((low, float(np.nextafter(high, low))) for low, high in self.limits)

    @cached_property
    def centres(self) -> tuple[Array, ...]:
        """Each angle at the centre of every cell."""
        middles = [(edges[:-1] + edges[1:]) / 2 for edges in self.edges]
        # A bin that is even about 0 lies on neither side.
        middles = [np.where(abs(x) < SAME, 0.0, x) for x in middles]
        return tuple(x.ravel() for x in np.meshgrid(*middles, indexing="ij"))

    def mirrored(self) -> Cells:
        """Return those of one cosine, joined until every edge has its mirror image about 0."""
        (edges,) = self.edges
        has_image = abs(edges[:, None] + edges).min(axis=1) < SAME
        return replace(self, edges=(edges[has_image],))

    def cut_at(self, places: Sequence[Array]) -> Cells:
        """Return finer ones, which also have an edge at each of these values of each angle."""
        finer = []
        for edges, more in zip(self.edges, places, strict=True):
            new = abs(more[:, None] - edges).min(axis=1) > SAME
            finer.append(np.union1d(edges, more[new & (more > edges[0]) & (more < edges[-1])]))
        return Cells(tuple(finer))

    def index(self, *angles: Array) -> np.ndarray:
        """Return each point's cell. The outermost ones have no end."""
        return cell_of(self.edges, angles)
