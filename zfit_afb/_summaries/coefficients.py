"""Summaries for the coefficients of a basis.

The sums of ``plain`` add as they are. The other methods choose their test functions from the
events, so their summary is a fine histogram of the angles. Its cells stand in for the events and
for the quadrature alike, with the mean of each function over the cell, which biases nothing.
Data that are a histogram already keep their own cells.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks.beyond import Expectation
from .._input.histograms.cells import Cells
from .._input.inputs import Input
from .._input.totals import S, Totals
from .._model.arrays import name_for
from .._model.common import Additive, Array
from .._model.region import Region
from .._results.solution import Solutions
from .._routes.base import Inspected, first_pass
from .._routes.cell_means import cell_means
from .._routes.coefficients import CoefficientRoute, CoefficientSettings
from .._systems import plain
from .._systems.family import Points
from .._systems.fits import SystemSums
from .._systems.integrals import Integrals
from .fingerprint import Fingerprint

#: The cells along each angle, by the number of angles.
_CELLS = {1: 4096, 2: 128, 3: 26, 4: 12}


@dataclass
class Filled(Additive):
    """Σw and Σw² in each cell."""

    w: Array
    w2: Array


@dataclass(frozen=True, eq=False)
class Design(CoefficientSettings):
    """The settings for such sums. But for ``plain``, the nodes are the cells."""

    #: How many moments lie beyond the basis.
    n_beyond: int
    #: A summary of format 2 has none.
    expectation: Expectation | None
    errors = "sandwich"

    def solve(self, totals: Totals[Inspected[Any, Any]]) -> Solutions:
        """Return the solution in every bin."""
        stored = [None if sums is None else sums.asked for sums in totals.sums]

        def read(take: Callable[[int, Points], S]) -> Sequence[S | None]:
            if self.method == "plain":  # It asks for just the sums that were stored.
                return stored
            return [own and take(i, self._as_events(own)) for i, own in enumerate(stored)]

        checks = [None if sums is None else sums.checks for sums in totals.sums]
        return self.solutions(self.fits(read), checks, self.expectation, totals)

    def _as_events(self, filled: Filled) -> Points:
        cells = self.integrals.nodes
        used = (filled.w2 > 0) & (cells.weights > 0)
        return Points(cells.b[:, used], cells.reference[used], filled.w[used], filled.w2[used])


def summarize(route: CoefficientRoute, data: Input) -> tuple[Design, Totals[Any], Fingerprint]:
    """Reduce events to the fields of a summary."""
    route, data = route.adapted(data)
    take: Callable[[int, Points], Additive]
    nodes = route.nodes
    other_nodes = route.settings.integrals.other_nodes
    if route.method == "plain":
        take = partial(SystemSums.of, plain.tests)
    elif route.cells is not None:
        take = partial(_fill, route.cells)
    else:
        cells = _fine_cells(route.region)
        nodes = cell_means(route.region, route.family, cells, nodes_per_angle=1)
        if other_nodes is not None:  # These have one more node in each cell.
            other_nodes = cell_means(route.region, route.family, cells, 2 * len(cells.edges[0]))
        take = partial(_fill, cells)
    integrals = Integrals(nodes, route.unknowns.anchor, route.map_errors(nodes), other_nodes)
    n_beyond = len(route.beyond.combinations)
    design = Design(
        route.method, route.assumed, route.unknowns, integrals, n_beyond, route.expectation
    )
    totals = data.add_up(first_pass(route.view, take, route.beyond.sums))
    return design, totals, _fingerprint(route, nodes)


def _fine_cells(region: Region) -> Cells:
    edges = []
    for angle, ends in zip(region.angles, region.limits, strict=True):
        start, stop = np.arccos(ends) if angle.kind == "cosine" else ends
        even = np.linspace(start, stop, _CELLS[len(region.limits)] + 1)
        edges.append(np.cos(even) if angle.kind == "cosine" else even)
    return Cells(tuple(edges))


def _fill(cells: Cells, _: int, events: Points) -> Filled:
    cell = cells.index(*events.angles)
    w, w2 = (np.bincount(cell, v, cells.size).astype(float) for v in (events.w, events.w2))
    return Filled(w, w2)


def _fingerprint(route: CoefficientRoute, nodes: Points) -> Fingerprint:
    # These change with the basis, the fixed coefficients, the acceptance and the efficiency.
    integrals = (np.vstack([nodes.b, *nodes.angles]) * nodes.weights) @ nodes.b.T
    names = int(name_for(np.array(route.family.names))[:12], 16)
    return {
        "bins in the angles": np.hstack(route.cells.edges).tolist() if route.cells else [],
        "basis, acceptance or efficiency": integrals.ravel().tolist(),
        "coefficients": [float(names)],
    }
