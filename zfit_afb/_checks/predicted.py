"""What a simulation predicts of the data, for the checks and the intervals of one asymmetry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._model.common import Additive, Array
from .._model.shapes import ratio
from .comparison import T2_W, T2_W2, SidedSums
from .spread import KNOTS


@dataclass
class Predicted(Additive):
    """What a simulation says of the data in one bin."""

    #: At the solution.
    sided: SidedSums
    #: What f and what g add to Σt, Σt², Σt³ and Σt⁴.
    powers: Array

    def feigned_asymmetry(self) -> float:
        """Return how large an asymmetry the detector makes by itself, or 0 if that is noise."""
        f, _ = self.powers
        sums = self.sided.table.sum(axis=(1, 2))
        feigned = float(abs(ratio(f[0], f[1])))
        return feigned if feigned * sums[T2_W] > 3 * np.sqrt(sums[T2_W2]) else 0.0

    def spread_sums(self, observed: Array, limit: float) -> Array:
        """Return `spread_sums` for hypotheses of Σt / Σt², given the data's sums of products."""
        f, g = self.powers
        ratios = KNOTS * limit
        # For each knot, the mixture of f and g that has this ratio
        _, t2, t3, t4 = np.outer(f, g[0] - ratios * g[1]) - np.outer(g, f[0] - ratios * f[1])
        expected = observed[0, 0] * ratio(t2 - 2 * ratios * t3 + ratios**2 * t4, t2)
        return np.array([observed[0, 0], observed[0, 1], observed[1, 1], *expected])
