"""The coefficients of a basis, with the detector given as a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _systems
from .._checks.beyond import Beyond, needs_expectation
from .._input.binning import Axes
from .._input.inputs import Input
from .._input.simulation import Simulation, inventory_of
from .._model.common import Additive, Array
from .._model.region import Limits
from .._results.solution import Solution, Solutions, Unsolved
from .._systems.family import Points, TestFunctions
from .._systems.fits import SystemSums
from .._systems.simulated_sums import Reweighted
from .._systems.truth import BasisTruth
from .._systems.unknowns import Unknowns
from .base import DataReader
from .coefficients import CoefficientRoute
from .simulated import (
    EFFICIENCY_TWICE,
    SimulatedDetector,
    SimulatedRoute,
    check_scan,
    with_angles,
)
from .sweeps import Sweeps
from .views import View


@dataclass(frozen=True)
class SimulatedCoefficientRoute(SimulatedRoute):
    """It takes the family, the acceptance and the method from a route with no efficiency."""

    ideal: CoefficientRoute
    simulation: Simulation

    def __post_init__(self) -> None:
        if self.ideal.region.efficiency is not None:
            raise ValueError(EFFICIENCY_TWICE)
        if self.ideal.method == "exact":
            raise ValueError("a simulation gives no likelihood; use method='optimal' or 'plain'")
        simulation = with_angles(self.simulation, list(self.ideal.region.basis.ranges))
        object.__setattr__(self, "simulation", simulation)
        if "dilution" in inventory_of(self.simulation).columns:
            raise ValueError("coefficients take no dilution; leave it out of the simulation")

    def solve(self, data: Input) -> Solutions:
        ideal, data = self.ideal.adapted(data)
        view = ideal.view
        unknowns = ideal.unknowns
        beyond = ideal.beyond  # This refuses terms that cannot be told apart.
        check_scan(self.simulation, data, len(unknowns.anchor))
        read = DataReader(data, view, view.coverage)
        detector = self._detector(view, data.axes)
        choice = _systems.choose(ideal.method, partial(detector.pilot, read))
        choice = choice._replace(tests=partial(_with_probes, choice.tests, beyond))
        sums = read(partial(SystemSums.of, choice.tests))
        bins: list[Solution | Unsolved] = [Unsolved()] * len(sums)
        quantities = unknowns.quantities(ideal.assumed | detector.assumed)
        if not any(sums):
            return Solutions(ideal.method, quantities, bins, read.totals, coefficients=True)
        events = [own.effective_events if own else 0.0 for own in sums]
        correction = detector.solve(sums, choice, read.checks, partial(_predict, unknowns, events))
        detector.warn_of_samples(data)
        quantities = unknowns.quantities(ideal.assumed | detector.assumed)
        for i, fit in enumerate(correction.fits):
            bins[i] = solution = unknowns.solution(fit, quantities, ideal.method)
            if isinstance(solution, Solution):
                predicted = correction.predicted[i]
                expected = predicted.spread / predicted.weight if predicted else None
                check = correction.unfolding.check(i, correction.covariance, expected)
                bins[i] = solution._replace(check=check, true_bins=correction.true_bins(i))
        found = Solutions(ideal.method, quantities, bins, read.totals, coefficients=True)
        return detector.varied(detector.solutions(found, sums), correction, data, self)

    def detector(self, limits: Limits, axes: Axes) -> SimulatedDetector:
        return self._detector(self.ideal.narrowed(limits).view, axes)

    def _detector(self, view: View, axes: Axes) -> SimulatedDetector:
        return SimulatedDetector(Sweeps(self.simulation, view, BasisTruth(self.ideal.family), axes))


@dataclass
class _Predicted(Additive):
    """Σ weight·φ·φᵀ and Σ weight over simulated events, reweighted to look like the data."""

    spread: Array
    weight: float


def _predict(
    unknowns: Unknowns, events: list[float], x: Array, block: Reweighted
) -> _Predicted | None:
    """Sum over a block, if the data's effective events in its bin are few."""
    own = events[block.number]
    if not (own and x[block.number, 0] > 0 and needs_expectation(own, len(block.phi) - x.shape[1])):
        return None
    weight = unknowns.steadied(x[block.number], own) @ block.by_unknown
    return _Predicted((block.phi * weight) @ block.phi.T, float(weight.sum()))


def _with_probes(tests: TestFunctions, beyond: Beyond, points: Points, number: int) -> Array:
    """Return the test functions, and then those whose sums the simulation must predict."""
    return np.vstack([tests(points, number), beyond.functions(points.angles, points.b)])
