"""The scores of a histogram's cells for one asymmetry, from their integrals of f and g."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._model.common import Array, Mask
from ..._model.density import Constants, CosineNodes, Density
from ..._model.histograms import MapPieces
from ..._model.scores import Scores
from ..._model.shapes import ratio
from ..columns import Columns, weights_of
from .cells import SAME, Cells
from .contents import NAME, Contents


class Pairs(NamedTuple):
    """The cells of a histogram, joined until each lot has a mirror image."""

    #: Of the pairs: in cos θ if there are charges, and else in |cos θ|.
    edges: Array
    #: For each cell: its pair, and its side, which is 0 if it is in none.
    number: np.ndarray
    side: Array
    #: The integrals of the density's p0 and p1, by side (+1, then -1) and pair.
    p0: Array
    p1: Array


@dataclass(frozen=True, eq=False)
class CellScorer:
    """A density over the cells of a histogram. Its tables are by charge and then by bin."""

    density: Density
    cells: Cells

    @property
    def edges(self) -> Array:
        """Those of the cosine."""
        return self.cells.edges[0]

    def _place(self, x: Array, charge: Array | None) -> np.ndarray:
        """Return where points lie in a flattened table."""
        cell = self.cells.index(x)
        return cell if charge is None else cell + self.cells.size * (charge < 0)

    @cached_property
    def _nodes(self) -> CosineNodes:
        x, charge, weight = self.density.grid(self.edges)
        return CosineNodes(x, charge, weight * ((x > self.edges[0]) & (x < self.edges[-1])))

    @cached_property
    def _integrals(self) -> list[Array]:
        """Those of p0 and of p1, and the width that the efficiency threshold cuts."""
        x, charge, weight = self._nodes
        place = self._place(x, charge)
        size = self.cells.size * len(self.density.charges)
        cut = np.where(self.density.passes_threshold(x, charge), 0.0, 1.0)
        integrands = [*self.density.densities(x, charge), cut]
        return [np.bincount(place, weight * values, size).astype(float) for values in integrands]

    @cached_property
    def _covered(self) -> Mask:
        """The cells that lie within all maps."""
        low, high = self.density.support
        bins = (self.edges[:-1] >= low - SAME) & (self.edges[1:] <= high + SAME)
        return np.tile(bins, len(self.density.charges))

    @cached_property
    def usable(self) -> Mask:
        """The cells that the model describes, and that lie wholly above the threshold."""
        p0, _, cut = self._integrals
        return self._covered & (cut < SAME) & (p0 > 0)

    def usable_nodes(self) -> CosineNodes:
        """Return a quadrature over those cells."""
        x, charge, weight = self._nodes
        return CosineNodes(x, charge, weight * self.usable[self._place(x, charge)])

    def detectable(self, _: Columns, events: Columns, keep: Mask) -> Mask:
        """Cut filled cells as a `Screen` cuts events, and refuse those that the model rules out."""
        place = self._place(events["cos_theta"], events.get("charge"))
        if not self._covered[place].all():
            raise ValueError(
                f"{NAME} has events outside the map of {' or '.join(self.density.functions)}; "
                f"extend the map, or cut them with acceptance={self.density.support}"
            )
        p0, __, cut = self._integrals
        if ((cut < SAME) & (p0 <= 0))[place].any():
            raise ValueError(
                f"{NAME} has events in a region of zero efficiency; correct the efficiency, or cut "
                "such regions with min_efficiency"
            )
        return np.asarray(keep & self.usable[place])

    @cached_property
    def u(self) -> Array:
        """Each cell's u, which for a perfect detector is the mean of C·h."""
        p0, p1, _ = self._integrals
        u = ratio(p1, p0) + self.density.gamma()
        return np.where(abs(u) < 1e-14, 0.0, u)  # A bin that is even about 0 has no sensitivity.

    @cached_property
    def symmetric(self) -> bool:
        """Whether the model is even, and each cell has a mirror image."""
        u = np.sort(self.u[self.usable])
        return self.density.symmetric and np.allclose(u, -u[::-1], rtol=0, atol=SAME)

    @cached_property
    def constants(self) -> Constants:
        """The means over the cells that take the place of the density's."""
        signed = np.outer(self.density.charges, self.cells.centres[0]).ravel()
        usable = self.usable
        constants = Constants.of(self._integrals[0][usable], self.u[usable], signed[usable])
        return constants.symmetrised() if self.symmetric else constants

    def scores(self, events: Columns) -> CellScores:
        """Score filled cells."""
        x = events["cos_theta"]
        charge = events.get("charge")
        place = self._place(x, charge)
        t = self.u[place] - self.constants.gamma
        w, w2 = weights_of(events)
        return CellScores(self.density, t, x, charge, w=w, w2=w2, scorer=self, place=place)

    @cached_property
    def pairs(self) -> Pairs:
        """All cells beside their mirror images."""
        if self.density.signed:
            # Only an edge that has its mirror image can part the pairs.
            (mirrored,) = self.cells.mirrored().edges
            edges = abs(mirrored[mirrored > -SAME])
            (centres,) = self.cells.centres
            number = np.searchsorted(edges, abs(centres)) - 1
            paired = (number >= 0) & (number < len(edges) - 1)
            number = np.where(paired, number, 0)
            side = np.where(paired, np.sign(centres), 0.0)
        else:
            edges = self.edges
            number = np.tile(np.arange(self.cells.size), 2)
            side = np.repeat([1.0, -1.0], self.cells.size)
        count = max(len(edges) - 1, 1)
        place = number + count * (side < 0)
        counted = self.usable * abs(side)
        sums = [np.bincount(place, each * counted, 2 * count) for each in self._integrals[:2]]
        p0, p1 = np.array(sums, dtype=float).reshape(2, 2, count)
        return Pairs(edges, number, side, p0, p1)

    def map_pieces(self, place: np.ndarray) -> MapPieces | None:
        """Return the pieces into which an efficiency map with errors cuts some cells."""
        if self.density.uncertain_map is None:
            return None
        x, charge, weight = self._nodes
        at_nodes = self.density.map_shifts(x, charge)
        assert at_nodes is not None
        home = self._place(x, charge)
        share = ratio(weight * self.density.densities(x, charge)[0], self._integrals[0][home])
        order = np.full(len(self.usable), -1)
        order[place] = np.arange(len(place))
        wanted = order[home] >= 0
        shifts = at_nodes.shift * share
        return MapPieces(order[home][wanted], at_nodes.bin[wanted], shifts[wanted], at_nodes.n_bins)


@dataclass(kw_only=True)
class CellScores(Scores):
    """Cells have constants of their own, and may spoil the density's symmetry."""

    scorer: CellScorer
    #: Where each is in the scorer's tables.
    place: np.ndarray

    @property
    def symmetric(self) -> bool:
        return self.scorer.symmetric

    @property
    def unevenness(self) -> float:
        """The density's, and what uneven cells add by the information that they lose."""
        if self.symmetric:
            return self.density.unevenness
        lost = 1 - float(self.scorer.constants.m2 / self.density.constants().m2)
        return self.density.unevenness + max(lost, 0.0)

    @property
    def needs_both_charges(self) -> bool:
        return self.scorer.cells.may_lack_a_charge or self.density.needs_both_charges

    def undiluted_constants(self) -> Constants:
        return self.scorer.constants

    @cached_property
    def map_pieces(self) -> MapPieces | None:
        return self.scorer.map_pieces(self.place)

    def count(self, which: Mask | None = None) -> int:
        assert self.w is not None
        assert self.w2 is not None
        contents = Contents(self.w, self.w2)
        return (contents if which is None else contents[which]).count()
