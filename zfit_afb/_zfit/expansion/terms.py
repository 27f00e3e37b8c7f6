"""A basis's f and each g with the efficiency, in NumPy: their values, integrals and samples.

No coefficient enters the values and integrals, so a fit needs each of them only once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ..._model.common import Array
from ..._model.histograms import Grid
from ..._model.region import Limits, Nodes, Region
from ..._model.sampling import draw_in_box
from .strips import NegativePart, Strips

#: Gauss nodes along each angle of a partial integral, by the number of angles integrated out.
_NODES = {1: 64, 2: 24, 3: 14}
#: So many points are evaluated at once.
_BLOCK = 1 << 15
_MAX_BOXES = 1 << 17
#: The strips of so many boxes, such as bins, are kept between the steps of a fit.
_MAX_STRIPPED = 2048

#: What an integral over all angles takes for its points.
NO_POINTS = np.empty((0, 1))


def span(*boxes: Limits) -> Limits:
    """Return the smallest box that holds all these."""
    sides = zip(*boxes, strict=True)
    return tuple((min(low for low, _ in side), max(high for _, high in side)) for side in sides)


class Terms:
    """Boxes and points list the angles in the basis's order. Results have a row for f and each g.

    ``region`` spans the observables and the norm; ``limits`` are those of the observables.
    """

    def __init__(self, region: Region, limits: Limits) -> None:
        self.region = region
        self._limits = limits

    def __getstate__(self) -> dict[str, object]:
        return {"region": self.region, "_limits": self._limits}

    @cached_property
    def _boxes(self) -> dict[Limits, Array]:
        return {}

    @cached_property
    def _stripped(self) -> dict[Limits, Strips]:
        return {}

    @cached_property
    def _recent(self) -> deque[tuple[Hashable, Array, Array]]:
        return deque(maxlen=4)

    @cached_property
    def units(self) -> Array:
        """For f and each g, the factor that makes it as large as f."""
        sizes = np.linalg.norm(self.region.lattice, axis=1)
        return np.asarray(sizes[0] / np.where(sizes > 0, sizes, np.inf))

    def _remembered(self, key: Hashable, points: Array, compute: Callable[[], Array]) -> Array:
        """A fit asks for the same events at every step."""
        for known, known_points, values in tuple(self._recent):
            if known == key and np.array_equal(known_points, points):
                return values
        values = compute()
        self._recent.append((key, points.copy(), values))
        return values

    def _clipped(self, box: Sequence[Sequence[float]] | Array) -> Limits:
        """Return the part of a box in which the angles exist."""
        pairs = zip(box, self.region.angles, strict=True)
        ends = ([min(max(float(x), angle.low), angle.high) for x in side] for side, angle in pairs)
        return tuple((low, high) for low, high in ends)

    def _covering(self, box: Limits) -> Region:
        region = self.region
        limits = span(region.limits, box)
        if np.allclose(limits, region.limits, rtol=0, atol=1e-12):
            return region
        return Region.of(region.basis, limits, region.efficiency)

    def _efficiency(self, points: Array) -> Array:
        grid = self.region.efficiency
        if not isinstance(grid, Grid):
            return self.region.detection(*points)
        # An event on a limit of the observables belongs to the map's bin inside.
        low, high = np.transpose(self._limits)[..., None]
        inside = (low <= points) & (points <= high)
        points = np.where(inside, np.clip(points, low + 1e-12, high - 1e-12), points)
        extent = tuple((edges[0], edges[-1]) for edges in grid.edges)
        low, high = np.transpose(extent)[..., None]
        mapped = ((low - 1e-4 <= points) & (points <= high + 1e-4)).all(axis=0)
        values = np.zeros(points.shape[1])
        values[mapped] = Region(self.region.basis, extent, grid).detection(*points[:, mapped])
        return values

    def efficiency(self, points: Array) -> Array:
        """Return the efficiency at some events. A map is 0 beyond its edges."""
        return self._remembered("efficiency", points, lambda: self._efficiency(points))

    def functions(self, points: Array) -> Array:
        """Return f and each g at some events, without the efficiency."""
        return self._remembered("functions", points, lambda: self.region.basis.functions(*points))

    def _nodes(self, box: Limits, fineness: float = 1.0) -> Nodes:
        region = self._covering(box)
        # A small box needs fewer nodes; a map needs more, since its bins share them.
        share = np.max(np.diff(box) / np.diff(region.limits))
        fineness *= max(share**0.5, 0.5) * (2 if isinstance(region.efficiency, Grid) else 1)
        return region.quadrature(box, fineness)

    def integrals(self, limits: Limits | Array) -> Array:
        """Return the integrals over a box."""
        key = tuple(map(tuple, np.asarray(limits).tolist()))
        total = self._boxes.get(key)
        if total is None:
            box = self._clipped(limits)
            total = np.zeros(len(self.units))
            if all(low < high for low, high in box):
                angles, weights = self._nodes(box)
                for start in range(0, len(weights), _BLOCK):
                    part = slice(start, start + _BLOCK)
                    total += self.region.basis.functions(*(x[part] for x in angles)) @ weights[part]
            if len(self._boxes) < _MAX_BOXES:
                self._boxes[key] = total
        return total

    def partial_integrals(self, points: Array, over: Mapping[int, Sequence[float]]) -> Array:
        """Return the integrals over the angles with these numbers, at points in the others."""
        box = self._clipped([over.get(i, side) for i, side in enumerate(self.region.limits)])
        axes = tuple(sorted(over))
        return self._remembered((axes, box), points, lambda: self._marginal(points, axes, box))

    def _marginal(self, points: Array, axes: tuple[int, ...], box: Limits) -> Array:
        values = np.zeros((len(self.units), points.shape[1]))
        if not all(low < high for low, high in box):
            return values
        region = self._covering(box)
        count = _NODES[len(axes)] * (1 if region.efficiency is None else 2)
        rules = [region.rule(axis, box[axis], count) for axis in axes]
        nodes = np.reshape(np.meshgrid(*(x for x, _ in rules), indexing="ij"), (len(axes), 1, -1))
        weights = reduce(np.multiply.outer, [w for _, w in rules]).ravel()
        kept = [i for i in range(len(box)) if i not in axes]
        step = _BLOCK // len(weights) + 1
        for start in range(0, points.shape[1], step):
            part = points[:, start : start + step, None]
            grid = np.empty((len(box), part.shape[1], len(weights)))
            grid[kept] = part
            grid[list(axes)] = nodes
            flat = grid.reshape(len(box), -1)
            rows = region.basis.functions(*flat) * self._efficiency(flat)
            values[:, start : start + step] = rows.reshape(-1, *grid.shape[1:]) @ weights
        return values

    def _strips(self, box: Limits) -> Strips:
        strips = self._stripped.get(box)
        if strips is None:
            strips = Strips.of(
                self._covering(box), self._efficiency, dict(enumerate(box)), NO_POINTS
            )
            if len(self._stripped) < _MAX_STRIPPED:
                self._stripped[box] = strips
        return strips

    def negative_part(
        self, weights: Array, points: Array, over: Mapping[int, Sequence[float]]
    ) -> NegativePart:
        """Return that of the density with these weights, in an integral as in `partial_integrals`.

        An integral over all angles has one point, in no angles.
        """
        limits = self.region.limits
        box = self._clipped([over.get(i, side) for i, side in enumerate(limits)])
        if box == limits and not len(points):
            return self._strips(box).negative_part(weights)
        region = self._covering(box)
        empty = not (points.shape[1] and all(low < high for low, high in box))
        # One look at the whole region spares those at each bin or point.
        if empty or not self._strips(region.limits).go_negative(weights):
            return NegativePart.none(len(weights), points.shape[1])
        if not len(points):
            return self._strips(box).negative_part(weights)
        sides = {axis: box[axis] for axis in sorted(over)}
        step = 64 // len(over) ** 3
        parts = [
            Strips.of(region, self._efficiency, sides, block).negative_part(weights)
            for block in np.split(points, range(step, points.shape[1], step), axis=1)
        ]
        return NegativePart(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def least_norm(self, box: Limits) -> float:
        """Return a floor for a norm: if nothing is positive, stand-ins must not make a density."""
        return float(1e-9 * abs(self.integrals(box)) @ self.units)

    def sample(self, weights: Array, limits: Array, size: int, seed: int) -> Array:
        """Draw events in a box from the positive part of the density with these weights."""
        box = self._clipped(limits)
        if not all(low < high for low, high in box):
            raise ValueError("cannot draw events: the density is 0 in all of this range")
        region = self._covering(box)

        def density(*angles: Array) -> Array:
            return np.asarray(weights @ region.basis.functions(*angles) * region.detection(*angles))

        ceiling = 1.1 * density(*region.quadrature(box, 0.5).angles).max()
        return draw_in_box(density, ceiling, box, size, seed)
