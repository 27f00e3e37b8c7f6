"""One asymmetry, with the detector given as a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from .._checks.coverage import Coverage
from .._input.inputs import Input
from .._input.screen import COSINE
from .._input.simulation import Simulation, inventory_of
from .._kernels.sweeps import SweepKernels
from .._model.model import Model, density_of
from .._results.assumptions import assumed_by
from .._results.solution import Solutions
from .._systems import plain
from .._systems.family import Points
from .._systems.fits import Fit, SystemSums
from .._systems.truth import ShapeTruth, truth_for
from .._systems.unknowns import Unknowns
from .base import DataReader, Route
from .simulated import (
    EFFICIENCY_TWICE,
    FROM_SIMULATION,
    SimulatedDetector,
    check_angles,
    check_scan,
)
from .sweeps import Sweeps
from .views import AsymmetryView, View


@dataclass(frozen=True)
class SimulatedAsymmetryRoute(Route):
    """The model gives the shape and an acceptance only."""

    model: Model
    simulation: Simulation
    backend: str = "auto"

    def __post_init__(self) -> None:
        if self.model.efficiency is not None:
            raise ValueError(EFFICIENCY_TWICE)
        if self.model.background is not None:
            raise ValueError(
                "with a simulation, subtract the background through weights: sWeights, or "
                "simulated background events with negative ones. The model must have none"
            )
        check_angles(self.simulation, [COSINE.name])

    def solve(self, data: Input) -> Solutions:
        if data.cells is not None:
            raise ValueError("a simulation corrects events, not a histogram")
        density = density_of(self.model, signed=True)
        if data.limits is not None:
            density = density.within(*data.limits[0])
        view = AsymmetryView(density)
        self._check(data, view)
        unknowns = Unknowns.of_asymmetry(self.model.physical_range[1])
        quantities = unknowns.quantities(assumed_by(density) | FROM_SIMULATION)
        read = DataReader(data, view, partial(_inspect, view))
        sums = read(partial(SystemSums.of, plain.tests))
        fits: list[Fit] | list[None] = [None] * len(sums)
        detector = SimulatedDetector(self._sweeps(view, data))
        if any(sums):
            fits = detector.solve(sums, plain.CHOICE, read.checks).fits
        bins = [unknowns.solution(fit, quantities) for fit in fits]
        return Solutions("linear", quantities, bins, read.totals, simulation_marks=detector.marks)

    def _check(self, data: Input, view: View) -> None:
        """Refuse data that the simulation cannot mirror."""
        diluted = "dilution" in inventory_of(self.simulation).columns
        if ("dilution" in data.names) != diluted:
            has, lacks = ("simulation", "data") if diluted else ("data", "simulation")
            raise ValueError(
                f"a dilution is given for the {has} only; give the {lacks} the same, or neither"
            )
        if "a0" in data.names:
            raise ValueError(NO_OWN_A0)
        ((low, high),) = view.limits
        if "charge" in data.names and low != -high:
            raise ValueError(
                "a simulation knows C·cos θ alone, so it cannot follow a one-sided cut in cos θ: "
                "apply that cut to the data and in `selected`, and leave it out of the model"
            )
        check_scan(self.simulation, data, 2)

    def _sweeps(self, view: AsymmetryView, data: Input) -> Sweeps:
        inventory = inventory_of(self.simulation)
        truth = truth_for(self.model.shape, inventory.generated)
        shape = view.density.parabola
        kernels = None
        if shape is not None and isinstance(truth, ShapeTruth):
            kernels = SweepKernels(inventory, shape, view.density.acceptance, self.backend)
        return Sweeps(self.simulation, view, truth, data.axes, kernels)


NO_OWN_A0 = "a0 for each event does not work with a simulation, which holds the A0"


def _inspect(view: View, points: Points) -> Coverage:
    return Coverage.of(view.limits, points.angles)
