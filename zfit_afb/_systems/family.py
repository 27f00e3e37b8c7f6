"""A basis with some coefficients held fixed, and events as the methods see them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from .._input.totals import S
from .._model import bases
from .._model.common import Array
from .._model.peaks import usual_size


class Points(NamedTuple):
    """Events, cells that stand for events, or the nodes of a quadrature."""

    #: f and the free coefficients' g, one row each.
    b: Array
    #: A positive density that is fairly flat, and does not depend on the events.
    reference: Array
    #: Sums of weights and of their squares; ``None`` for unit weights.
    w: Array | None = None
    w2: Array | None = None
    #: Where they lie, unless that is no longer known.
    angles: Sequence[Array] = ()
    #: Of events that were given with theirs, flipped where the dilution is negative.
    charge: Array | None = None

    @property
    def weights(self) -> Array:
        """``w``, with ones for unit weights."""
        return np.ones(len(self.reference)) if self.w is None else self.w


#: Gives the test functions φ at points, in the bin of a scan with this number.
TestFunctions = Callable[[Points, int], Array]


class Read(Protocol):
    """One pass over the events."""

    def __call__(self, take: Callable[[int, Points], S]) -> Sequence[S | None]:
        """Return the sum of ``take`` over the blocks of each bin, or ``None`` for an empty one."""


@dataclass(frozen=True, eq=False)
class Family:
    """The densities among which an estimate chooses."""

    basis: bases.Basis
    fixed: Mapping[str, float]

    def __post_init__(self) -> None:
        bases.vector_of(self.basis, self.fixed, "fixed")
        if not self.names:
            raise ValueError("fixed leaves no coefficient to measure")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The free coefficients."""
        return tuple(name for name in self.basis.names if name not in self.fixed)

    def fold(self, rows: Array) -> Array:
        """Turn the basis's functions into the family's: the fixed terms become part of f."""
        if not self.fixed:
            return rows
        free = [1 + self.basis.names.index(name) for name in self.names]
        return np.vstack([bases.vector_of(self.basis, self.fixed) @ rows, rows[free]])

    @cached_property
    def _reference(self) -> tuple[Array, float]:
        weights = bases.reference_of(self.basis)
        density = weights @ bases.lattice(self.basis)
        # Where a built-in density is 0, at a corner, so are all its terms.
        return weights, float(abs(density).mean() * (1e-9 if density.min() > -1e-9 else 0.05))

    def reference(self, rows: Array) -> Array:
        """Return a fairly flat, positive density, given the basis's functions."""
        weights, floor = self._reference
        density: Array = np.maximum(weights @ rows, floor)
        if isinstance(self.basis, bases.Custom):
            # Where a term has a peak, the reference follows it, or a few events there would rule.
            usual, mean = self._usual_size
            density += mean * np.maximum(abs(rows).sum(axis=0) / usual - 1, 0)
        return density

    @cached_property
    def _usual_size(self) -> tuple[float, float]:
        """The sum of the functions' sizes beyond which they peak, and the reference's mean."""
        weights, _ = self._reference
        rows = bases.lattice(self.basis)
        return usual_size(rows), float(abs(weights @ rows).mean())

    def points(self, *angles: Array) -> Points:
        """Evaluate the family at checked angles."""
        rows = self.basis.functions(*angles)
        return Points(self.fold(rows), self.reference(rows), angles=angles)

    @property
    def extremes(self) -> Array:
        """For each coefficient, the physical points at which it is lowest and highest."""
        return _extremes(self.basis, tuple(self.fixed.items()))


@lru_cache(maxsize=32)
def _extremes(basis: bases.Basis, fixed: tuple[tuple[str, float], ...]) -> Array:
    from scipy.optimize import linprog

    f, *terms = Family(basis, dict(fixed)).fold(bases.lattice(basis, coarse=True))
    constraints = -np.transpose(terms)
    found = []
    for direction in (sign * axis for axis in np.eye(len(terms)) for sign in (1, -1)):
        extreme = linprog(direction, constraints, f + 1e-12, bounds=(-1e6, 1e6))
        if not extreme.success:
            given = f" with fixed={dict(fixed)}" if fixed else ""
            raise ValueError(f"{basis}{given} is negative somewhere, whatever its coefficients")
        found.append(extreme.x)
    return np.reshape(found, (len(terms), 2, -1))
