"""The density that a simulation was generated with, in each true bin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks.base import FALSE_ALARMS
from .._checks.beyond import Residuals
from .._model.common import Array
from . import solver
from .simulated_sums import GeneratorSums


class Generated(NamedTuple):
    """Its coefficients, as they were stated or measured."""

    #: The weights of f and each g by true bin, or nothing for phase space.
    weights: Array | None
    #: If they were measured, by true bin: their derivative by the sums, and the sums' covariance.
    derivatives: Array | None = None
    spread: Array | None = None

    @classmethod
    def measured(cls, bins: Sequence[GeneratorSums | None], size: int) -> Generated:
        """Take the coefficients from the sums over all generated events, of so many functions."""
        weights = np.zeros((len(bins), size))
        derivatives = np.zeros((len(bins), size - 1, size))
        spread = np.zeros((len(bins), size, size))
        for i, sums in enumerate(bins):
            # A bin with no generated events gets no density, so none of its events can be used.
            if sums is not None and sums.total[0] > 0:
                weights[i] = sums.total / sums.total[0]
                derivatives[i] = solver.by_unknowns(sums.total)
                spread[i] = sums.spread
        return cls(weights, derivatives, spread)

    @property
    def is_measured(self) -> bool:
        """Whether the coefficients come from the simulated events themselves."""
        return self.spread is not None

    def contradicted_by(self, bins: Sequence[GeneratorSums | None]) -> bool:
        """Whether all generated events cannot measure the generator, or belie what was stated."""
        filled = {i: sums for i, sums in enumerate(bins) if sums is not None}
        if self.is_measured:
            return lacks_events(bins)
        if lacks_events(bins) or self.weights is None:  # Such events cannot test a statement.
            return False
        weights = self.weights
        return _any_fails([_gaps(weights[i], s) for i, s in filled.items() if s.total[0] > 0])


def lacks_events(bins: Sequence[GeneratorSums | None]) -> bool:
    """Whether the true angles show a cut, in that they do not follow the generator's family."""
    return _any_fails([sums.beyond for sums in bins if sums and sums.beyond])


def _gaps(weights: Array, sums: GeneratorSums) -> Residuals:
    """Return ``S_k - a_k·S_0``, which vanish for the coefficients a_k that the events have."""
    gaps = np.column_stack([-weights[1:], np.eye(len(weights) - 1)])
    return Residuals(gaps @ sums.total, gaps @ sums.spread @ gaps.T)


def _any_fails(bins: list[Residuals]) -> bool:
    """Whether the test fails in one bin, or in all together."""
    if not bins:
        return False
    p_values = [each.p_value() for each in (*bins, sum(bins[1:], bins[0]))]
    return any(p is not None and p < FALSE_ALARMS / len(p_values) for p in p_values)
