"""Events reduced to what the methods need: each one's score t, and its weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .common import Array, Mask
from .density import Constants, Density
from .histograms import MapPieces


@dataclass
class Scores:
    """A block of events with their scores at A = 0."""

    density: Density
    #: The score, dilution included. For a perfect detector it is the paper's C·h.
    t: Array
    cos_theta: Array
    charge: Array | None = None
    dilution: Array | None = None
    a0: Array | None = None
    #: Sums of weights and of squared weights; ``None`` for unit weights.
    w: Array | None = None
    w2: Array | None = None
    #: The score before dilution, if there is one.
    bare: Array | None = None

    @classmethod
    def of(
        cls,
        density: Density,
        cos_theta: Array,
        charge: Array | None = None,
        weights: Array | None = None,
        dilution: Array | None = None,
        a0: Array | None = None,
    ) -> Scores:
        """Score checked events."""
        bare = density.score(cos_theta, charge, a0)
        t = bare if dilution is None else bare * dilution
        squares = None if weights is None else weights * weights
        return cls(density, t, cos_theta, charge, dilution, a0, weights, squares, bare=bare)

    @property
    def weighted(self) -> bool:
        """Whether the events have weights. Counts in the cells of a histogram are none."""
        return self.w2 is not self.w

    @property
    def symmetric(self) -> bool:
        """Whether the odd moments of t vanish at A = 0."""
        return self.density.symmetric

    @property
    def undiluted(self) -> Array:
        """The score that each event would have with no dilution."""
        return self.t if self.bare is None else self.bare

    @property
    def unevenness(self) -> float:
        """As `Density.unevenness`."""
        return self.density.unevenness

    @property
    def needs_both_charges(self) -> bool:
        """As `Density.needs_both_charges`."""
        return self.density.needs_both_charges

    @cached_property
    def map_pieces(self) -> MapPieces | None:
        """How the errors of the efficiency bear on the events, if it is a map that has any."""
        charge = 1.0 if self.charge is None else self.charge
        return self.density.map_shifts(self.cos_theta, charge, self.a0)

    def count(self, which: Mask | None = None) -> int:
        """Return the number of events, or of some of them."""
        return len(self.t) if which is None else int(np.count_nonzero(which))

    def undiluted_constants(self) -> Constants:
        """Return the constants of `undiluted`."""
        return self.density.constants(self.a0)

    def constants(self) -> Constants:
        """Return the constants that the methods use, scaled by each event's dilution."""
        bare = self.undiluted_constants()
        d = self.dilution
        if d is None:
            return bare
        return Constants(
            gamma=d * bare.gamma,
            skew=d * bare.skew,
            skew3=d * bare.skew3,
            side_mean=np.sign(d) * bare.side_mean,
            side_slope=abs(d) * bare.side_slope,
        )


def cubes(w: Array, w2: Array) -> Array:
    """Return each event's w³. For a histogram's cell it is Σw³, if the weights in it are alike."""
    return w2 * np.divide(w2, w, out=np.zeros(len(w)), where=w != 0)
