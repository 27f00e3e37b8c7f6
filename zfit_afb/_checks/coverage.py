"""Whether the data lie where the simulation has events."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._model.common import Additive, Array
from .._model.region import Limits
from .base import FALSE_ALARMS

#: Cells along each angle, by the number of angles.
CELLS = {1: 64, 2: 16, 3: 8, 4: 5}
#: Other coefficients than the generator's may make the data this much denser in a cell.
_LEEWAY = 4


@dataclass
class Coverage(Additive):
    """The number of events in each cell of the measured angles."""

    counts: np.ndarray

    @classmethod
    def of(
        cls, limits: Limits, angles: Sequence[Array], events: np.ndarray | None = None
    ) -> Coverage:
        """Count accepted points, each of which may stand for several ``events``."""
        n = CELLS[len(limits)]
        cell = np.zeros(len(angles[0]), dtype=np.intp)
        for (low, high), x in zip(limits, angles, strict=True):
            cell *= n
            cell += ((x - low) * (n * (1 - 1e-12) / (high - low))).astype(np.intp)
        return cls(np.bincount(cell, events, n ** len(limits)))

    def two_sided(self, limits: Limits) -> bool:
        """Whether each sign of the first angle has a tenth of the events, so samples show both."""
        n = CELLS[len(limits)]
        edges = np.linspace(*limits[0], n + 1)
        centres = (edges[:-1] + edges[1:]) / 2
        counts = self.counts.reshape(n, -1).sum(axis=1)
        return bool(min(counts[centres > 0].sum(), counts[centres < 0].sum()) > counts.sum() / 10)

    def beyond(self, simulated: Coverage, n_bins: int) -> bool:
        """Whether too many events share a cell that has no simulated one, in one of many bins."""
        # Of the events in any cell, each is from the data with at most this probability.
        chance = 1 / (1 + simulated.counts.sum() / (_LEEWAY * self.counts.sum()))
        alone = self.counts[simulated.counts == 0].max(initial=0)
        trials = n_bins * len(self.counts)
        return bool(alone * math.log(chance) < math.log(FALSE_ALARMS / trials))
