"""The sums of all bins of a scan, and of the goodness-of-fit test, in one pass without sorting."""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from .._checks.angular import AngularSums, angular_sums_from_powers, even_edges
from .._checks.diagnostics import STRIPS, STRIPS_TO_EDGE, trend_variable
from .._input.binning import Axes
from .._input.lookup import flow_bin, lookup_for
from .._input.passes import NoKernelError
from .._input.threads import in_stretches, stretches
from .._model.arrays import BLOCK, keep_heap_warm
from .._model.common import Array
from . import buffered
from .layout import HIGHEST, OUTSIDE, SLOTS, CellSums, Powers, Setup, Strips, Unchecked


class ScanPowers(NamedTuple):
    """What `sum_scan` finds. The lists have an entry for each bin."""

    powers: list[Powers]
    #: The events beyond the acceptance.
    outside: list[int]
    angular: Sequence[AngularSums | None]
    unbinned: int


def sum_scan(
    kernels: ModuleType,
    events: Unchecked,
    by: Sequence[np.ndarray],
    axes: Axes,
    setup: Setup,
    highest: int,
    angular_bins: int,
) -> ScanPowers:
    """Sum with the kernels of `buffered` or `fused`. ``angular_bins`` is 0 for no test."""
    strips = Strips(STRIPS, True, STRIPS_TO_EDGE)
    if angular_bins:
        strips = Strips(angular_bins, events.charge is None, float(angular_bins))
    shape = (*(axis.size + 2 for axis in axes), strips.size, SLOTS)
    n_cells = math.prod(shape)
    lookups = [lookup_for(axis) for axis in axes]
    # Each call of a kernel must outweigh what it costs to go through the cells.
    step = 2 * BLOCK * (1 + n_cells // BLOCK)

    def work(part: slice) -> CellSums:
        cells = CellSums.empty(events, n_cells, HIGHEST if angular_bins else highest)
        for start in range(part.start, part.stop, step):
            few = slice(start, min(start + step, part.stop))
            bins = np.zeros(few.stop - few.start, dtype=np.intp)
            for axis, lookup, values in zip(axes, lookups, by, strict=True):
                if lookup is not None:
                    kernels.locate(values[few], lookup, axis.size + 2, bins)
                elif np.isfinite(values[few]).all():
                    bins = bins * (axis.size + 2) + flow_bin(axis, values[few])
                else:
                    raise NoKernelError
            kernels.add_cells(events.take(few), bins, setup, strips, highest, cells)
        return cells

    keep_heap_warm()
    cells = in_stretches(
        work,
        len(events.cos_theta),
        length=stretches(1 + n_cells // 5000),
        threads=kernels is not buffered,
    )
    edges = even_edges(0.0 if strips.folded else -setup.edge, setup.edge, strips.size)
    return _read(cells, shape, events, edges, tested=bool(angular_bins))


def _read(
    cells: CellSums,
    shape: tuple[int, ...],
    events: Unchecked,
    edges: tuple[float, ...],
    *,
    tested: bool,
) -> ScanPowers:
    """Add the cells up in the ways that methods and checks need."""
    weighted = events.weights is not None
    signed = events.charge is None
    sums = _without_flow(cells.sums, shape)
    others = _without_flow(cells.others, shape)
    counts = others[..., 0] if weighted else sums[..., 0, 0]
    # By bin, angular bin, side, whether t has the other sign, order of the weight and power
    sums = sums[:, :, :OUTSIDE].reshape(len(sums), -1, 2, 2, *sums.shape[-2:])
    quadrants = _for_all_orders(sums.sum(axis=1))
    plus, minus = quadrants.sum(axis=2).swapaxes(0, 1)
    filled = quadrants[..., 1, 2] > 0
    columns = (
        plus + minus,
        (plus - minus)[:, 0, :2],
        _trend(_for_all_orders(sums[..., :3].sum(axis=(2, 3))), np.array(edges)),
        counts[..., :OUTSIDE].sum(axis=(1, 2)).astype(int).tolist(),
        (filled[:, 0, 0] | filled[:, 1, 1]).astype(int).tolist(),
        (filled[:, 0, 1] | filled[:, 1, 0]).astype(int).tolist(),
        others[:, :, :OUTSIDE, 1:].sum(axis=(1, 2)),
    )
    angular: Sequence[AngularSums | None] = [None] * len(sums)
    if tested:
        # An event at C·cos θ = 0 lies on neither side.
        sided = sums[:, :, :, 0] if signed else sums.sum(axis=3)
        angular = angular_sums_from_powers(_for_all_orders(sided), weighted, edges, signed)
    outside = counts[..., OUTSIDE].sum(axis=1).astype(int).tolist()
    unbinned = len(events.cos_theta) - int(counts.sum())
    return ScanPowers(list(map(Powers, *columns)), outside, angular, unbinned)


def _without_flow(table: Array, shape: tuple[int, ...]) -> Array:
    """Return a table of all cells by bin of the scan, angular bin and slot."""
    inner = (slice(1, -1),) * (len(shape) - 2)
    of_a_cell = table.shape[1:]
    return table.reshape(shape + of_a_cell)[inner].reshape(-1, *shape[-2:], *of_a_cell)


def _for_all_orders(sums: Array) -> Array:
    """Repeat the one order of unit weights."""
    return np.broadcast_to(sums, (*sums.shape[:-2], 3, sums.shape[-1]))


def _trend(sums: Array, edges: Array) -> Array:
    """Return each bin's `Diagnostics.trend`, given its sums by angular bin, order and power."""
    q = trend_variable((edges[:-1] + edges[1:]) / 2, edges[-1])
    powers = q[:, None] ** np.arange(5)
    of_a = sums[:, :, 0, 1] @ powers[:, :3]
    of_k = sums[:, :, 0, 2] @ powers[:, :3]
    return np.hstack([of_a, of_k, sums[:, :, 1, 2] @ powers])
