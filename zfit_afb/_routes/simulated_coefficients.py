"""The coefficients of a basis, with the detector given as a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _systems
from .._checks.beyond import Beyond, BeyondCheck
from .._checks.coverage import Coverage
from .._input.inputs import Input
from .._input.simulation import Simulation, inventory_of
from .._model.common import Array
from .._results.solution import Solution, Solutions, Unsolved
from .._systems.family import Points, TestFunctions
from .._systems.fits import SystemSums
from .._systems.truth import BasisTruth
from .base import DataReader, Route
from .coefficients import CoefficientRoute
from .simulated import (
    EFFICIENCY_TWICE,
    FROM_SIMULATION,
    SimulatedDetector,
    check_angles,
    check_scan,
)
from .sweeps import Sweeps
from .views import View


@dataclass(frozen=True)
class SimulatedCoefficientRoute(Route):
    """It takes the family, the acceptance and the method from a route with no efficiency."""

    ideal: CoefficientRoute
    simulation: Simulation

    def __post_init__(self) -> None:
        if self.ideal.region.efficiency is not None:
            raise ValueError(EFFICIENCY_TWICE)
        if self.ideal.method == "exact":
            raise ValueError("a simulation gives no likelihood; use method='optimal' or 'plain'")
        check_angles(self.simulation, list(self.ideal.region.basis.ranges))
        if "dilution" in inventory_of(self.simulation).columns:
            raise ValueError("coefficients take no dilution; leave it out of the simulation")

    def solve(self, data: Input) -> Solutions:
        ideal = self.ideal.narrowed(data.limits)
        view = ideal.view
        unknowns = ideal.unknowns
        check_scan(self.simulation, data, len(unknowns.anchor))
        quantities = unknowns.quantities(ideal.assumed | FROM_SIMULATION)
        read = DataReader(data, view, partial(_inspect, view))
        sweeps = Sweeps(self.simulation, view, BasisTruth(ideal.family), data.axes)
        detector = SimulatedDetector(sweeps)
        choice = _systems.choose(ideal.method, partial(detector.pilot, read))
        choice = choice._replace(tests=partial(_with_probes, choice.tests, ideal.beyond))
        sums = read(partial(SystemSums.of, choice.tests))
        bins: list[Solution | Unsolved] = [unknowns.solution(None, quantities)] * len(sums)
        if any(sums):
            corrected = detector.solve(sums, choice, read.checks, _predict)
            for i, fit in enumerate(corrected.fits):
                bins[i] = solution = unknowns.solution(fit, quantities)
                if isinstance(solution, Solution):
                    residuals = corrected.unfolding.residuals(i, corrected.covariance)
                    bins[i] = solution._replace(check=BeyondCheck(residuals))
        return Solutions(
            ideal.method,
            quantities,
            bins,
            read.totals,
            coefficients=True,
            simulation_marks=detector.marks,
        )


def _inspect(view: View, points: Points) -> Coverage:
    return Coverage.of(view.limits, points.angles)


def _predict(_: object) -> None:
    return None


def _with_probes(tests: TestFunctions, beyond: Beyond, points: Points, number: int) -> Array:
    """Return the test functions, and then those whose sums the simulation must predict."""
    return np.vstack([tests(points, number), beyond.functions(points.angles, points.b)])
