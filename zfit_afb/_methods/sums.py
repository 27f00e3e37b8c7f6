"""All that is summed for one asymmetry: the method's own sums, and those of the checks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from .._checks.angular import AngularSums, angular_sums
from .._checks.diagnostics import Diagnostics
from .._checks.traits import Traits
from .._model.common import Additive
from .._model.scores import Scores
from .base import Method
from .map_errors import MapSums


@dataclass
class AsymmetrySums(Additive):
    """The sums of one bin. That they add is all that blocks, files and clusters need."""

    traits: Traits
    method: Additive
    #: A summary of format 1 has none.
    diagnostics: Diagnostics | None
    #: For the goodness-of-fit test.
    angular: AngularSums | None = None
    #: For the error from an efficiency map.
    by_map: MapSums | None = None
    #: The method's and the diagnostics at a slightly lower purity, which give the purity's error.
    less_pure: AsymmetrySums | None = None

    @classmethod
    def of(cls, method: Method[Any], scores: Scores, angular_bins: int = 0) -> AsymmetrySums:
        """Sum over a block. ``angular_bins`` asks for the goodness-of-fit test."""
        return cls(
            Traits.of(scores),
            method.sums(scores),
            Diagnostics.of(scores, relies_on_detector=method.relies_on_detector(scores)),
            angular_sums(scores, angular_bins) if angular_bins else None,
            MapSums.of(scores, method),
        )

    @property
    def weight(self) -> float:
        """The sum of the weights."""
        return self.diagnostics.powers.item(0, 0) if self.diagnostics else math.nan

    def beside(self, less_pure: AsymmetrySums) -> AsymmetrySums:
        """Return them with those of the same events at the lower purity."""
        needed = AsymmetrySums(Traits(), less_pure.method, less_pure.diagnostics)
        return replace(self, less_pure=needed)

    def __add__(self, other: AsymmetrySums) -> AsymmetrySums:
        total = super().__add__(other)
        if self.angular is None or other.angular is None:
            total.angular = None  # A goodness-of-fit test must cover all events.
        return total
