"""One asymmetry, with the detector given as a simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks.angular import DEFAULT_BINS
from .._checks.comparison import BACKWARD, FORWARD, T2_W2, AngularBins, Comparison, SidedSums
from .._checks.coverage import Coverage
from .._checks.diagnostics import Diagnostics, power_sums
from .._checks.findings import Findings
from .._checks.predicted import Predicted
from .._checks.spread import ModelSpread
from .._checks.traits import Traits
from .._input.binning import Axes
from .._input.histograms.cells import Cells
from .._input.histograms.scores import CellScorer
from .._input.inputs import Input
from .._input.screen import COSINE
from .._input.simulation import Simulation, inventory_of
from .._kernels.sweeps import SweepKernels
from .._methods import unfolded
from .._model.common import Additive, Array
from .._model.density import Density
from .._model.model import Model, density_of
from .._model.region import Limits
from .._model.shapes import ZPole
from .._results.assumptions import Assumed, assumed_by
from .._results.intervals import Evidence
from .._results.solution import Solution, Solutions, Unsolved, Value
from .._results.sources import STATISTICAL
from .._systems import plain
from .._systems.family import Points
from .._systems.fits import Fit, SystemSums
from .._systems.simulated_sums import Reweighted
from .._systems.truth import BasisTruth, ShapeTruth, Truth, truth_for
from .._systems.unknowns import Unknowns
from .base import DataReader
from .simulated import (
    EFFICIENCY_TWICE,
    Correction,
    SimulatedDetector,
    SimulatedRoute,
    check_scan,
    with_angles,
)
from .sweeps import Sweeps
from .views import AsymmetryView, CellView, View, asymmetry_points

_METHOD = "linear"
#: A few simulated events can give an A0 for which there is no shape, and so no physical range.
_MOST_A0 = 1.9
NO_OWN_A0 = "a0 for each event does not work with a simulation, which holds the A0"


@dataclass
class _Seen(Additive):
    """What the checks and the intervals need of the data."""

    coverage: Coverage
    sided: SidedSums
    diagnostics: Diagnostics
    #: Those that hold the charges. A histogram's are taken apart, before it is folded.
    charges: Diagnostics | None = None


@dataclass(frozen=True)
class SimulatedAsymmetryRoute(SimulatedRoute):
    """The model gives the shape and an acceptance only."""

    model: Model
    simulation: Simulation
    backend: str = "auto"
    #: The number of bins for a goodness-of-fit test, or 0 for the check alone.
    angular_bins: int = 0
    #: Whether its errors include the variations, which a test alone does not need.
    varied: bool = True

    def __post_init__(self) -> None:
        if self.model.efficiency is not None:
            raise ValueError(EFFICIENCY_TWICE)
        if self.model.background is not None:
            raise ValueError(
                "with a simulation, subtract the background through weights: sWeights, or "
                "simulated background events with negative ones. The model must have none"
            )
        object.__setattr__(self, "simulation", with_angles(self.simulation, [COSINE.name]))

    def tested(self, angular_bins: int = DEFAULT_BINS) -> SimulatedAsymmetryRoute:
        return replace(self, angular_bins=angular_bins)

    def solve(self, data: Input) -> Solutions:
        data = data.within((self.model.acceptance,))
        density = density_of(self.model, signed=True)
        if data.covered is not None:
            density = density.within(*data.covered[0])
        self._check(data, density)
        charges = _charges_of_cells(data, density)
        data = data.folded()
        view = _view(density, data.cells)
        angular = AngularBins(self.angular_bins or DEFAULT_BINS, max(map(abs, view.limits[0])))
        read = DataReader(data, view, partial(_inspect, view, angular))
        sums = read(_system_sums)
        bins: list[Solution | Unsolved] = [Unsolved()] * len(sums)
        # A bin that gave nothing has assumed nothing.
        quantities = Unknowns.of_asymmetry(self.model.physical_range[1]).quantities({})
        if not any(sums):
            return Solutions(_METHOD, quantities, bins, read.totals)
        detector = self._detector(view, data.axes, angular)
        coverage = [seen.coverage if seen else None for seen in read.checks]
        correction = detector.solve(sums, plain.CHOICE, coverage, partial(_predict, angular))
        detector.warn_of_samples(data)
        assumed = assumed_by(density) | detector.assumed
        for i, (fit, seen) in enumerate(zip(correction.fits, read.checks, strict=True)):
            bins[i] = solution = self._solution(fit, assumed, detector.inherited(i))
            if isinstance(solution, Solution) and seen is not None:
                seen.charges = charges[i] if charges else seen.diagnostics
                bins[i] = self._examined(solution, seen, correction, i, angular)
        found = detector.solutions(Solutions(_METHOD, quantities, bins, read.totals), sums)
        return detector.varied(found, correction, data, self) if self.varied else found

    def _solution(
        self, fit: Fit, assumed: Assumed, inherited: dict[str, float]
    ) -> Solution | Unsolved:
        shape = self.model.shape
        if "A0" in inherited:
            assumed = assumed | {"a0": inherited["A0"], "a0_from": "simulation"}
            shape = ZPole(float(np.clip(inherited["A0"], -_MOST_A0, _MOST_A0)))
        unknowns = Unknowns.of_asymmetry(shape.max_asymmetry)
        return unknowns.solution(fit, unknowns.quantities(assumed), _METHOD)

    def detector(self, limits: Limits, axes: Axes) -> SimulatedDetector:
        density = density_of(self.model, signed=True).within(*limits[0])
        return self._detector(AsymmetryView(density), axes, None)

    def _check(self, data: Input, density: Density) -> None:
        """Refuse data that the simulation cannot mirror."""
        diluted = "dilution" in inventory_of(self.simulation).columns
        if ("dilution" in data.names) != diluted:
            has, lacks = ("simulation", "data") if diluted else ("data", "simulation")
            raise ValueError(
                f"a dilution is given for the {has} only; give the {lacks} the same, or neither"
            )
        if "a0" in data.names:
            raise ValueError(NO_OWN_A0)
        low, high = density.acceptance
        if "charge" in data.names and not math.isclose(low, -high):
            raise ValueError(
                "a simulation knows C·cos θ alone, so it cannot follow a one-sided cut in cos θ: "
                "apply that cut to the data and in `selected`, and leave it out of the model"
            )
        check_scan(self.simulation, data, 2)

    def _detector(self, view: View, axes: Axes, angular: AngularBins | None) -> SimulatedDetector:
        truth = truth_for(self.model.shape, inventory_of(self.simulation).generated)
        detector = SimulatedDetector(self._sweeps(view, truth, axes, angular))
        if truth.inherited and detector.lacks_events:
            # A cut on the true angle spoils the A0. If it is even, it leaves the asymmetry whole.
            sweeps = self._sweeps(view, ShapeTruth(self.model.shape), axes, angular)
            return SimulatedDetector(sweeps, has_cut=True)
        return detector

    def _sweeps(self, view: View, truth: Truth, axes: Axes, angular: AngularBins | None) -> Sweeps:
        kernels = None
        if isinstance(view, AsymmetryView) and angular and not isinstance(truth, BasisTruth):
            inventory = inventory_of(self.simulation)
            density = view.density
            if density.parabola:
                kernels = SweepKernels(
                    inventory, truth, density.parabola, density.acceptance, angular, self.backend
                )
        return Sweeps(self.simulation, view, truth, axes, kernels)

    def _examined(
        self, solution: Solution, seen: _Seen, correction: Correction, i: int, angular: AngularBins
    ) -> Solution:
        """Add the check, and what the flags and the intervals of a small sample need."""
        solution = solution._replace(true_bins=correction.true_bins(i))
        predicted: Predicted | None = correction.predicted[i]
        if predicted is None or not correction.unfolding.usable[i]:
            return solution
        (value,) = solution.values
        check = Comparison.of(seen.sided, predicted.sided)
        if check and seen.charges and seen.charges.charge is not None:
            check.charges = Findings.of_charges(seen.charges, predicted.feigned_asymmetry())
        sides = seen.sided.table[T2_W2].sum(axis=1) > 0
        traits = Traits(forward=int(sides[FORWARD]), backward=int(sides[BACKWARD]))
        return solution._replace(
            values=(_with_evidence(value, seen.diagnostics, predicted, correction, i),),
            effective_events=seen.diagnostics.effective_events(),
            traits=traits if correction.two_sided(i) else None,
            check=check,
            goodness_of_fit=check.goodness_of_fit(angular) if check and self.angular_bins else None,
        )


def _view(density: Density, cells: Cells | None) -> View:
    """Return that of events, or of a histogram's cells in C·cos θ."""
    view = AsymmetryView(density)
    if cells is None:
        return view
    return CellView(view, cells, asymmetry_points(CellScorer(density, cells).u, cells.centres))


def _system_sums(number: int, points: Points) -> SystemSums:
    # The test behind the intervals allows for heavy weights, so the error is eq. 15's as it is.
    return replace(SystemSums.of(plain.tests, number, points), gentle_spread=None)


def _inspect(view: View, angular: AngularBins, points: Points) -> _Seen:
    _, t = points.b
    w = points.weights
    sided = SidedSums.of(angular, t, points.angles[0], w, w if points.w2 is None else points.w2)
    return _Seen(view.coverage(points), sided, _diagnostics(points))


def _diagnostics(points: Points) -> Diagnostics:
    _, t = points.b
    diagnostics = Diagnostics(power_sums(t, points.w, points.w2))
    if points.charge is not None:
        signs = points.weights * points.charge
        diagnostics.charge = np.array([signs.sum(), signs @ t])
    return diagnostics


def _charges_of_cells(data: Input, density: Density) -> list[Diagnostics | None]:
    """Return each bin's diagnostics, if the data are a histogram with an axis for the charge."""
    if data.cells is None or "charge" not in data.names:
        return []
    view = AsymmetryView(density)
    return data.add_up(view.data_pass(lambda _, cells: _diagnostics(view.of_data(cells)))).sums


def _predict(angular: AngularBins, _: Array, events: Reweighted) -> Predicted:
    square, t = events.points.b
    w = events.at_solution
    powers = np.array([t, square, square * t, square * square])
    sided = SidedSums.of(angular, t, events.points.angles[0], w, w * w)
    return Predicted(sided, events.by_unknown @ powers.T)


def _with_evidence(
    value: Value, data: Diagnostics, predicted: Predicted, correction: Correction, i: int
) -> Value:
    """Add the test of other asymmetries, and the error for A = 0."""
    (shifts,) = (source.shifts for source in value.sources if source.kind == STATISTICAL)
    # The unit errors are those of S2 and S1 in each measured bin.
    from_other_bins = np.delete(shifts.reshape(-1, 2), i, axis=0)
    own = unfolded.OwnBin(
        inverse=correction.unfolding.inverse[i, :, i] / correction.fits[i].x[0],
        once=_products(data.powers[0]),
        twice=_products(data.powers[1]),
        other_bins_error=float(np.linalg.norm(from_other_bins)),
    )
    if not own.has_test(value.value):
        return value
    limit = value.quantity.physical_range[1]
    model = ModelSpread(data.sensitive_events(), limit, predicted.spread_sums(own.twice, limit))
    error = float(np.linalg.norm(shifts)) or own.null_error
    ratio, factor = unfolded.measured_ratio(own.inverse, value.value)
    # Where the data's A runs against the true one, so does the skewness.
    skewness = data.skewness(min(max(ratio, -limit), limit)) * math.copysign(1, factor)
    evidence = Evidence(unfolded.NAME, own.arguments(value.value, error, model), skewness)
    return value._replace(null_error=own.null_error, evidence=evidence)


def _products(powers: Array) -> Array:
    """Return the sums of the products of t and t², given those of all powers."""
    return np.array([[powers[2], powers[3]], [powers[3], powers[4]]])
