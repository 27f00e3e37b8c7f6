"""One asymmetry, with the detector given as a formula: one pass, and a method of the paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import goodness
from .._checks.angular import DEFAULT_BINS
from .._checks.findings import Findings
from .._checks.spread import ModelSpread
from .._checks.traits import Traits
from .._input.columns import Columns
from .._input.histograms.cells import Cells
from .._input.histograms.scores import CellScorer
from .._input.inputs import Input
from .._input.passes import Pass
from .._input.screen import Screen
from .._input.totals import Totals
from .._kernels.sums import kernel_for
from .._methods import METHODS
from .._methods.base import Conditions, Method
from .._methods.map_errors import name_of_map
from .._methods.ratio import RatioMethod
from .._methods.sums import AsymmetrySums
from .._model.common import Array, NoEstimateError, warn
from .._model.density import PURITY_STEP, Density
from .._model.model import Model, density_of
from .._model.scores import Scores
from .._model.shapes import ZPole
from .._results.assumptions import PER_EVENT, Assumed, assumed_by
from .._results.intervals import Evidence
from .._results.solution import DATA, Quantity, Solution, Solutions, Unsolved, Value
from .._results.sources import SIMULATION, STATISTICAL, Source, purity_source
from .base import Route
from .varied.data import Functions
from .varied.equations import MethodEquations
from .varied.explanations import with_member_checks
from .varied.sources import with_variations

#: Returns the scores of a block.
_Scorer = Callable[[Columns], Scores]


@dataclass(frozen=True)
class AsymmetrySettings:
    """All that it takes to solve the sums, with none of the model's functions."""

    method: str
    errors: str
    #: The largest physical |A|.
    limit: float
    purity: float
    purity_error: float
    assumed: Assumed
    #: If the efficiency is a map with errors: the name under which results share those.
    map_name: str = ""

    def solve(self, totals: Totals[AsymmetrySums]) -> Solutions:
        """Return the solution in every bin."""
        bins: list[Solution | Unsolved] = []
        for counts, sums in zip(totals.counts, totals.sums, strict=True):
            try:
                bins.append(Unsolved() if sums is None else self.solution(sums, counts.events))
            except NoEstimateError as error:
                bins.append(Unsolved(str(error)))
        # A bin that gave nothing has assumed nothing.
        quantity = Quantity("asymmetry", (-self.limit, self.limit), {})
        weights = [0.0 if sums is None else sums.weight for sums in totals.sums]
        return Solutions(self.method, [quantity], bins, totals, yields={DATA: weights})

    def solution(self, sums: AsymmetrySums, events: int) -> Solution:
        """Solve the sums of so many events."""
        method = METHODS[self.method]
        traits = sums.traits
        quantity = self._quantity(traits, events)
        limit = quantity.physical_range[1]
        conditions = self._conditions(traits, limit)
        answer = method.solve(sums.method, conditions)
        physical = min(max(answer.value, -limit), limit)
        findings = _findings(sums, physical, conditions)
        sources = [Source.single(STATISTICAL, None, answer.error)]
        if sums.less_pure is not None:
            # A is linear in 1/R for a background shaped like f, so this is eq. 19 exactly.
            shifted = method.solve(sums.less_pure.method, conditions)
            steps = -self.purity_error / (PURITY_STEP * self.purity)
            known = "no_root" not in (*answer.flags, *shifted.flags)
            sources.append(purity_source(known * steps * (shifted.value - answer.value)))
            findings = findings.allowing_for(_findings(sums.less_pure, physical, conditions), steps)
        if sums.by_map:
            sources.append(Source(SIMULATION, self.map_name, sums.by_map.shifts(physical)))
        checks = sums.diagnostics
        skewness = checks.skewness(physical) if checks and traits.weighted else 0.0
        evidence = answer.evidence
        if isinstance(method, RatioMethod) and checks and checks.spread is not None:
            evidence += (tuple(ModelSpread(checks.sensitive_events(), self.limit, checks.spread)),)
        value = Value(
            quantity,
            answer.value,
            tuple(sources),
            physical == answer.value,
            answer.null_error,
            Evidence(method.name, evidence, skewness),
        )
        return Solution(
            (value,),
            checks.effective_events() if checks else events,
            sensitive_events=checks.sensitive_events() if checks else None,
            traits=traits,
            check=findings,
            flags=answer.flags,
            goodness_of_fit=goodness.evaluate(sums.angular, limit, traits.weighted / events),
            derivative=answer.derivative,
        )

    def _quantity(self, traits: Traits, events: int) -> Quantity:
        if not traits.with_a0:
            return Quantity("asymmetry", (-self.limit, self.limit), self.assumed)
        # Events with an A0 of their own together follow the shape at its mean.
        limit = ZPole(traits.a0_sum / traits.with_a0).max_asymmetry
        a0 = traits.common_a0(events)
        assumed = self.assumed | {"a0": PER_EVENT if a0 is None else a0}
        return Quantity("asymmetry", (-limit, limit), assumed)

    def _conditions(self, traits: Traits, limit: float) -> Conditions:
        analytic = self.errors == "analytic"
        if analytic and traits.asymmetric:
            raise ValueError(
                "errors='analytic' holds only for an acceptance, efficiency, background and "
                "binning that are even in C·cos θ; use errors='sandwich' for this model"
            )
        if analytic and traits.weighted:
            warn(
                "errors='analytic' is derived for unit weights and was scaled to yours, which is "
                "right only for small A; errors='sandwich' holds for any weights"
            )
        return Conditions(limit, analytic, bool(traits.weighted), not traits.asymmetric)


def _findings(sums: AsymmetrySums, asymmetry: float, conditions: Conditions) -> Findings:
    if sums.diagnostics is None:
        return Findings(0.0)
    return Findings.of(sums.diagnostics, asymmetry, conditions.symmetric)


@dataclass(frozen=True)
class AsymmetryRoute(Route):
    """A model and a method."""

    model: Model
    method: str = "linear"
    errors: str = "sandwich"
    backend: str = "auto"
    #: The number of bins for a goodness-of-fit test, or 0 for none.
    angular_bins: int = 0
    #: What the model's own densities have needed so far, since small samples come many at a time.
    _prepared: dict[tuple[Density, bool], tuple[AsymmetrySettings, Pass[AsymmetrySums]]] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    def tested(self, angular_bins: int = DEFAULT_BINS) -> AsymmetryRoute:
        return replace(self, angular_bins=angular_bins)

    def for_files(self) -> AsymmetryRoute:
        # Loading numba would double the memory, and save little.
        return replace(self, backend="numpy") if self.backend == "auto" else self

    def solve(self, data: Input) -> Solutions:
        settings, totals = self.add_up(data, small=not data.in_memory or bool(data.axes))
        solutions = settings.solve(totals)
        if data.is_varied:
            solutions = with_variations(solutions, data, self._equations(data, solutions))
            return with_member_checks(solutions, lambda member: self.solve(member.of(data)))
        return solutions

    def _equations(self, data: Input, solutions: Solutions) -> MethodEquations:
        density = density_for(self.model, data)
        method = METHODS[self.method]
        found = np.array(
            [s.values[0].value if isinstance(s, Solution) else 0.0 for s in solutions.bins]
        )
        take = partial(_functions, method, density, found)
        one: Pass[Any] = Pass(Screen.for_density(density), take, _is_thread_safe(density))
        none = Scores.of(density, np.empty(0), None if density.signed else np.empty(0))
        return MethodEquations(
            method.reach, Functions(one, len(method.functions(none, 0.0))), method, found
        )

    def add_up(
        self, data: Input, *, small: bool = True
    ) -> tuple[AsymmetrySettings, Totals[AsymmetrySums]]:
        """Return the sums, and what solves them. Those that need not be ``small`` may be events."""
        data = data.within((self.model.acceptance,))
        density = density_for(self.model, data)
        prepared = self._prepared.get((density, small))
        if prepared is None or data.cells is not None:
            prepared = self.settings(density), self._pass(density, data.cells, small)
            if data.limits is None:
                self._prepared[density, small] = prepared
        settings, one = prepared
        if len(data.samples) > 1:  # For unit weights a kernel skips a sum that weights then need.
            one = replace(one, kernel=None)
        return settings, data.add_up(one)

    def settings(self, density: Density) -> AsymmetrySettings:
        """Return what solves the sums of events with this density."""
        return AsymmetrySettings(
            self.method,
            self.errors,
            self.model.physical_range[1],
            density.purity,
            density.purity_error,
            assumed_by(density),
            name_of_map(density),
        )

    def _pass(self, density: Density, cells: Cells | None, small: bool) -> Pass[AsymmetrySums]:
        method = METHODS[self.method] if small else METHODS[self.method].in_memory()
        densities = [density, density.less_pure] if density.purity_error else [density]
        screen = Screen.for_density(density)
        kernel = None
        scorers: list[_Scorer]
        if cells is None:
            scorers = [partial(scores_of, each) for each in densities]
            sandwich = self.errors == "sandwich"
            kernel = kernel_for(method, densities, self.backend, sandwich, self.angular_bins)
        else:
            by_cell = [CellScorer(each, cells) for each in densities]
            scorers = [each.scores for each in by_cell]
            screen = replace(screen, detectable=by_cell[0].detectable)
        take = partial(_take, method, scorers, self.angular_bins)
        return Pass(screen, take, _is_thread_safe(density), kernel=kernel)


def _is_thread_safe(density: Density) -> bool:
    return density.parabola is not None and not density.functions


def _functions(
    method: Method[Any], density: Density, asymmetries: Array, number: int, events: Columns
) -> Any:
    return method.functions(scores_of(density, events), asymmetries[number])


def density_for(model: Model, data: Input) -> Density:
    """Return the model's density in the variables that the events have, and within their limits."""
    density = density_of(model, signed="charge" not in data.names)
    if "a0" in data.names and not (isinstance(model.shape, ZPole) and density.parabola):
        raise ValueError(f"a0 belongs to the ZPole shape, but the model's is {model.shape}")
    return density if data.limits is None else density.within(*data.limits[0])


def scores_of(density: Density, events: Columns) -> Scores:
    """Score checked events."""
    return Scores.of(density, **events)


def _take(
    method: Method[Any], scorers: list[_Scorer], angular_bins: int, _: int, events: Columns
) -> AsymmetrySums:
    nominal, *less_pure = (scorer(events) for scorer in scorers)
    sums = AsymmetrySums.of(method, nominal, angular_bins)
    return sums.beside(AsymmetrySums.of(method, less_pure[0])) if less_pure else sums
