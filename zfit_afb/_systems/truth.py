"""What an estimate with a simulation takes from the true angles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._checks.beyond import Beyond
from .._model import bases
from .._model.common import Array
from .._model.region import Region
from .._model.shapes import Shape, ZPole, ratio
from .family import Family


class Truth(Protocol):
    """The densities that the generator may have had."""

    @property
    def names(self) -> tuple[str, ...]:
        """Their coefficients."""

    @property
    def inherited(self) -> tuple[int, ...]:
        """The places among `functions` of the terms that the data are taken to share with it."""

    @property
    def free(self) -> tuple[int, ...]:
        """And those of the terms whose coefficients are measured in the data."""

    def functions(self, *angles: Array) -> Array:
        """Return f and each coefficient's g."""

    def unknowns(self, functions: Array) -> Array:
        """Turn those into the functions b whose weights are measured."""

    def moments(self, functions: Array) -> Array:
        """Return terms whose sums over generated events are in proportion to 1 and each a."""

    def beyond(self, angles: Sequence[Array], functions: Array) -> Array | None:
        """Return terms whose sums vanish unless generated events are missing, if there are any."""


@dataclass(frozen=True)
class ShapeTruth:
    """One asymmetry, which eq. 15 measures."""

    shape: Shape
    names = ("A_FB",)
    free = (1,)
    inherited = ()

    def functions(self, *angles: Array) -> Array:
        return np.array([self.shape.f(*angles), self.shape.g(*angles)])

    def unknowns(self, functions: Array) -> Array:
        return functions

    def moments(self, functions: Array) -> Array:
        h = ratio(functions[1], functions[0])
        return np.array([h * h, h])

    def beyond(self, angles: Sequence[Array], functions: Array) -> None:
        """An even cut would do no harm here."""


#: By power of the true cosine: terms whose means are 1, A and A0, and then the Legendre
#: polynomials P3 and P4, whose means are 0.
POLYNOMIALS = np.array(
    [
        [1, 0, 0, 0, 0],
        [0, 3 / 2, 0, 0, 0],
        [4, 0, -10, 0, 0],
        [0, -3 / 2, 0, 5 / 2, 0],
        [3 / 8, 0, -30 / 8, 0, 35 / 8],
    ]
)


class TruthWithA0:
    """One asymmetry of the Z shape, whose A0 is the generator's in each true bin."""

    names = ("A_FB", "A0")
    free = (1,)
    inherited = (2,)

    def functions(self, *angles: Array) -> Array:
        return bases.Polar().functions(*angles)

    def unknowns(self, functions: Array) -> Array:
        return functions[:2]

    def moments(self, functions: Array) -> Array:
        cosine = functions[1]
        powers = np.array([np.ones(len(cosine)), cosine, cosine * cosine])
        return np.asarray(POLYNOMIALS[:3, :3] @ powers)

    def beyond(self, angles: Sequence[Array], functions: Array) -> Array:
        cosine = functions[1]
        square = cosine * cosine
        powers = np.array([np.ones(len(cosine)), cosine, square, square * cosine, square * square])
        return np.asarray(POLYNOMIALS[3:] @ powers)


@dataclass(frozen=True)
class BasisTruth:
    """All coefficients of a basis, even those that the estimate holds fixed."""

    family: Family
    inherited = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.family.basis.names

    @property
    def free(self) -> tuple[int, ...]:
        return tuple(1 + self.names.index(name) for name in self.family.names)

    def functions(self, *angles: Array) -> Array:
        return self.family.basis.functions(*angles)

    def unknowns(self, functions: Array) -> Array:
        return self.family.fold(functions)

    @cached_property
    def _inverse(self) -> Array:
        angles, volume = Region.of(self.family.basis).nodes
        b = self.functions(*angles)
        return np.asarray(np.linalg.inv((b * (volume / self.family.reference(b))) @ b.T))

    def moments(self, functions: Array) -> Array:
        return np.asarray(self._inverse @ (functions / self.family.reference(functions)))

    @cached_property
    def _beyond(self) -> Beyond:
        region = Region.of(self.family.basis)
        return Beyond.of(region, region.nodes, self.functions(*region.nodes.angles))

    def beyond(self, angles: Sequence[Array], functions: Array) -> Array:
        return self._beyond.functions(angles, functions).astype(float)


def truth_for(shape: Shape, generated: Any) -> Truth:
    """Return the generator's family for one asymmetry. It may have had an A0 of its own."""
    if type(shape) is not ZPole:
        return ShapeTruth(shape)
    if generated is None and not shape.a0:
        return TruthWithA0()
    # The model's A0 stays: what a generator was told says nothing about the data's.
    if generated is None or (isinstance(generated, Mapping) and "A0" in generated):
        return BasisTruth(Family(bases.Polar(), {"A0": shape.a0}))
    return ShapeTruth(shape)


def stated(truth: Truth, generated: Any, shape: tuple[int, ...]) -> Array:
    """Return the weights of f and each g that a user has stated, one row for each true bin."""
    if not isinstance(generated, Mapping):
        if len(truth.names) > 1:
            raise TypeError(f"generated must be 'flat', or a dict with some of {truth.names}")
        generated = {truth.names[0]: generated}
    if unknown := set(generated) - set(truth.names):
        raise ValueError(f"generated names {sorted(unknown)}, but can only name {truth.names}")
    try:
        columns = [1.0, *(generated.get(name, 0.0) for name in truth.names)]
        each = [np.asarray(c if np.ndim(c) else np.full(shape, c), float) for c in columns]
        table = np.reshape(each, (len(each), -1))
    except (TypeError, ValueError):
        table = np.array([np.nan])
    if not np.isfinite(table).all():
        bins = f", or arrays of the scan's shape {shape}" if shape else ""
        raise ValueError(f"generated must hold finite numbers{bins}, not {generated!r:.80}")
    return table.T
