"""What goes into a kernel, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks.diagnostics import STRIPS
from .._model.common import Additive, Array

#: No kernel sums a higher power of t.
HIGHEST = 8
#: The kernels take the trend's q in units of a strip's width. This rescales their sums.
TO_UNIT_RANGE = (1 / STRIPS**2) ** np.array([0, 1, 2, 0, 1, 2, 0, 1, 2, 3, 4])


class Unchecked(NamedTuple):
    """The columns that the kernels know, unchecked and of any real type."""

    cos_theta: np.ndarray
    charge: np.ndarray | None = None
    weights: np.ndarray | None = None
    dilution: np.ndarray | None = None
    a0: np.ndarray | None = None

    def take(self, part: slice | np.ndarray) -> Unchecked:
        """Select events. All views are read-only, so that numba compiles one variant for them."""
        cos_theta, *others = (None if column is None else column[part] for column in self)
        assert cos_theta is not None
        for view in (cos_theta, *others):
            if view is not None:
                view.flags.writeable = False
        return Unchecked(cos_theta, *others)


class Setup(NamedTuple):
    """The score is ``t = x·charge·dilution / (alpha + beta x²)``."""

    alpha: float
    beta: float
    #: The largest |x| that is accepted, and the largest that is valid.
    edge: float
    largest: float
    #: What alpha and beta gain per unit of an event's own A0.
    alpha_slope: float
    beta_slope: float
    #: The asymmetry at which to take `Powers.series`, or NaN for none.
    centre: float = math.nan


@dataclass
class Powers(Additive):
    """Sums over the accepted events."""

    #: Σ w·tᵏ, Σ w²·tᵏ and Σ w³·tᵏ by k. Powers that nothing needs may be left at 0.
    sums: Array
    #: Σ w·C and Σ w·C·t
    charge: Array
    #: As `Diagnostics.trend`.
    trend: Array
    inside: int
    #: Not 0 if there are events with t > 0, and with t < 0.
    forward: int
    backward: int
    #: The sums of A0 and of its square.
    a0: Array
    #: Σ w·sᵏ and Σ w²·sᵏ by k, for the score ``s = t / (1 + centre·t)``.
    series: Array | None = None


#: An event's slot within its angular bin: 2 for the side -1, plus 1 for an event whose t has not
#: the side's sign. That is one at cos θ < 0 if charges are given, and else one at exactly 0.
SLOTS = 5
OUTSIDE = 4


class Strips(NamedTuple):
    """Equal angular bins within the acceptance."""

    size: int
    #: Whether they are bins of |cos θ|.
    folded: bool
    #: The place of the acceptance's end, in bins. It decides where an event on a border goes.
    end: float


@dataclass
class CellSums(Additive):
    """Sums in cells that tell all that a scan needs: by bin, angular bin and slot.

    The side is the charge, or without one the sign of C·cos θ, times the sign of the dilution. Each
    axis has a flow bin at both ends. An event beyond the acceptance has the slot `OUTSIDE`.
    """

    #: By cell, order of the weight (one only, if there are none) and power of t.
    sums: Array
    #: By cell: the events, and the sums of A0 and of its square. Each only if `sums` cannot tell.
    others: Array

    @classmethod
    def empty(cls, events: Unchecked, cells: int, highest: int) -> CellSums:
        """Return zeros for the powers up to 6 or, if the ``highest`` is beyond, 8."""
        orders = 1 if events.weights is None else 3
        powers = 7 if highest <= 6 else HIGHEST + 1
        return cls(np.zeros((cells, orders, powers)), np.zeros((cells, 3)))
