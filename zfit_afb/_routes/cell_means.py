"""A family's functions, averaged over the cells of a grid."""

from __future__ import annotations

import numpy as np

from .._input.histograms.cells import Cells
from .._model.region import Region
from .._model.shapes import ratio
from .._systems.family import Family, Points

#: About so many nodes are evaluated at once, which bounds the memory for a fine grid.
_AT_ONCE = 1 << 17


def cell_means(region: Region, family: Family, cells: Cells, nodes_per_angle: int) -> Points:
    """Return each cell as one point, whose weight is the integral of the efficiency over it.

    Its functions and its angles are their means under the efficiency. So its weight times its b is
    the integral of E·b, as for the node of a quadrature.
    """
    rules = [region.rule(axis, edges, nodes_per_angle) for axis, edges in enumerate(cells.edges)]
    (first, first_weights), *others = rules
    step = max(1, _AT_ONCE // int(np.prod([len(x) for x, _ in others])))
    n_functions = 1 + len(family.names)
    sums = np.zeros((n_functions + len(rules) + 2, cells.size))
    for start in range(0, len(first), step):
        slab = slice(start, start + step)
        angles, weights = region.product([(first[slab], first_weights[slab]), *others])
        points = family.points(*angles)
        cell = cells.index(*angles)
        lowest = int(cell.min())
        rows = [np.ones(len(cell)), points.reference, *points.b, *angles]
        for total, row in zip(sums, rows, strict=True):
            own = np.bincount(cell - lowest, row * weights)
            total[lowest : lowest + len(own)] += own
    volume = sums[0]
    reference, *means = ratio(sums[1:], volume)
    return Points(
        np.array(means[:n_functions]),
        np.where(volume > 0, reference, 1.0),
        volume,
        angles=means[n_functions:],
    )
