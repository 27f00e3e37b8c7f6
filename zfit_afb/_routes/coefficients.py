"""The coefficients of a basis, with the detector given as a formula or a map."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _systems
from .._checks.beyond import Beyond, BeyondCheck, Expectation, Residuals
from .._input.histograms.cells import Cells
from .._input.inputs import Input
from .._input.totals import Counts, S, Totals
from .._model import bases
from .._model.histograms import Grid, map_name
from .._model.region import Limits, Nodes, Region, check_physical_point
from .._results.assumptions import Assumed, assumed_in_region
from .._results.solution import DATA, Solution, Solutions, Unsolved
from .._results.sources import STATISTICAL
from .._systems import exact
from .._systems.family import Family, Points, Read
from .._systems.fits import Fit
from .._systems.integrals import Integrals, MapErrors
from .._systems.unknowns import Unknowns
from .base import DataReader, Route
from .cell_means import cell_means
from .varied.equations import BinEquations
from .varied.explanations import with_member_checks
from .varied.sources import with_variations
from .views import BasisView, CellView, View

#: Forecasts are for large samples, such as one of this many events.
MANY = 1e6


@dataclass(frozen=True, eq=False)
class CoefficientSettings:
    """All that it takes to solve the sums, with none of the model's functions."""

    method: str
    assumed: Assumed
    unknowns: Unknowns
    integrals: Integrals

    def fits(self, read: Read) -> Sequence[Fit | None]:
        """Solve every bin, in as many passes as the method takes."""
        choice = _systems.choose(self.method, partial(self.integrals.pilot, read))
        fits = self.integrals.solve(read, choice)
        return exact.maximise(read, self.integrals, fits) if self.method == "exact" else fits

    def solutions(
        self,
        fits: Sequence[Fit | None],
        beyond: Sequence[Residuals | None],
        expectation: Expectation | None,
        totals: Totals[Any],
    ) -> Solutions:
        """Return the coefficients in every bin, given the moments beyond the basis."""
        quantities = self.unknowns.quantities(self.assumed)
        bins: list[Solution | Unsolved] = []
        for fit, residuals in zip(fits, beyond, strict=True):
            solution = self.unknowns.solution(fit, quantities, self.method)
            if isinstance(solution, Solution) and fit and residuals:
                solution = solution._replace(check=self._check(fit, residuals, expectation))
            bins.append(solution)
        pairs = zip(fits, totals.counts, strict=True)
        weights = [fit.weight if fit else math.nan if own.events else 0.0 for fit, own in pairs]
        yields = {DATA: weights}
        return Solutions(self.method, quantities, bins, totals, coefficients=True, yields=yields)

    def _check(self, fit: Fit, residuals: Residuals, model: Expectation | None) -> BeyondCheck:
        events = fit.effective_events
        check = BeyondCheck(residuals, events, fit.equal_weights)
        if model is not None:
            sum_w2 = float(fit.x @ model.totals) ** 2 / events
            check.expected = model.spread_for(self.unknowns.steadied(fit.x, events), sum_w2)
            check.by_map = np.tensordot(fit.x, model.by_map, axes=1)
        return check


@dataclass(frozen=True, eq=False)
class CoefficientRoute(Route):
    """A family of densities, its detector and a method."""

    region: Region
    family: Family
    method: str
    #: Those of the data, if they are a histogram. They then stand in for the quadrature too.
    cells: Cells | None = None

    def solve(self, data: Input) -> Solutions:
        route, data = self.adapted(data)
        read = DataReader(data, route.view, route.beyond.sums)
        fits = route.settings.fits(read)
        solutions = route.settings.solutions(fits, read.checks, route.expectation, read.totals)
        if data.is_varied:
            solutions = with_variations(solutions, data, route._equations(fits))
            return with_member_checks(solutions, lambda member: self.solve(member.of(data)))
        return solutions

    def _equations(self, fits: Sequence[Fit | None]) -> BinEquations:
        choices = [fit and fit.choice for fit in fits]
        return BinEquations.of(self.view, self.nodes, choices)

    def adapted(self, data: Input) -> tuple[CoefficientRoute, Input]:
        """Return the route for these data, and the data as it takes them."""
        data = data.within(self.region.limits)
        route = self.narrowed(data.covered)
        return route if data.cells is None else replace(route, cells=data.cells), data

    def narrowed(self, limits: Limits | None) -> CoefficientRoute:
        """Return the route for events that were cut to these limits before they reached us."""
        region = self.region.within(limits)
        return self if region is self.region else replace(self, region=region)

    @property
    def view(self) -> View:
        """How it looks at events."""
        view = BasisView(self.region, self.family)
        return view if self.cells is None else CellView(view, self.cells, self.nodes)

    @cached_property
    def assumed(self) -> Assumed:
        """What its results state."""
        return assumed_in_region(self.region, self.family.fixed)

    @cached_property
    def unknowns(self) -> Unknowns:
        """The free coefficients, with their physical ranges."""
        return Unknowns.of(self.family, self.region.lattice)

    @cached_property
    def nodes(self) -> Points:
        """The quadrature over the acceptance."""
        return self._quadrature(1.0)

    def _quadrature(self, fineness: float) -> Points:
        region = self.region
        if self.cells is not None:
            return cell_means(region, self.family, self.cells, region.nodes_per_angle(fineness))
        angles, weights = region.quadrature(region.limits, fineness)
        return self.family.points(*angles)._replace(w=weights)

    @cached_property
    def settings(self) -> CoefficientSettings:
        """What solves its sums. This refuses terms that the acceptance cannot tell apart."""
        nodes = self.nodes
        where = " in the acceptance" if self.cells is None else " in the bins of the histogram"
        names = ("f", *self.family.names)
        bases.check_independent(nodes.b * np.sqrt(nodes.weights), names, where)
        other_nodes = None
        if not isinstance(self.region.efficiency, Grid) and not self.view.thread_safe:
            other_nodes = self._quadrature(0.8)
        integrals = Integrals(nodes, self.unknowns.anchor, self.map_errors(nodes), other_nodes)
        return CoefficientSettings(self.method, self.assumed, self.unknowns, integrals)

    def map_errors(self, nodes: Points) -> MapErrors | None:
        """Return those of the efficiency, if it has any. Only a histogram's cells may span bins."""
        grid = self.region.efficiency
        if not isinstance(grid, Grid) or grid.relative_errors is None:
            return None
        errors = grid.relative_errors.ravel()
        name = map_name(grid.values, errors)
        if self.cells is None:
            return MapErrors.at_nodes(name, errors, grid.cell(*nodes.angles), nodes)
        pieces = self.cells.cut_at(grid.edges)
        means = cell_means(self.region, self.family, pieces, self.region.nodes_per_angle())
        node = self.cells.index(*pieces.centres)
        return MapErrors(name, errors, node, grid.cell(*pieces.centres), means.b * means.weights)

    @cached_property
    def beyond(self) -> Beyond:
        """The moments that must vanish."""
        nodes = self.settings.integrals.nodes
        return Beyond.of(self.region, Nodes(tuple(nodes.angles), nodes.weights), nodes.b)

    @cached_property
    def expectation(self) -> Expectation:
        """What the model says of them."""
        integrals = self.settings.integrals
        moments = self.beyond.functions(integrals.nodes.angles, integrals.nodes.b)
        return integrals.expectation(moments.astype(float))

    def forecast(self, coefficients: Mapping[str, float], n_events: float) -> Solutions:
        """Return the solution that a large sample would give on average, scaled to so many."""
        region = self.region
        x = check_physical_point(region, {**self.family.fixed, **coefficients})
        density = np.maximum(x @ region.basis.functions(*region.nodes.angles), 0)
        shares = density * region.nodes.weights
        used = shares > 0
        # Each node stands for w events of unit weight, so w is the sum of their squares too.
        w = shares[used] * (MANY / shares.sum())
        integrals = replace(self.settings.integrals, other_nodes=None)
        events = Points(integrals.nodes.b[:, used], integrals.nodes.reference[used], w, w)

        def read(take: Callable[[int, Points], S]) -> Sequence[S | None]:
            return [take(0, events)]

        (fit,) = replace(self.settings, integrals=integrals).fits(read)
        assert fit is not None
        scale = (MANY / n_events) ** 0.5
        sources = tuple(
            each._replace(shifts=each.shifts * scale) if each.kind == STATISTICAL else each
            for each in fit.sources
        )
        totals: Totals[Any] = Totals((), [Counts(max(round(n_events), 1))], [None])
        return self.settings.solutions(
            [fit._replace(sources=sources, weight=n_events)], [None], None, totals
        )
