"""The error that an estimate takes from the statistics of an efficiency map.

A map that is too high in one bin acts as if the events there had too little weight. So each bin's
relative error moves ``A = Σ w·a / Σ w·k`` by that share of the bin's ``Σ w·(a - A·k)``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._model.common import Additive, Array
from .._model.density import Density
from .._model.histograms import Table, map_name
from .._model.scores import Scores
from .._model.shapes import ratio
from . import angular, counting, linear


def relative_errors(density: Density) -> Array | None:
    """Return those of the model's map, if it has any."""
    return density.efficiency.relative_errors if isinstance(density.efficiency, Table) else None


def name_of_map(density: Density) -> str:
    """Return the name of the model's map, if that has errors."""
    table = density.efficiency
    if not isinstance(table, Table) or table.relative_errors is None:
        return ""
    return map_name(table.values[: len(table.relative_errors)], table.relative_errors)


@dataclass
class MapSums(Additive):
    """By bin of the map, ``Σ w·a`` and ``Σ w·k`` times its relative error; and all of ``Σ w·k``."""

    shares: Array
    slope: float

    @classmethod
    def of(cls, scores: Scores, method: str) -> MapSums | None:
        """Sum over a block, unless the map has no errors or cancels."""
        density, x, table = scores.density, scores.cos_theta, scores.density.efficiency
        if (errors := relative_errors(density)) is None or not isinstance(table, Table):
            return None
        # `corrected`, `exact` and the fit respond as `linear` does, up to terms in A².
        own = {"counting": counting.METHOD, "angular": angular.METHOD}.get(method, linear.METHOD)
        shaped, blind = density.background_density is not None, len(errors) == 1
        relies = shaped or own.relies_on_detector(scores)
        if blind and scores.symmetric and not (density.signed or relies):
            return None
        terms = np.array(own.terms(scores)) * (1 if scores.w is None else scores.w)
        charge = np.ones(len(x)) if scores.charge is None else scores.charge
        slope = float(terms[1].sum())
        if shaped:  # The background has a density of its own, which the map does not change.
            signal, _, background = density.components(x, charge, scores.a0)
            signal = signal * density.purity
            terms *= ratio(signal, signal + (1 - density.purity) * background)
        cell = table.index(x) + (0 if blind else errors.shape[1] * (charge > 0))
        return cls(
            np.array([np.bincount(cell, v, errors.size) for v in terms]) * errors.ravel(), slope
        )

    def shifts(self, asymmetry: float) -> Array:
        """Return how far the value moves if each bin of the map rises by its error."""
        return np.asarray((asymmetry * self.shares[1] - self.shares[0]) / self.slope)
