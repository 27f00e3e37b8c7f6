"""What the two routes with a simulation share: from the data and the simulation to each bin's x."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks.base import HARMLESS, alarm_at
from .._checks.coverage import Coverage
from .._input.binning import Axes, BinLimit, count_bins
from .._input.inputs import Input
from .._input.marks import Mark
from .._input.simulation import (
    REJECTS_NOTHING,
    Simulation,
    for_angles,
    inventory_of,
    skim_of,
    warn_of_simulation,
)
from .._input.totals import NOTHING, S
from .._input.varied.variation import merged
from .._model.arrays import name_for, rounded_name
from .._model.common import Additive, Array, warn
from .._model.region import Limits
from .._model.shapes import ratio
from .._results.assumptions import Assumed
from .._results.solution import DATA, Solutions, TrueBins
from .._systems import solver
from .._systems.family import Points, Read, TestFunctions
from .._systems.fits import Choice, Fit, SystemSums
from .._systems.generator import Generated, lacks_events
from .._systems.simulated_sums import GeneratorSums, Response, Reweighted, Reweighting, Simulated
from .._systems.slopes import Slopes, sloped_axes
from .._systems.truth import stated
from .._systems.unfolding import Unfolding, simulation_covariance
from .base import Route
from .sweeps import Sweeps
from .varied.explanations import Member, with_member_checks
from .varied.simulation import UnfoldingEquations
from .varied.sources import with_variations

#: In all bins together. The sums grow with the square of this, and solving with its cube.
MAX_UNKNOWNS = 1000
_MUCH_MIGRATION = 0.25
EFFICIENCY_TWICE = "the simulation holds the efficiency, so none may be declared beside it"
#: What a result says of its efficiency.
FROM_SIMULATION = {"efficiency": "from simulation"}


def refuse_simulation(simulation: Simulation | None, what: str) -> None:
    """Refuse what would pass a simulation by."""
    if simulation is not None:
        raise ValueError(
            f"{what} cannot hold a simulation. For large samples, estimate from Dask arrays or "
            "with zfit_afb.files.estimate; for a planned one, give an efficiency"
        )


def with_angles(simulation: Simulation, names: Sequence[str]) -> Simulation:
    """Return a simulation with these angles, or refuse one that has others."""
    simulation = for_angles(simulation, len(names))
    if len(inventory_of(simulation).named("true")) != len(names):
        raise ValueError(f"the simulation's measured and true must hold {', '.join(names)}")
    return simulation


def check_scan(simulation: Simulation, data: Input, n_unknowns: int) -> None:
    """Refuse bins that the simulation cannot have, and variations in which it differs."""
    if data.axes and len(data.axes) != len(inventory_of(simulation).named("by")):
        raise ValueError(
            f"a scan in {len(data.axes)} variable(s) needs as many in the simulation's by or "
            "true_by"
        )
    merged({"the data": data.variations, "the simulation": inventory_of(simulation).variations})
    BinLimit("a simulation", MAX_UNKNOWNS // n_unknowns).check(count_bins(data.axes))


class SimulatedRoute(Route):
    """A route whose detector is a simulation."""

    simulation: Simulation

    def solve_member(self, data: Input, member: Member) -> Solutions:
        """Return the solution in one member of a variation, from a new estimate."""
        route: Any = self  # Both kinds are dataclasses.
        own: Route = replace(route, simulation=member.of_simulation(self.simulation))
        return own.solve(member.of(data))

    @abstractmethod
    def detector(self, limits: Limits, axes: Axes) -> SimulatedDetector:
        """Return the detector for single events within these limits of the angles."""


@dataclass(frozen=True)
class Correction:
    """The solution for a method's final test functions, with all that its checks need."""

    unfolding: Unfolding
    #: By bin, what the route's `Predict` gave.
    predicted: Sequence[Any]
    #: As `simulation_covariance` gives it.
    covariance: Array
    fits: list[Fit]
    limits: Limits
    axes: Axes
    choice: Choice
    #: If the solution has them.
    slopes: Slopes | None

    def true_bins(self, number: int) -> TrueBins:
        """Return what a bin's result keeps, to draw the simulation at the solution."""
        return TrueBins(self.axes, self.unfolding.extended, number)

    def two_sided(self, number: int) -> bool:
        """Whether the detector sees both signs of the first angle in a bin."""
        response = self.unfolding.response[number]
        return response is not None and response.coverage.two_sided(self.limits)


class SimulatedDetector:
    """The detector of one estimate or scan. It reads the simulation no sooner than it must."""

    def __init__(self, sweeps: Sweeps, *, has_cut: bool = False) -> None:
        self._sweeps = sweeps
        #: Whether its true angles are already known to show a cut.
        self._has_cut = has_cut
        #: Those of the simulated events, once they have been read.
        self._marks: tuple[Mark, ...] = ()
        self._counts = NOTHING

    @cached_property
    def _all_generated(self) -> Sequence[GeneratorSums | None]:
        return self._sweeps.generator().sums

    @property
    def lacks_events(self) -> bool:
        """Whether the true angles of all generated events show a cut."""
        return lacks_events(self._all_generated)

    @cached_property
    def generated(self) -> Generated:
        """What the events were generated with."""
        truth = self._sweeps.truth
        given = self._sweeps.inventory.generated
        if given is None:
            return Generated.measured(self._all_generated, 1 + len(truth.names))
        if isinstance(given, str):
            return Generated(None)
        return Generated(stated(truth, given, tuple(axis.size for axis in self._sweeps.axes)))

    @property
    def assumed(self) -> Assumed:
        """What results say of it, once it has been solved."""
        assumed: Assumed = FROM_SIMULATION | dict(self._sweeps.inventory.stated or {})
        if self._counts.no_entry:
            assumed["n_not_signal"] = self._counts.no_entry
            assumed["n_not_signal_selected"] = self._counts.dropped
        return assumed

    def inherited(self, number: int) -> dict[str, float]:
        """Return the generator's coefficients in a true bin that the data are taken to share."""
        truth = self._sweeps.truth
        weights = self.generated.weights
        if weights is None:
            return {}
        return {truth.names[place - 1]: float(weights[number, place]) for place in truth.inherited}

    @property
    def reweighting(self) -> Reweighting:
        """What turns them into a sample of other coefficients."""
        sweeps = self._sweeps
        return Reweighting(sweeps.truth, count_bins(sweeps.axes), self.generated.weights)

    def pilot(self, read: Read, tests: TestFunctions) -> list[Fit | None]:
        """Solve every bin, with no errors."""
        data = read(partial(SystemSums.of, tests))
        if not any(data):
            return [None] * len(data)
        return self._unfold(data, tests, self.reweighting).pilots()

    def solve(
        self,
        data: Sequence[SystemSums | None],
        choice: Choice,
        seen: Sequence[Coverage | None],
        predict: Callable[[Array, Reweighted], Additive | None],
    ) -> Correction:
        """Solve every bin, given the data's sums and where their events lie.

        ``predict`` is a `Predict` that first takes the solution x.
        """
        smooth = self._sweeps.inventory.smooth
        if smooth and not sloped_axes(self._sweeps.axes):
            warn(
                "smooth has no effect, since a slope takes two or more bins; add bins on each side"
            )
        plain = self._unfold(data, choice.tests, self.reweighting._replace(sloped=True))
        slopes = self._slopes(plain) if sloped_axes(self._sweeps.axes) else None
        smoothed = plain.smoothed(slopes) if slopes else plain
        unfolding = smoothed if smooth else plain
        fluctuations = self._sweeps.fluctuations(
            self.reweighting._replace(sloped=smooth),
            choice.tests,
            unfolding.extended,
            self.generated.is_measured,
            partial(predict, unfolding.x),
        ).sums
        covariance = simulation_covariance(
            fluctuations, self.generated, self._through_slopes(unfolding)
        )
        fits = unfolding.fits(covariance, _name(unfolding, choice), fitted=choice.fitted)
        biased = [False] * len(fits)
        if unfolding is not smoothed:
            biased = plain.differs_from(smoothed, covariance)
        contradicted = self._generator_is_contradicted()
        for i, (fit, own, response) in enumerate(zip(fits, seen, unfolding.response, strict=True)):
            flags = list(fit.flags)
            if biased[i] or self._leans_on_the_outside(i, fit, unfolding, slopes):
                flags.append("needs_smooth")
            if contradicted or self._has_cut:
                flags.append("generator_mismatch")
            if own and response and own.beyond(response.coverage, len(fits)):
                flags.append("not_simulated")
            fits[i] = fit._replace(flags=tuple(flags))
        predicted = [sums and sums.predicted for sums in fluctuations]
        sweeps = self._sweeps
        return Correction(
            unfolding,
            predicted,
            covariance,
            fits,
            sweeps.view.limits,
            sweeps.axes,
            choice,
            slopes if smooth else None,
        )

    def solutions(self, found: Solutions, data: Sequence[SystemSums | None]) -> Solutions:
        """Add to the solutions which events are behind them."""
        weights = [0.0 if sums is None else sums.w for sums in data]
        return found._replace(simulation_marks=self._marks, yields={DATA: weights})

    def varied(
        self, solutions: Solutions, correction: Correction, data: Input, route: SimulatedRoute
    ) -> Solutions:
        """Add the sources from the variations of the data and of the simulation."""
        if not (data.is_varied or self._sweeps.inventory.variations):
            return solutions
        equations = UnfoldingEquations.of(
            self._sweeps,
            self.reweighting._replace(sloped=correction.slopes is not None),
            correction.choice,
            correction.unfolding,
            correction.slopes,
        )
        solutions = with_variations(solutions, data, equations)
        return with_member_checks(solutions, partial(route.solve_member, data))

    def as_data(self, x: Array, take: Callable[[Points], S]) -> Sequence[S | None]:
        """Sum over the selected events by measured bin, with the weights for a solution x."""
        reweighting = self.reweighting._replace(sloped=x.shape[1] > self._n_unknowns)
        return self._sweeps.selected(partial(_take_reweighted, reweighting, x, take)).sums

    @property
    def _n_unknowns(self) -> int:
        return 1 + len(self._sweeps.truth.free)

    def _slopes(self, plain: Unfolding) -> Slopes:
        """The means are those of all generated events if they were read, else of the selected."""
        placed = np.sum([sums.placed for sums in plain.response if sums], axis=0)
        generated = np.zeros((len(placed), self._n_unknowns - 1))
        if self.generated.is_measured:
            nothing = np.zeros(placed.shape[1])
            placed = np.array([sums.placed if sums else nothing for sums in self._all_generated])
        if self.generated.weights is not None:
            generated = self.generated.weights[:, self._sweeps.truth.free]
        means = ratio(placed[:, 1:], placed[:, :1])
        return Slopes.of(self._sweeps.axes, means, generated, plain.measured & (placed[:, 0] > 0))

    def _leans_on_the_outside(
        self, i: int, fit: Fit, unfolding: Unfolding, slopes: Slopes | None
    ) -> bool:
        """Whether events from beyond the edges may bias a bin that has no neighbour on some axis.

        The data's difference from the generator is taken to hold out there too. No slope can test
        that, so it may be off by its own size. With many such events, it may be 0 by chance.
        """
        response = unfolding.response[i]
        continuous = sum(not axis.discrete for axis in self._sweeps.axes)
        with_slope = 0 if slopes is None else slopes.gradient[:, i].any(axis=1).sum()
        if response is None or not response.beyond or with_slope == continuous:
            return False
        generated = self.generated.weights
        difference = solver.coefficients(fit.x)
        if generated is not None:
            difference = difference - generated[i, self._sweeps.truth.free]
        shifts = solver.by_unknowns(fit.x) @ np.hstack([each.shifts for each in fit.sources])
        pulls = abs(ratio(difference, np.linalg.norm(shifts, axis=1)))
        share = response.beyond / response.counts.sum()
        return bool(
            share > _MUCH_MIGRATION or (pulls > max(alarm_at(len(pulls)), HARMLESS / share)).any()
        )

    def _through_slopes(self, unfolding: Unfolding) -> Array | None:
        if unfolding.through_slopes is None:
            return None
        truth = self._sweeps.truth
        return unfolding.through_slopes @ np.eye(1 + len(truth.names))[truth.free, 1:]

    def _unfold(
        self, data: Sequence[SystemSums | None], tests: TestFunctions, reweighting: Reweighting
    ) -> Unfolding:
        response = self._sweeps.response(reweighting, tests)
        self._marks = response.marks
        self._counts = response.all_counts
        signal = self._counts._replace(no_entry=0, dropped=0)
        if self._counts.no_entry and signal == NOTHING:
            raise ValueError(
                f"none of the simulation's {self._counts.no_entry:,} rows has a true lepton and "
                "its antiparticle; check true_leptons and true_lepton_where"
            )
        if self._sweeps.inventory.must_reject and not self._counts.cut:
            raise ValueError(REJECTS_NOTHING)
        impossible = sum(int(sums.impossible.sum()) for sums in response.sums if sums)
        if impossible and not self.generated.is_measured:
            raise ValueError(
                f"{impossible:,} simulated events lie where the density of `generated` is not "
                "positive, so they were not generated with it"
            )
        return Unfolding(data, response.sums, self._n_unknowns)

    def warn_of_samples(self, data: Input) -> None:
        """Warn of what its rows have shown, once the simulation has been read."""
        warn_of_simulation(self._sweeps.simulation, self._counts.dropped, data)

    def _generator_is_contradicted(self) -> bool:
        generated = self.generated
        if skim := skim_of(self._sweeps.simulation):
            if generated.is_measured:
                warn(
                    f"the simulation's files hold {skim.rows:,} of the {skim.generated:,} events "
                    "that were generated; unless they were only cut short, state what was "
                    "`generated`"
                )
            # Its rows cannot test a statement.
            return generated.is_measured
        if generated.is_measured:
            return generated.contradicted_by(self._all_generated)
        if generated.weights is None or not self._counts.cut:
            return False
        try:
            return generated.contradicted_by(self._all_generated)
        except ValueError:  # Beside a statement, unselected events need not come with their truth.
            return False


def _take_reweighted(
    reweighting: Reweighting, x: Array, take: Callable[[Points], S], block: Simulated
) -> S:
    weights = reweighting.weights_at(x, block)
    return take(block.points._replace(w=weights, w2=weights * weights))


def _name(unfolding: Unfolding, choice: Choice) -> str:
    """Return a name that only the same simulated events, weights, bins and method get."""
    filled: list[Response] = [sums for sums in unfolding.response if sums is not None]
    nothing = np.zeros_like(filled[0].coverage.counts)
    coverage = [nothing if sums is None else sums.coverage.counts for sums in unfolding.response]
    method = np.array([unfolding.extended.shape[1], choice.fitted])
    # A common factor of the weights drops out. Fitted test functions make R follow the data.
    events = unfolding.counts.sum()
    v, v2 = np.sum([(sums.v, sums.v2) for sums in filled], axis=0)
    unevenness = ratio(v2 * events, v * v)
    response = 0.0 if choice.fitted else ratio(unfolding.matrix.sum(axis=(0, 2))[:2, :2], v)
    weights = rounded_name(unevenness, response)
    return name_for(np.array(coverage, float), unfolding.counts, method) + weights
