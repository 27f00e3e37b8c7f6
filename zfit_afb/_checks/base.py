"""What every check of a model gives, whatever it compares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from .._model.common import Array

if TYPE_CHECKING:
    from typing_extensions import Self

#: The chance that one check raises a false alarm, in a single estimate or in a whole scan.
FALSE_ALARMS = 1e-4
#: A mismatch that cannot move the value by this many standard deviations is let pass.
HARMLESS = 0.5


@cache
def alarm_at(trials: int) -> float:
    """Return the pull from which on one of so many is no accident."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / 2 / trials)


class Check(ABC):
    """How the events of one bin compare with the model at their solution."""

    @abstractmethod
    def fails(self, trials: int = 1) -> bool:
        """Whether they disagree in a way that matters, given that so many bins are checked."""

    @property
    @abstractmethod
    def pulls(self) -> Array:
        """Its residuals in units of their errors. One that is not tested is 0."""

    @property
    def size(self) -> float:
        """By how many standard deviations they disagree, beyond chance."""
        pulls = self.pulls
        return math.sqrt(max(float(pulls @ pulls - np.count_nonzero(pulls)), 1.0))

    @abstractmethod
    def pooled_with(self, others: Sequence[Self]) -> Self:
        """Return the check of these bins together, which sees a fault that they have in common."""

    @property
    def p_value(self) -> float | None:
        """One that can be quoted, if there is one."""
        return None
