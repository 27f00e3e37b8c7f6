"""Where, and how well, a detector sees the angles of a basis; and integrals over that."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from . import quadrature
from .bases import (
    TYPED,
    Angle,
    Basis,
    Custom,
    angles_of,
    check_basis,
    lattice,
    scattered,
    vector_of,
)
from .common import Array, call_on_arrays, warn
from .detector import PolynomialEfficiency
from .histograms import Efficiencies, Grid
from .peaks import Peak, cuts_around, peaks_of

Limits = tuple[tuple[float, float], ...]
#: Gauss nodes along each angle, by the number of angles. A basis alone is exact with half of them.
_NODES = {1: 256, 2: 64, 3: 24, 4: 14}


class Nodes(NamedTuple):
    """A quadrature."""

    angles: tuple[Array, ...]
    #: The efficiency is included.
    weights: Array


@dataclass(frozen=True, eq=False)
class Region:
    """A basis with an acceptance and an efficiency."""

    basis: Basis
    limits: Limits
    efficiency: Callable[..., Any] | None = None

    @classmethod
    def of(cls, basis: Basis, acceptance: Any = None, efficiency: Any = None) -> Region:
        """Check what a user has given."""
        check_basis(basis)
        region = cls(basis, _limits(basis, acceptance), _as_function(basis, efficiency))
        if isinstance(region.efficiency, Grid):
            sides = zip(region.angles, region.efficiency.edges, region.limits, strict=True)
            for angle, edges, (low, high) in sides:
                if edges[0] > low + 1e-6 or edges[-1] < high - 1e-6:
                    raise ValueError(
                        f"efficiency covers {angle.name} from {edges[0]:g} to {edges[-1]:g} only; "
                        f"its axes must be {', '.join(basis.ranges)}, and span the acceptance"
                    )
        if efficiency is not None and not region.nodes.weights.any():
            raise ValueError("the efficiency is 0 in all the acceptance")
        return region

    @property
    def angles(self) -> tuple[Angle, ...]:
        """The basis's variables."""
        return angles_of(self.basis)

    def within(self, limits: Limits | None) -> Region:
        """Return the region of events that were cut to these limits before they reached us."""
        pairs = zip(self.limits, limits or self.limits, strict=True)
        both = tuple((max(own[0], cut[0]), min(own[1], cut[1])) for own, cut in pairs)
        return self if both == self.limits else Region.of(self.basis, both, self.efficiency)

    def detection(self, *angles: Array) -> Array:
        """Return the efficiency, and refuse values that none can have."""
        if self.efficiency is None:
            return np.ones(np.shape(angles[0]))
        if isinstance(self.efficiency, Grid):
            # An event on a limit belongs to the map's bin inside.
            pairs = zip(angles, self.limits, strict=True)
            angles = tuple(np.clip(x, low + 1e-12, high - 1e-12) for x, (low, high) in pairs)
        values = call_on_arrays("efficiency", self.efficiency, *angles)
        if values.size and not (values.min() >= 0 and values.max() < np.inf):
            i = np.argmin((values >= 0) & (values < np.inf))
            place = ", ".join(
                f"{a.name} = {x.flat[i]:.4g}" for a, x in zip(self.angles, angles, strict=True)
            )
            raise ValueError(
                f"efficiency is {values.flat[i]:.4g} at {place}; it must be finite and not "
                "negative. Correct it, or narrow the acceptance to where it holds"
            )
        return values

    @cached_property
    def steps(self) -> tuple[Array, ...]:
        """For each angle, the values at which the efficiency jumps."""
        if isinstance(self.efficiency, Grid):
            return self.efficiency.edges
        if self.efficiency is None:
            return (np.empty(0),) * len(self.limits)
        return tuple(map(self._find_steps, range(len(self.limits))))

    def _find_steps(self, axis: int) -> Array:
        """Bisect along some lines. A jump that is not at right angles to them has no one place."""
        low, high = self.limits[axis]
        # Bisection passes over a jump on one of its first edges, so none may be a round number.
        origin = low + (high - low) * (math.sqrt(2) - 1)

        def along(offset: Array, line: Array) -> Array:
            pairs = zip(self.limits, line, strict=True)
            point = [np.full(len(offset), a + (b - a) * share) for (a, b), share in pairs]
            point[axis] = origin + offset
            return self.detection(*point)

        lines = scattered(len(self.limits), 9).T
        halves = [(low - origin, 0), (0, high - origin)]
        found = []
        for line, (start, stop) in itertools.product(lines, halves):
            edges = origin + quadrature.panels([partial(along, line=line)], start, stop)
            at_jumps = edges[:-1][np.diff(edges) < 1e-9]
            found += list(set(at_jumps.round(8)))
        places, counts = np.unique(found, return_counts=True)
        return np.asarray(places[counts > 1][:40], dtype=float)

    @cached_property
    def peaks(self) -> list[list[Peak]]:
        """For each angle, the sharp peaks of a user's own terms."""

        def size(axis: int, x: Array) -> Array:
            shares = scattered(len(self.limits), 1)[:, 0]
            pairs = zip(self.limits, shares, strict=True)
            point = [np.full(len(x), low + (high - low) * share) for (low, high), share in pairs]
            point[axis] = x
            return np.asarray(abs(self.basis.functions(*point)).sum(axis=0))

        if not isinstance(self.basis, Custom):
            return [[] for _ in self.limits]
        return [peaks_of(partial(size, i), *ends) for i, ends in enumerate(self.limits)]

    def rule(
        self, axis: int, edges: Sequence[float] | Array, nodes: int, *, rough: bool = False
    ) -> tuple[Array, Array]:
        """Return about so many nodes and weights along one angle, with no jump within a panel."""
        low = edges[0]
        high = edges[-1]
        inner = (*self.steps[axis], *cuts_around(self.peaks[axis], rough=rough))
        cuts = np.union1d(edges, [x for x in inner if low + 1e-9 < x < high - 1e-9])
        cosine = self.angles[axis].kind == "cosine"
        ends = -np.arccos(np.clip(cuts, -1, 1)) if cosine else cuts
        spare_nodes = 2 if len(cuts) > 2 else 0
        fewest = 6 if self.peaks[axis] and len(edges) == 2 else 1
        points = []
        weights = []
        for start, width in zip(ends, np.diff(ends), strict=False):
            count = math.ceil(nodes * width / (ends[-1] - ends[0]) - 1e-9) + spare_nodes
            u, w = _gauss(max(count, fewest))
            points.append(start + width * (1 + u) / 2)
            weights.append(width * w / 2)
        x = np.concatenate(points)
        w = np.concatenate(weights)
        if cosine:
            # x is -θ, and d(cos x) = -sin x dx.
            return np.cos(x), -w * np.sin(x)
        return x, w

    def product(self, rules: Sequence[tuple[Array, Array]]) -> Nodes:
        """Return the quadrature over all angles."""
        angles = tuple(x.ravel() for x in np.meshgrid(*(x for x, _ in rules), indexing="ij"))
        weights = reduce(np.multiply.outer, [w for _, w in rules]).ravel()
        return Nodes(angles, weights * self.detection(*angles))

    def nodes_per_angle(self, fineness: float = 1.0) -> int:
        """Return how many a quadrature needs. An efficiency that is a function gets more."""
        smooth = self.efficiency is None or isinstance(self.efficiency, Grid)
        return round(_NODES[len(self.limits)] * fineness * (1 if smooth else 1.5))

    def quadrature(self, limits: Limits, fineness: float = 1.0) -> Nodes:
        """Return nodes for a box."""
        count = self.nodes_per_angle(fineness)
        sides = enumerate(limits)
        return self.product([self.rule(i, ends, count, rough=fineness < 1) for i, ends in sides])

    @cached_property
    def nodes(self) -> Nodes:
        """The quadrature over the acceptance."""
        return self.quadrature(self.limits)

    @cached_property
    def lattice(self) -> Array:
        """The basis's functions all over its ranges, whatever the acceptance."""
        return lattice(self.basis)

    def __getstate__(self) -> dict[str, object]:
        return {"basis": self.basis, "limits": self.limits, "efficiency": self.efficiency}


def goes_negative(weights: Array, lattice: Array) -> bool:
    """Whether the density with these weights of f and each g is negative beyond a rounding."""
    density = weights @ lattice
    return bool(density.min() < -1e-9 * abs(density).max())


def check_physical_point(region: Region, coefficients: Mapping[str, float]) -> Array:
    """Return the weights of f and each g for true coefficients, which must give a density."""
    weights = vector_of(region.basis, coefficients)
    if goes_negative(weights, region.lattice):
        raise ValueError(
            f"at {dict(coefficients)} the density of {region.basis} is negative somewhere"
        )
    return weights


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


def _limits(basis: Basis, acceptance: Any) -> Limits:
    """Take a dict of some angles' limits, a list with an entry for each, or one angle's pair."""
    ranges = basis.ranges
    try:
        limits = ranges | _by_angle(list(ranges), acceptance)
        ends = list(zip(limits.values(), ranges.values(), strict=True))
        if all(a - TYPED <= low < high <= b + TYPED for (low, high), (a, b) in ends):
            return tuple((max(low, a), min(high, b)) for (low, high), (a, b) in ends)
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"acceptance must hold (low, high) within the ranges {ranges}, in a dict by angle or in a "
        f"list with one entry for each, not {acceptance!r}"
    )


def _by_angle(names: list[str], acceptance: Any) -> dict[str, tuple[float, float]]:
    """Return the limits of those angles that are given some."""
    if acceptance is None:
        return {}
    if not isinstance(acceptance, Mapping):
        if len(names) == 1 and np.ndim(acceptance) == 1 and len(acceptance) == 2:
            acceptance = [acceptance]
        acceptance = dict(zip(names, acceptance, strict=True))
    given = {name: pair for name, pair in acceptance.items() if pair is not None}
    return {name: (float(low), float(high)) for name, (low, high) in given.items()}


def _as_function(basis: Basis, given: Any) -> Callable[..., Any] | None:
    names = list(basis.ranges)
    if contents := Efficiencies.of(given):
        return Grid.of(contents, angles_of(basis))
    if isinstance(given, PolynomialEfficiency) and len(names) == 1:
        if np.any(given.charge_coefficients):
            warn(
                "coefficients know no charge, so this efficiency is taken at C = +1; for events "
                "of both charges, give their efficiency in C·cos θ"
            )
        return partial(given, charge=1.0)
    if given is None or callable(given):
        return given  # type: ignore[no-any-return]
    raise TypeError(f"efficiency must be a function of ({', '.join(names)}) or a histogram")
