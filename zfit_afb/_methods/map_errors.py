"""The error that an estimate takes from the statistics of an efficiency map.

A map that is too high in one bin acts as if the events there had too little weight. So each bin's
relative error moves ``A = Σ w·a / Σ w·k`` by that share of the bin's ``Σ w·(a - A·k)``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.common import Additive, Array
from .._model.density import Density
from .._model.histograms import map_name
from .._model.scores import Scores
from . import linear
from .base import Method
from .ratio import RatioMethod


def name_of_map(density: Density) -> str:
    """Return the name of the model's map, if that has errors."""
    table = density.uncertain_map
    if table is None or table.relative_errors is None:
        return ""
    return map_name(table.values[: len(table.relative_errors)], table.relative_errors)


@dataclass
class MapSums(Additive):
    """By bin of the map, ``Σ w·a`` and ``Σ w·k`` times its relative error; and all of ``Σ w·k``."""

    shares: Array
    slope: float

    @classmethod
    def of(cls, scores: Scores, method: Method[Any]) -> MapSums | None:
        """Sum over a block, unless the map has no errors or cancels."""
        density = scores.density
        table = density.uncertain_map
        if table is None or table.relative_errors is None:
            return None
        # `corrected`, `exact` and the fit respond as `linear` does, up to terms in A².
        own = (
            method if isinstance(method, RatioMethod) and not method.sums_powers else linear.METHOD
        )
        same_for_both_charges = len(table.relative_errors) == 1 and not density.signed
        relies = density.background_density is not None or own.relies_on_detector(scores)
        if same_for_both_charges and scores.symmetric and not relies:
            return None
        terms = np.array(own.terms(scores)) * (1 if scores.w is None else scores.w)
        assert scores.map_pieces is not None
        return cls(scores.map_pieces.shifts(terms), float(terms[1].sum()))

    def shifts(self, asymmetry: float) -> Array:
        """Return how far the value moves if each bin of the map rises by its error."""
        return np.asarray((asymmetry * self.shares[1] - self.shares[0]) / self.slope)
