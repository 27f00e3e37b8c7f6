"""The negative part of a density, from short strips along one of its angles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._model.common import Array, Mask
from ..._model.region import Limits, Region

#: By the number of angles that are integrated over: the strips along the first of them, and the
#: Gauss nodes along each of the others, for an angle's whole range.
_COUNTS = {1: (512, 1), 2: (64, 48), 3: (32, 24), 4: (20, 12)}
_FEWEST = 8
_NODES, _WEIGHTS = legendre.leggauss(3)


class NegativePart(NamedTuple):
    """The derivatives of ``∫ E * max(-formula, 0)`` by the weights of f and each g.

    The last index is the point in the angles that are kept. The integral itself is
    ``weights @ gradient``, since it doubles if all weights do.
    """

    gradient: Array
    hessian: Array

    @classmethod
    def none(cls, terms: int, points: int) -> NegativePart:
        """Return that of a density which is nowhere negative."""
        return cls(np.zeros((terms, points)), np.zeros((terms, terms, points)))


class Strips(NamedTuple):
    """The indices are: f and each g; the point in the angles that are kept; the line; the strip."""

    #: One more along each line than there are strips.
    ends: Array
    integrals: Array
    #: The integral of the efficiency alone, without the first index.
    areas: Array

    @classmethod
    def of(
        cls,
        region: Region,
        efficiency: Callable[[Array], Array],
        over: Mapping[int, Sequence[float]],
        points: Array,
    ) -> Strips:
        """Cut up the ranges of the angles with these numbers, at points in the other angles."""
        first, *others = over
        along, across = _COUNTS[len(over)]
        ends, nodes, weights = _along(region, first, over[first], along)
        rules = [region.rule(i, over[i], _count(region.limits, i, over[i], across)) for i in others]
        lines = [x.ravel() for x in np.meshgrid(*(x for x, _ in rules), indexing="ij")]
        line_weights = reduce(np.multiply.outer, [w for _, w in rules], np.ones(1)).ravel()
        kept = [i for i in range(len(region.limits)) if i not in over]

        def grid(x: Array) -> Array:
            angles = np.empty((len(region.limits), points.shape[1], len(line_weights), x.size))
            angles[kept] = points[:, :, None, None]
            angles[first] = x.ravel()
            for axis, line in zip(others, lines, strict=True):
                angles[axis] = line[:, None]
            return angles.reshape(len(angles), -1)

        shape = (points.shape[1], len(line_weights))
        inside = grid(nodes)
        detected = efficiency(inside).reshape(*shape, *nodes.shape)
        detected = detected * line_weights[:, None, None] * weights
        functions = region.basis.functions(*inside).reshape(-1, *detected.shape)
        return cls(
            ends=np.nan_to_num(region.basis.functions(*grid(ends))).reshape(-1, *shape, len(ends)),
            integrals=np.einsum("kplsn,plsn->kpls", functions, detected),
            areas=detected.sum(axis=-1),
        )

    def _at_ends(self, weights: Array) -> tuple[Array, Mask]:
        formula = (weights @ self.ends.reshape(len(weights), -1)).reshape(self.ends.shape[1:])
        return formula, formula < -1e-12 * formula.max()

    def go_negative(self, weights: Array) -> bool:
        """Whether the formula with these weights of f and each g is negative anywhere."""
        return bool(self._at_ends(weights)[1].any())

    def negative_part(self, weights: Array) -> NegativePart:
        """Return the derivatives of the sum of `unphysical.negative_part` over all strips."""
        terms, points = self.ends.shape[:2]
        formula, negative = self._at_ends(weights)
        found = NegativePart.none(terms, points)
        for point in np.flatnonzero(negative.any(axis=(1, 2))):
            starts = negative[point, :, :-1]
            stops = negative[point, :, 1:]
            all_integrals = self.integrals[:, point].reshape(terms, -1)
            found.gradient[:, point] = all_integrals @ -(starts & stops).ravel().astype(float)
            # In a strip with a root, the formula falls by s, and is negative over the share t.
            # With n and p the functions at its negative and its positive end, and R the arch:
            #   part = area * s * t²/2 - (3t² - 2t³) * R,      ∂t = -(functions at the root) / s
            line, strip = np.nonzero(starts != stops)
            inner = strip + stops[line, strip]
            outer = strip + starts[line, strip]
            n = self.ends[:, point, line, inner]
            p = self.ends[:, point, line, outer]
            area = self.areas[point, line, strip]
            s = formula[point, line, outer] - formula[point, line, inner]
            t = -formula[point, line, inner] / s
            at_root = n + t * (p - n)
            arch = self.integrals[:, point, line, strip] - area * (n + p) / 2
            found.gradient[:, point] += (
                at_root @ (6 * t * (1 - t) * (weights @ arch) / s)
                - (n + at_root) @ (area * t / 2)
                - arch @ (t * t * (3 - 2 * t))
            )
            # The arch adds little to this, and is left out.
            found.hessian[:, :, point] = (at_root * (area / s)) @ at_root.T
        return found


def _count(limits: Limits, axis: int, side: Sequence[float], whole: int) -> int:
    """Return how many of the nodes or strips for an angle's whole range a part of it gets."""
    return max(round(whole * np.ptp(side) / np.ptp(limits[axis])), _FEWEST)


def _along(
    region: Region, axis: int, side: Sequence[float], whole: int
) -> tuple[Array, Array, Array]:
    """Return the ends of the strips along one angle, and Gauss nodes and weights for each."""
    low, high = side
    steps = [x for x in region.steps[axis] if low < x < high]
    count = _count(region.limits, axis, side, whole)
    # Sines are smooth in the angle, and not in its cosine. So u is -θ, and d(cos u) = -sin u du.
    cosine = region.angles[axis].kind == "cosine"
    start, stop, *jumps = -np.arccos([low, high, *steps]) if cosine else (low, high, *steps)
    ends = np.union1d(np.linspace(start, stop, count + 1), jumps)
    half = np.diff(ends)[:, None] / 2
    u = ends[:-1, None] + half * (1 + _NODES)
    if cosine:
        return np.cos(ends), np.cos(u), -np.sin(u) * half * _WEIGHTS
    return ends, u, half * _WEIGHTS
